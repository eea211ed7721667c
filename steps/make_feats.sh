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
conf=$1 words=("${@:2}")
[[ $storage =~ ^(float|compressed|none)$ ]] || die "--storage must be float, compressed or none."
need "$conf" "Check the path."
shopt -s nullglob extglob

pick() { # the set whose words start at this place
  data=${words[$1]} out=${words[$1 + 1]} archives=${words[$1 + 2]}
  outputs=("$out"/{features.conf,feats.scp,utt2num_frames})
}
archive_sizes() { wc -c /dev/null "$archives"/*.ark; }

inputs=() stale=() log=
for ((at = 0; at < ${#words[@]}; at += 3)); do
  pick $at
  need "$data/utt2spk" "Run stage 0 first."
  [[ ! $data -ef $out ]] || die "OUT_DATA must not be DATA. Name another folder."
  run _jobs copy_tables "$data" "$out"
  input="$storage $archives $(checksums "$conf") $(audio_checksums "$data")"
  is_done "$out/.feats.done" "$input $(archive_sizes)" "${outputs[@]}" && continue

  utils/validate_data_dir.sh --no-feats --no-text --no-spk-sort --non-print "$data" 2>"$out/.validation" ||
    die "$(<"$out/.validation")"
  rm -f "$out"/{.validation,.feats.done,feats.compressed} "${outputs[@]}" "$archives"/{feats.+([0-9]).ark,.feats.*.partial}
  inputs[at]=$input stale+=("$data")
done

if [[ $storage != none && ${#stale[@]} != 0 ]]; then
  if has_encoder "$conf"; then kind=encoder; else kind=features; fi
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" $kind "${stale[@]}")
  commands=()
  for at in "${!inputs[@]}"; do
    pick "$at"
    : "${log:=$archives/log/make_feats.JOBINDEX.log}"
    commands+=("&&" local/make_feats.py --config="$conf" --device="$device" --part=JOBINDEX --num-parts="$tasks")
    [ ! -f "$data/segments" ] || commands+=(--segments="$data/segments")
    if [ "$storage" = compressed ]; then commands+=(--compress) && touch "$out/feats.compressed"; fi
    commands+=(--write-num-frames="$archives/utt2num_frames.JOBINDEX"
      "scp:$data/wav.scp" "ark,scp:$archives/feats.JOBINDEX.ark,$archives/feats.scp.JOBINDEX")
  done
  dispatch "$cmd" "$tasks" "$log" "${commands[@]:1}"
fi

for at in "${!inputs[@]}"; do
  pick "$at"
  if [ "$storage" != none ]; then
    merge "$out/utt2num_frames" "$data" "$archives/utt2num_frames" "$tasks"
    merge "$out/feats.scp" "$data" "$archives/feats.scp" "$tasks"
    say "made ${out##*/}"
  fi
  cp "$conf" "$out/features.conf"
  mark_done "$out/.feats.done" "${inputs[at]} $(archive_sizes)" "${outputs[@]}"
done
