#!/usr/bin/env bash
# Simulated replay. None of the four papers ran on it, so it takes their replay systems, and the LFCC baseline.
# shellcheck source=conf/replay_systems.sh
. "$(dirname "${BASH_SOURCE[0]}")/../../conf/replay_systems.sh"
: "${systems:=lfcc_gmm $lai $stc $chen}"

# These recordings open with silence, which would be two thirds of the 1.6 s that STC's form of cnn_rnn takes.
overrides="cnn_rnn,long-input=windows ${overrides:-}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe asvspoof2019_pa "$@"
