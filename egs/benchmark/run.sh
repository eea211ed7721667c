#!/usr/bin/env bash
# Finished detectors on public test sets. Nothing is trained, and each keeps its own calibration.
: "${systems:=pretrained:spectra_aasist}" "${auto_fusion:=false}"

# The shared pipeline reads the choices above; run by itself, this file hands over to it.
[[ ${BASH_SOURCE[0]} != "$0" ]] || exec "$(dirname "$0")/../../run.sh" --recipe benchmark "$@"
