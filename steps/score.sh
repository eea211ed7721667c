#!/usr/bin/env bash
# Usage: steps/score.sh [options] MODEL_DIR SET=DATA [SET=DATA ...]
# Score each set into MODEL_DIR/scores/raw/SET.txt, calibrate on dev, and write MODEL_DIR/scores/SET.txt.
#
# Example: steps/score.sh --nj 2 exp/cqcc_gmm dev=data/dev_cqcc eval=data/eval_cqcc
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # the most tasks
task_minutes=30  # in a queue, the work that is worth a task of its own
device=auto      # for a network; auto takes a GPU if --cmd asks for one
precision=auto   # auto is TF32 for an encoder on a GPU, and else float32; float32, tf32 or float16
calibrate_on=dev # the set to calibrate on; with "", the model keeps any calibration that it has
trust_code=false # let the model run its copies of a user's Python files
trusted_file=    # or let it only if they are copies of these files, one a line

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[[ ${2:-} == ?*=* ]] || die "expected MODEL_DIR dev=DATA [SET=DATA ...]. See --help."
model=$1
pairs=("${@:2}")
raw=$model/scores/raw
need "$model/model.json" "Train it first (stages 2 to 4), or name the systems that you trained with --systems."
names=()
data_dirs=()
conversions=()
for pair in "${pairs[@]}"; do
  name=${pair%%=*}
  data=${pair#*=}
  need "$data/utt2spk" "Run stages 0 and 1 first."
  [ "$name" != "$calibrate_on" ] || dev=$data
  names+=("$name")
  data_dirs+=("$data")
  conversions+=("$raw/$name.txt" "$model/scores/$name.txt")
done
step=(score calibrate-on="$calibrate_on" precision="$precision" -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

# merge_frames PREFIX TASKS: join the archives of a model that scores frames.
merge_frames() {
  local task parts=()
  [ -f "$1.1.frames.ark" ] || return 0
  for ((task = 1; task <= $2; task++)); do
    parts+=("$1.$task.frames.ark")
  done
  cat -- "${parts[@]}" >"$1.frames.ark.partial" || die "cannot write $1.frames.ark. Check the free space."
  mv "$1.frames.ark.partial" "$1.frames.ark"
  rm -f -- "${parts[@]}"
}

# The units of this step are the sets, and then the calibration.
calibration=${#pairs[@]}
due_sets=${todo%"$calibration"}
due_names=()
due_data=()
arguments=()
for index in $due_sets; do
  due_names+=("${names[index]}")
  due_data+=("${data_dirs[index]}")
  arguments+=("${data_dirs[index]}" "$raw/${names[index]}.JOBINDEX")
done

if [ -n "$due_sets" ]; then # one job for all the sets, since loading a network takes as long as scoring a small set
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" model="$model" "${due_data[@]}")
  dispatch "$cmd" "$tasks" "$model/log/score.JOBINDEX.log" \
    local/score.py --raw --device="$device" --trust-code="$trust_code" --trusted-file="$trusted_file" \
    --precision="$precision" --part=JOBINDEX --num-parts="$tasks" "$model" "${arguments[@]}"
  for index in $due_sets; do
    merge "$raw/${names[index]}.txt" "${data_dirs[index]}" "$raw/${names[index]}" "$tasks"
    merge_frames "$raw/${names[index]}" "$tasks"
  done
  mark_done "$due_sets"
  say "scored ${due_names[*]} with ${model##*/}"
fi
[ -z "$calibrate_on" ] || run local/calibrate.py --keep=true "$model" "$dev" "$raw/$calibrate_on.txt" "${conversions[@]}"
mark_done "$calibration"
