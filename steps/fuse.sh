#!/usr/bin/env bash
# Usage: steps/fuse.sh [options] CONFIG DEV FUSION_DIR MODEL_DIR...
# Fuse scored models, with weights from dev.
#
# Example: steps/fuse.sh conf/systems/fusion.conf data/dev exp/fusion exp/cqcc_gmm exp/lfcc_gmm
set -euo pipefail

sets="dev eval" # the sets whose scores are fused
fit_on=dev      # the one of them that DEV holds

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -ge 4 ] || die "expected CONFIG DEV FUSION_DIR MODEL_DIR... See --help."
conf=$1 dev=$2 fusion=$3
shift 3

options=() sources=("$conf" "$dev/utt2label") outputs=("$fusion"/{model.json,calibration.json})
for model; do
  options+=(--model="$model") sources+=("$model"/{model.json,calibration.json})
done
for set in $sets; do
  options+=(--set="$set") outputs+=("$fusion/scores/$set.txt")
  for model; do sources+=("$model/scores/$set.txt"); done
done
inputs=$(checksums "${sources[@]}")
is_done "$fusion/.fuse.done" "$inputs" "${outputs[@]}" && exit 0
[ ! -f "$fusion/model.json" ] || run local/set_aside.py --backend=fusion "$conf" "$fusion" "$@"

for scores in "$1"/scores/*.txt; do rm -f "$fusion/scores/${scores##*/}"; done
run local/fuse_scores.py --config="$conf" --fit-on="$fit_on" "${options[@]}" "$dev" "$fusion"
mark_done "$fusion/.fuse.done" "$inputs" "${outputs[@]}"
