#!/usr/bin/env bash
# Usage: steps/score.sh [options] MODEL_DIR dev=DATA [SET=DATA ...]
# Score each set into MODEL_DIR/scores/raw/SET.txt, calibrate on dev, and write MODEL_DIR/scores/SET.txt.
#
# Example: steps/score.sh --nj 2 exp/cqcc_gmm dev=data/dev_cqcc eval=data/eval_cqcc
set -euo pipefail

cmd=utils/run.py # the dispatcher
nj=1             # the most tasks
task_minutes=30  # in a queue, the work that is worth a task of its own
device=auto      # for a network; auto takes a GPU if --cmd asks for one
calibrate_on=dev # the set to calibrate on
trust_code=false # let the model run its copies of a user's Python files
trusted_file=    # or let it only if they are copies of these files, one a line

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[[ ${2:-} == dev=* ]] || die "expected MODEL_DIR dev=DATA [SET=DATA ...]. See --help."
model=$1 raw=$1/scores/raw pairs=("${@:2}") dev=
need "$model/model.json" "Train it first (stages 2 to 4), or name the systems that you trained with --systems."
conversions=()
for pair in "${pairs[@]}"; do
  need "${pair#*=}/utt2spk" "Run stages 0 and 1 first."
  [ "${pair%%=*}" != "$calibrate_on" ] || dev=${pair#*=}
  conversions+=({"$raw","$model/scores"}/"${pair%%=*}.txt")
done
step=(score calibrate-on="$calibrate_on" -- "$@")
todo=$(due)
[ -n "$todo" ] || exit 0

holds_only_trusted_copies() {
  local copy file status=1
  for copy in "$model"/{architecture,loss,front_end}.py; do
    [ -f "$copy" ] || continue
    while IFS= read -r file; do cmp -s -- "$file" "$copy" && status=0 && continue 2; done <<<"$trusted_file"
    return 1
  done
  return $status
}

calibration=${#pairs[@]} stale=() arguments=()
for at in ${todo%"$calibration"}; do stale+=("${pairs[at]}") arguments+=("${pairs[at]#*=}" "$raw/${pairs[at]%%=*}.JOBINDEX"); done
if ((${#stale[@]})); then # one job for all the sets, since loading a network takes as long as scoring a small set
  if holds_only_trusted_copies; then trust_code=true; fi
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" model="$model" "${stale[@]#*=}")
  dispatch "$cmd" "$tasks" "$model/log/score.JOBINDEX.log" \
    local/score.py --raw --device="$device" --trust-code="$trust_code" --part=JOBINDEX --num-parts="$tasks" \
    "$model" "${arguments[@]}"
  for pair in "${stale[@]}"; do merge "$raw/${pair%%=*}.txt" "${pair#*=}" "$raw/${pair%%=*}" "$tasks"; done
  mark_done "${todo%"$calibration"}"
  say "scored ${stale[*]%%=*} with ${model##*/}"
fi
run local/calibrate.py --keep=true "$model" "$dev" "$raw/$calibrate_on.txt" "${conversions[@]}"
mark_done "$calibration"
