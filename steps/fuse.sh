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
step=(fuse sets="$sets" fit-on="$fit_on" -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

shift 3
read -ra names <<<"$sets"
run local/fuse_scores.py --config="$conf" --fit-on="$fit_on" "${@/#/--model=}" "${names[@]/#/--set=}" "$dev" "$fusion"
mark_done "$todo"
