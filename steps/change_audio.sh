#!/usr/bin/env bash
# Usage: steps/change_audio.sh [options] DATA OUT_DATA AUDIO_DIR
# Make a data directory of changed audio: DATA with augmented copies of each utterance, or the stress test's sample.
#
# Example: steps/change_audio.sh --nj 2 --copies 4 data/train data/train_varied4 feats/_audio/train_varied4
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # the most tasks
task_minutes=30  # in a queue, the work that is worth a task of its own
copies=1         # augmented copies of each utterance, beside the original
rooms=false      # the copies also pass through rooms, equalisers and telephone codecs
telephone=false  # each copy ends by crossing a narrow-band telephone line
noise_dir=       # recorded noise: a folder or a wav.scp; the default is simulated
rir_dir=         # with --rooms: recorded room responses, likewise
noise_snr_min=   # the lowest ratio of the signal to the noise; the default is 15 dB
noise_snr_max=   # the highest; the default is 50
stress_trials=0  # instead, make each change of the stress test to a sample of this many trials

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -eq 3 ] || die "expected DATA OUT_DATA AUDIO_DIR. See --help."
data=$1 out=$2 audio=$3
need "$data/utt2spk" "Run stage 0 first."
options=(copies="$copies" rooms="$rooms" telephone="$telephone" stress-trials="$stress_trials"
  noise-dir="$noise_dir" rir-dir="$rir_dir" noise-snr-min="$noise_snr_min" noise-snr-max="$noise_snr_max")
step=(change_audio "${options[@]}" -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

if [[ $todo == 0* ]]; then # the audio is due, and not only the tables
  kind=copies
  [ "$stress_trials" = 0 ] || kind=stress=$stress_trials
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" "$kind" "$data")
  dispatch "$cmd" "$tasks" "$audio/log/change_audio.JOBINDEX.log" local/change_audio.py "${options[@]/#/--}" \
    --part=JOBINDEX --num-parts="$tasks" "$data" "$audio/audio.JOBINDEX.ark" "$audio/index.JOBINDEX"
  say "made ${out##*/}"
fi
run local/change_audio.py --tables=true "${options[@]/#/--}" "$data" "$out" "$audio"/index.[0-9]*
mark_done "$todo"
