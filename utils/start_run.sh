# shellcheck shell=bash disable=SC2034,SC2154
# The housekeeping at the start of run.sh, whose variables it reads and sets.

_without_helper=true
. "$root/utils/common.sh"
((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 404)) || die "this needs bash 4.4 or later. Put one first on PATH."
[ $# -eq 0 ] || die "unexpected argument '$1'. Quote lists, as in --systems \"cqcc_gmm lfcc_gmm\"."

unset SPOOFKIT_RUN
need_python() {
  . "$root/path.sh"
  command -v spoofkit >/dev/null || { run "$root/utils/install.sh" && hash -r; }
}

if [ -n "$paper" ]; then
  need_python
  choices=$("$root/local/read_paper.py" "$paper")
  declare -A chosen
  while read -r name value; do chosen[$name]=$value; done <<<"$choices"
  : "${recipe:=${chosen[recipe]}}"
  : "${systems:=${chosen[systems]}}"
  : "${seeds:=${chosen[seeds]}}"
  : "${auto_fusion:=false}"
  [ "$recipe" != "${chosen[recipe]}" ] || prepare_opts="${chosen[prepare_opts]} $prepare_opts"
fi
: "${recipe:=mini}"
[ -f "$root/egs/$recipe/run.sh" ] || die "there is no recipe '$recipe'. Choose from: $(cd "$root/egs" && echo *)."

given_overrides=$overrides
# shellcheck source=/dev/null
. "$root/egs/$recipe/run.sh"
. "$root/cmd.sh"
: "${seeds:=1}"
: "${auto_fusion:=true}"
: "${size:=paper}"
: "${attack_type:=replay}"
: "${stress:=false}"
: "${stress_trials:=100}"
: "${nj:=${default_nj:-4}}"
: "${work:=$root/egs/$recipe}"

for name in stage stop_stage; do
  [[ ${!name} =~ ^(0|[1-9][0-9]*)$ ]] || die "--${name//_/-} must be a number from 0 to 7, not '${!name}'."
done
for name in num_threads stress_trials; do
  [[ ${!name} =~ ^[1-9][0-9]*$ ]] || die "--${name//_/-} must be a positive whole number, not '${!name}'."
done
[[ $stress =~ ^(true|false)$ ]] || die "--stress must be true or false, not '$stress'."
$stress || stress_trials=0
read -ra prepare_words <<<"$prepare_opts"
[ "$allow_missing" = false ] || prepare_words+=(--allow-missing="$allow_missing")
[ -z "$channel" ] || prepare_words+=(--channel="$channel")
[ -z "$labels" ] || prepare_words+=(--labels="$labels")
[ -z "$layout" ] || prepare_words+=(--layout="$layout")
[ -z "$train_sets" ] || prepare_words+=(--allow-one-class=true)

command_line=./run.sh
for word in "${command_words[@]}"; do
  if [[ $word =~ ^[A-Za-z0-9_./:,=+@-]+$ ]]; then command_line+=" $word"; else command_line+=" ${word@Q}"; fi
done

need_python

mkdir -p -- "$work" 2>/dev/null || die "cannot make the work folder $work. Choose another --work."
work=$(CDPATH='' cd -- "$work" && pwd)

# Every job inherits this descriptor, so the lock lasts until the last of them has ended, and not a moment longer.
{ exec 9>>"$work/.lock"; } 2>/dev/null || die "cannot write in the work folder $work. Choose another --work."
lock 9 "$work"

run_options=(--command="$command_line" --stage="$stage" --stop-stage="$stop_stage" --rehearse="$rehearse"
  --systems="$systems" --size="$size" --seeds="$seeds" --attack-type="$attack_type" --trust-code="$trust_code"
  --overrides="$given_overrides" --recipe-overrides="${overrides%"$given_overrides"}"
  --train-sets="$train_sets" --dev-sets="$dev_sets" --test-sets="$test_sets" --allow-overlap="$allow_overlap"
  --audit="$audit" --stress-trials="$stress_trials" --pdf="$pdf" --by="$by"
  --paper="$paper" --auto-fusion="$auto_fusion" --baseline="$baseline" --listen="$listen" --embeddings="$embeddings"
  --storage="$storage" --nj="$nj" --task-minutes="$task_minutes" --max-parallel="${max_parallel:-1}"
  --device="$device" --num-gpus="$num_gpus" --num-threads="$num_threads" --loader-workers="$loader_workers"
  --precision="$precision" --cache-mb="$cache_mb"
  --train-cmd="$train_cmd" --cuda-cmd="$cuda_cmd" --decode-cmd="$decode_cmd")
[ "$recipe" != benchmark ] || run_options+=(--benchmark=true)
device=$("$root/local/check_run.py" "${run_options[@]}" "$work")
run_options+=(--device="$device")
export SPOOFKIT_RUN=$$.$RANDOM$RANDOM

# begin N WHAT: whether stage N is to run.
begin() {
  [[ $recipe != benchmark || $1 == [057] ]] && ((stage <= $1 && $1 <= stop_stage)) && say "stage $1: $2"
}

# Paths in a user's options and tables start from the caller's folder, and those of the steps from the recipe's.
from_root() { cd "$root" && exec "$@"; }
each_row() { # run|spawn TABLE SCRIPT
  local row rows
  if grep -qx "$2" "$work/exp/plan/.finished"; then return; fi
  mapfile -t rows <"$work/exp/plan/$2"
  for row in "${rows[@]}"; do eval "$1 from_root $3 $row"; done # the planner has quoted every word
}

# for_each TABLE SCRIPT calls it for every row of that table of the plan, side by side; in_turn does so one at a time.
for_each() {
  each_row spawn "$@"
  gather
}
in_turn() { each_row run "$@"; }
