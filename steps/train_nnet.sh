#!/usr/bin/env bash
# Usage: steps/train_nnet.sh [options] CONFIG TRAIN DEV MODEL_DIR
# Train a network as one job. A killed training goes on from its last checkpoint.
#
# Example: steps/train_nnet.sh conf/systems/afn_sigmoid.conf data/train_logspec data/dev_logspec exp/afn_sigmoid
set -euo pipefail

cmd="utils/run.py --gpu 1" # the dispatcher
num_gpus=1                 # processes that share each batch, with a GPU each where there are any
num_threads=2              # threads of each process
num_cores=                 # cores to ask for each process and its loaders; the default is --num-threads
device=auto                # auto takes a GPU if --cmd asks for one; cpu; or cuda, which demands one
loader_workers=-1          # processes that prepare batches; -1 chooses
cache_mb=500               # memory for keeping audio, and features made on the fly, between epochs
checkpoint_minutes=10      # write a checkpoint this often within an epoch too

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -eq 4 ] || die "expected CONFIG TRAIN DEV MODEL_DIR. See --help."
conf=$1 train=$2 dev=$3 model=$4
need "$train/utt2spk" "Run stage 1 first."
need "$dev/utt2spk" "Run stage 1 first."
step=(train_nnet -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

[ ! -f "$model/log/train.log" ] || cat "$model/log/train.log" >>"$model/log/train.earlier.log"
say "training ${model##*/}; the log is $model/log/train.log"
dispatch_training "$cmd" "$num_gpus" "${num_cores:-$num_threads}" "$device" "$model" \
  local/train_nnet.py --config="$conf" --device="$device" --num-threads="$num_threads" \
  --loader-workers="$loader_workers" --cache-mb="$cache_mb" --checkpoint-minutes="$checkpoint_minutes" \
  "$train" "$dev" "$model"
mark_done "$todo"
