#!/usr/bin/env bash
# Your own audio: see docs/train.md.
: "${size:=small}" "${stress:=true}"
# A first look at replays should need no download, so it takes the light form; --systems recommended is the whole.
: "${systems:=cqcc_gmm lfcc_gmm recommended=recommended,replay.members=channel_svm}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe custom "$@"
