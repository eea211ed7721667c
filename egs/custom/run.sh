#!/usr/bin/env bash
# Your own audio: see docs/custom.md.
: "${size:=small}" "${stress:=true}"
: "${systems:=cqcc_gmm lfcc_gmm recommended}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe custom "$@"
