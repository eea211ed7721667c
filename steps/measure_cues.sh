#!/usr/bin/env bash
# Usage: steps/measure_cues.sh [options] DATA CUES
# For the shortcut audit, measure each utterance's length, silence, level, zero samples, bandwidth and file format.
#
# Example: steps/measure_cues.sh --trimmed data/eval_trimmed data/eval exp/audit/eval.cues
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # the most tasks
task_minutes=30  # in a queue, the work that is worth a task of its own
trimmed=         # also write this data directory: DATA without the silence at both ends

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[ $# -eq 2 ] || die "expected DATA CUES. See --help."
data=$1 cues=$2
need "$data/utt2spk" "Run stage 0 first."
step=(measure_cues trimmed="$trimmed" -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

if [[ $todo == 0* ]]; then # the cues are due, and not only the trimmed set
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" cues "$data")
  dispatch "$cmd" "$tasks" "$(dirname "$cues")/log/${cues##*/}.JOBINDEX.log" \
    local/measure_cues.py --all-cues=true --part=JOBINDEX --num-parts="$tasks" "$data" "$cues.JOBINDEX"
  merge "$cues" "$data" "$cues" "$tasks"
fi
[ -z "$trimmed" ] || run local/trim_silence.py "$data" "$cues" "$trimmed"
mark_done "$todo"
