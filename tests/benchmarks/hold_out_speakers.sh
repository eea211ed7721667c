#!/usr/bin/env bash
# Usage: tests/benchmarks/hold_out_speakers.sh DATA_ROOT FOLD FOLDS WORK
# Make a work folder for one fold of a cross-validation over the speakers of train and dev together.
# Its dev and its "eval" are both the held-out speakers. The real eval is not read.
#
# Example: tests/benchmarks/hold_out_speakers.sh egs/asvspoof2019_pa/data 1 2 fold1
#          ./run.sh --recipe asvspoof2019_pa --work fold1 --stage 1 --size small --systems "cqcc_gmm recommended"
set -euo pipefail
utils=$(dirname "$0")/../../utils
. "$utils/parse_options.sh"
data=$1 fold=$2 folds=$3 out=$4/data

"$utils/combine_data.sh" "$out/pool" "$data/train" "$data/dev"
for set in train dev eval; do
  cut -d' ' -f2 "$out/pool/utt2talker" | sort -u |
    awk -v fold="$fold" -v folds="$folds" -v set=$set '((NR - fold) % folds == 0) != (set == "train")' |
    "$utils/subset_data_dir.sh" --spk-list - "$out/pool" "$out/$set"
done
