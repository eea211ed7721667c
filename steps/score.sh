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
trust_code=false # let the model run its copy of a user's network file

. ./path.sh
. utils/parse_options.sh
. utils/common.sh
[[ ${2:-} == dev=* ]] || die "expected MODEL_DIR dev=DATA [SET=DATA ...]. See --help."
model=$1 dev='' raw=$1/scores/raw
shift
need "$model/model.json" "Train it first (stages 2 to 4), or name the systems that you trained with --systems."

# Scores of an earlier model must not outlive it, even those of sets that are not asked for now.
model_sums=$(checksums "$model/model.json")
if ! is_done "$raw/.model" "$model_sums" /dev/null; then
  for stamp in "$raw"/.*.done; do
    set=${stamp#"$raw/."}
    rm -f "$stamp" {"$raw","$model/scores"}/"${set%.done}.txt"
  done
  mkdir -p "$raw"
  mark_done "$raw/.model" "$model_sums" /dev/null
fi

stale=() stale_inputs=() arguments=() conversions=()
for pair; do
  set=${pair%%=*} data=${pair#*=}
  [ "$set" != "$calibrate_on" ] || dev=$data
  need "$data/utt2spk" "Run stages 0 and 1 first."
  conversions+=("$raw/$set.txt" "$model/scores/$set.txt")
  inputs=$(audio_checksums "$data")
  is_done "$raw/.$set.done" "$inputs" "$raw/$set.txt" && continue
  stale+=("$pair") stale_inputs+=("$inputs") arguments+=("$data" "$raw/$set.JOBINDEX")
done

[ -n "$dev" ] || die "--calibrate-on names $calibrate_on, which is not among the sets."

if ((${#stale[@]})); then # one job for all the sets, since loading a network takes as long as scoring a small set
  if has_network "$model"; then kind=network; else kind=classic; fi
  tasks=$(tasks_for "$cmd" "$nj" "$task_minutes" $kind "${stale[@]#*=}")
  dispatch "$cmd" "$tasks" "$model/log/score.JOBINDEX.log" \
    local/score.py --raw --device="$device" --trust-code="$trust_code" --part=JOBINDEX --num-parts="$tasks" \
    "$model" "${arguments[@]}"
  for index in "${!stale[@]}"; do
    set=${stale[index]%%=*}
    merge "$raw/$set.txt" "${stale[index]#*=}" "$raw/$set" "$tasks"
    mark_done "$raw/.$set.done" "${stale_inputs[index]}" "$raw/$set.txt"
  done
  say "scored ${stale[*]%%=*} with ${model##*/}"
fi

inputs="${*%%=*}${calibrate_on#dev} $(checksums "$dev/utt2label")"
is_done "$model/.calibrate.done" "$inputs" "$model/calibration.json" "${conversions[@]}" && exit 0
run local/calibrate.py --keep=true "$model" "$dev" "$raw/$calibrate_on.txt" "${conversions[@]}"
mark_done "$model/.calibrate.done" "$inputs" "$model/calibration.json" "${conversions[@]}"
