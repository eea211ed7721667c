#!/usr/bin/env bash
# Usage: steps/train_classic.sh [options] gmm|ivector|svm CONFIG TRAIN MODEL_DIR
# Train a GMM, i-vector or SVM system. It is one job, unless its passes are so long that each is worth an array.
#
# Example: steps/train_classic.sh --nj 2 gmm conf/systems/cqcc_gmm.conf data/train_cqcc exp/cqcc_gmm
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # the most tasks, or threads
task_minutes=30  # in a queue, the work that is worth a task of its own

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -eq 4 ] || die "expected BACKEND CONFIG TRAIN MODEL_DIR. See --help."
backend=$1 conf=$2 train=$3 model=$4
need "$train/utt2spk" "Run stage 1 first."
step=(train_classic -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

# The updates between arrays may run on a login node, so they keep to one thread.
OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 run local/train_classic.py --backend="$backend" --config="$conf" \
  --cmd="$cmd" --nj="$nj" --task-minutes="$task_minutes" "$train" "$model"
mark_done "$todo"
