#!/usr/bin/env bash
# Usage: steps/train_nnet.sh [options] CONFIG TRAIN DEV MODEL_DIR
# Train a network as one job. A killed training goes on from its last finished epoch.
#
# Example: steps/train_nnet.sh conf/systems/afn_sigmoid.conf data/train_logspec data/dev_logspec exp/afn_sigmoid
set -euo pipefail

cmd="utils/run.py --gpu 1" # the dispatcher
num_gpus=1                 # processes that share each batch, with a GPU each where there are any
num_threads=2              # threads of each process

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -eq 4 ] || die "expected CONFIG TRAIN DEV MODEL_DIR. See --help."
conf=$1 train=$2 dev=$3 model=$4
need "$train/utt2spk" "Run stage 1 first."
need "$dev/utt2spk" "Run stage 1 first."

inputs="$(checksums "$conf" {"$train","$dev"}/utt2label) $(audio_checksums "$train" "$dev")"
outputs=("$model"/{model.json,weights.safetensors})
is_done "$model/.train.done" "$inputs" "${outputs[@]}" && exit 0

launcher=()
cmd+=" --num-threads $((num_threads * num_gpus))"
if ((num_gpus > 1)); then
  cmd+=" --gpu $num_gpus"
  launcher=(python3 -m torch.distributed.run --nnodes=1 --nproc-per-node="$num_gpus"
    --rdzv-backend=c10d --rdzv-endpoint=127.0.0.1:0 --local-addr=127.0.0.1)
fi
[ ! -f "$model/log/train.log" ] || cat "$model/log/train.log" >>"$model/log/train.earlier.log"
say "training ${model##*/}; the log is $model/log/train.log"
dispatch "$cmd" "" "$model/log/train.log" \
  "${launcher[@]}" local/train_nnet.py --config="$conf" --num-threads="$num_threads" "$train" "$dev" "$model"
mark_done "$model/.train.done" "$inputs" "${outputs[@]}"
