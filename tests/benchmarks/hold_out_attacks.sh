#!/usr/bin/env bash
# Usage: tests/benchmarks/hold_out_attacks.sh DATA_ROOT "ATTACK ..." WORK
# Make a work folder for choosing settings without eval, where dev has the same attacks as train.
# Its train and dev lack the named attacks. Its "eval" is dev's bona fide speech, and those attacks from train and dev.
#
# Example: tests/benchmarks/hold_out_attacks.sh egs/asvspoof2019_la/data "A01 A03 A06" fold1
#          ./run.sh --recipe asvspoof2019_la --work fold1 --stage 1 --size small --systems "cqcc_gmm recommended"

# shellcheck disable=SC2016
set -euo pipefail
utils=$(dirname "$0")/../../utils
. "$utils/parse_options.sh"
data=$1 attacks=" $2 " out=$3/data

pick() { awk -v attacks="$attacks" "$1" "$data/$2/utt2attack"; }
for set in train dev; do
  pick '!index(attacks, " " $2 " ")' $set | "$utils/subset_data_dir.sh" --utt-list - "$data/$set" "$out/$set"
done
"$utils/combine_data.sh" "$out/pool" "$data/train" "$data/dev"
{ pick 'index(attacks, " " $2 " ")' train && pick '$2 == "-" || index(attacks, " " $2 " ")' dev; } |
  "$utils/subset_data_dir.sh" --utt-list - "$out/pool" "$out/eval"
