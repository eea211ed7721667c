#!/usr/bin/env bash
# Usage: steps/make_feats.sh [options] CONFIG DATA OUT_DATA ARCHIVE_DIR
# Copy a data directory, and add the features that CONFIG describes.
#
# Example: steps/make_feats.sh --nj 2 conf/features/cqcc.conf data/train data/train_cqcc feats/cqcc/train
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # tasks
storage=float    # float; compressed; or none, which leaves the features to be made on the fly

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -eq 4 ] || die "expected CONFIG DATA OUT_DATA ARCHIVE_DIR. See --help."
conf=$1 data=$2 out=$3 archives=$4
[[ $storage =~ ^(float|compressed|none)$ ]] || die "--storage must be float, compressed or none."
need "$conf" "Check the path."
need "$data/utt2spk" "Run stage 0 first."
[[ ! $data -ef $out ]] || die "OUT_DATA must not be DATA. Name another folder."
mkdir -p "$out"

shopt -s nullglob
for table in "$out"/{utt2*,segments,.audio}; do
  [[ -e $data/${table##*/} || $table == */utt2num_frames ]] || rm -f "$table"
done
for table in "$data"/{utt2*,spk2utt,wav.scp,segments,.audio}; do
  [[ ! -e $table || $table == */utt2num_frames ]] || cmp -s "$table" "$out/${table##*/}" || cp "$table" "$out"
done

inputs="$storage $archives $(checksums "$conf") $(audio_checksums "$data")"
outputs=("$out"/{features.conf,feats.scp,utt2num_frames})
archive_sizes() { wc -c /dev/null "$archives"/*.ark; }
is_done "$out/.feats.done" "$inputs $(archive_sizes)" "${outputs[@]}" && exit 0

utils/validate_data_dir.sh --no-feats --no-text --no-spk-sort "$data" 2>"$out/.validation" ||
  die "$(<"$out/.validation")"
rm -f "$out"/{.validation,.feats.done,feats.compressed} "${outputs[@]}" "$archives"/{*.ark,.*.partial}
if [ "$storage" != none ]; then
  options=(--config="$conf" --device="$(device_for "$cmd")" --part=JOBINDEX --num-parts="$nj")
  [ ! -f "$data/segments" ] || options+=(--segments="$data/segments")
  if [ "$storage" = compressed ]; then options+=(--compress) && touch "$out/feats.compressed"; fi
  dispatch "$cmd" "$nj" "$archives/log/make_feats.JOBINDEX.log" \
    local/make_feats.py "${options[@]}" --write-num-frames="$archives/utt2num_frames.JOBINDEX" \
    "scp:$data/wav.scp" "ark,scp:$archives/feats.JOBINDEX.ark,$archives/feats.scp.JOBINDEX"
  merge "$out/utt2num_frames" "$data" "$archives/utt2num_frames" "$nj"
  merge "$out/feats.scp" "$data" "$archives/feats.scp" "$nj"
  say "made ${out##*/}"
fi
cp "$conf" "$out/features.conf"
mark_done "$out/.feats.done" "$inputs $(archive_sizes)" "${outputs[@]}"
