#!/usr/bin/env bash
# Real replay. Lai et al. ran on version 2; STC and Chen et al. on version 1.
# shellcheck source=conf/replay_systems.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../conf/replay_systems.sh"
: "${systems:=$lai $stc $chen}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe asvspoof2017 "$@"
