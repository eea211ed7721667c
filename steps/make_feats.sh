#!/usr/bin/env bash
# Usage: steps/make_feats.sh [options] CONFIG DATA OUT_DATA ARCHIVE_DIR [DATA OUT_DATA ARCHIVE_DIR ...]
# Copy data directories, and add the features that CONFIG describes. One array job serves all of them.
#
# Example: steps/make_feats.sh --nj 2 conf/features/cqcc.conf data/train data/train_cqcc feats/cqcc/train
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # the most tasks
task_minutes=30  # in a queue, the work that is worth a task of its own
device=auto      # for a self-supervised encoder; auto takes a GPU if --cmd asks for one
storage=float    # float; compressed; or none, which leaves the features to be made on the fly

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
(($# >= 4 && $# % 3 == 1)) || die "expected CONFIG DATA OUT_DATA ARCHIVE_DIR. See --help."
conf=$1
paths=("${@:2}")
[[ $storage =~ ^(float|compressed|none)$ ]] || die "--storage must be float, compressed or none."
need "$conf" "Check the path."


# select_set INDEX: set data, out and archives to the arguments of that set, counted from 0.
select_set() {
  data=${paths[3 * $1]}
  out=${paths[3 * $1 + 1]}
  archives=${paths[3 * $1 + 2]}
}

for ((index = 0; index < $# / 3; index++)); do
  select_set $index
  need "$data/utt2spk" "Run stage 0 first."
  [[ ! $data -ef $out ]] || die "OUT_DATA must not be DATA. Name another folder."
done
step=(make_feats storage="$storage" -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

if [ "$storage" != none ]; then
  sets=()
  for index in $todo; do
    select_set "$index"
    sets+=("$data")
  done
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" features="$conf" "${sets[@]}")

  commands=()
  log=
  for index in $todo; do
    select_set "$index"
    log=${log:-$archives/log/make_feats.JOBINDEX.log}
    commands+=("&&" local/make_feats.py --config="$conf" --device="$device" --part=JOBINDEX --num-parts="$tasks")
    [ ! -f "$data/segments" ] || commands+=(--segments="$data/segments")
    if [ "$storage" = compressed ]; then
      commands+=(--compress)
      touch "$out/feats.compressed"
    fi
    commands+=(--write-num-frames="$archives/utt2num_frames.JOBINDEX"
      "scp:$data/wav.scp" "ark,scp:$archives/feats.JOBINDEX.ark,$archives/feats.scp.JOBINDEX")
  done
  dispatch "$cmd" "$tasks" "$log" "${commands[@]:1}" # without the first &&

  for index in $todo; do
    select_set "$index"
    merge "$out/utt2num_frames" "$data" "$archives/utt2num_frames" "$tasks"
    merge "$out/feats.scp" "$data" "$archives/feats.scp" "$tasks"
    say "made ${out##*/}"
  done
fi
mark_done "$todo"
