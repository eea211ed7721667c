# shellcheck shell=bash disable=SC2034,SC2154
# The housekeeping at the start of run.sh, whose variables it reads and sets.

. "$root/utils/common.sh"
((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] >= 404)) || die "this needs bash 4.4 or later. Put one first on PATH."
[ $# -eq 0 ] || die "unexpected argument '$1'. Quote lists, as in --systems \"cqcc_gmm lfcc_gmm\"."
[ -f "$root/egs/$recipe/run.sh" ] || die "there is no recipe '$recipe'. Choose from: $(cd "$root/egs" && echo *)."

given_overrides=$overrides
# shellcheck source=/dev/null
. "$root/egs/$recipe/run.sh"
. "$root/cmd.sh"
: "${size:=paper}" "${attack_type:=replay}" "${stress:=false}" "${nj:=${default_nj:-4}}" "${work:=$root/egs/$recipe}"

for name in stage stop_stage; do
  [[ ${!name} =~ ^(0|[1-9][0-9]*)$ ]] || die "--${name//_/-} must be a number from 0 to 7, not '${!name}'."
done
((stage <= stop_stage && stage <= 7)) || die "no stage lies between --stage $stage and --stop-stage $stop_stage."
for name in nj num_gpus num_threads stress_trials; do
  [[ ${!name} =~ ^[1-9][0-9]*$ ]] || die "--${name//_/-} must be a positive whole number, not '${!name}'."
done
[[ $storage =~ ^(auto|float|compressed|none)$ ]] || die "--storage must be auto, float, compressed or none, not '$storage'."
[[ $task_minutes =~ ^[0-9]*\.?[0-9]+$ && $task_minutes == *[1-9]* ]] ||
  die "--task-minutes must be a positive number, not '$task_minutes'."
[[ $stress =~ ^(true|false)$ ]] || die "--stress must be true or false, not '$stress'."
sizing=(--nj "$nj" --task-minutes "$task_minutes")
read -ra prepare_words <<<"$prepare_opts"

command_line=./run.sh
for word in "${command_words[@]}"; do
  if [[ $word =~ ^[A-Za-z0-9_./:,=+@-]+$ ]]; then command_line+=" $word"; else command_line+=" ${word@Q}"; fi
done

. "$root/path.sh"
command -v spoofkit >/dev/null || { run "$root/utils/install.sh" && hash -r; }

mkdir -p -- "$work" 2>/dev/null || die "cannot make the work folder $work. Choose another --work."
work=$(CDPATH='' cd -- "$work" && pwd)
data=$work/data exp=$work/exp conf=$work/exp/conf

# Every job inherits this descriptor, so the lock lasts until the last of them has ended, and not a moment longer.
{ exec 9>>"$work/.lock"; } 2>/dev/null || die "cannot write in the work folder $work. Choose another --work."
lock 9 "$work"

train=train
[[ $train_sets != *[![:space:]]* ]] || train=train_pooled
plan=$("$root/local/plan_systems.py" --systems="$systems" --seeds="$seeds" --size="$size" \
  --attack-type="$attack_type" --overrides="$given_overrides" --recipe-overrides="${overrides%"$given_overrides"}" \
  --num-gpus="$num_gpus" --train="$train" \
  --trust-code="$trust_code" "$conf")

# planned KIND...: the rest of the plan's lines of these kinds.
planned() {
  local kind rest
  while read -r kind rest; do
    if [[ " $* " == *" $kind "* ]]; then printf '%s\n' "$rest"; fi
  done <<<"$plan"
}

# begin N WHAT: whether stage N is to run.
begin() { ((stage <= $1 && $1 <= stop_stage)) && say "stage $1: $2"; }

# value_of KEY TABLE [DEFAULT]: the rest of the line that starts with KEY.
value_of() {
  local key rest
  while read -r key rest; do
    if [ "$key" = "$1" ]; then echo "$rest" && return; fi
  done <<<"$2"
  echo "${3:-}"
}

# varied SYSTEM: what follows `train` and `dev` in the names of its data directories.
varied() { value_of "$1" "$(planned varied)"; }

# is_trusted SYSTEM: whether its model may run its own code, which it may if that is the file that this run names.
is_trusted() {
  if $trust_code || cmp -s -- "$(value_of "$1" "$(planned code)")" "$exp/$1/architecture.py"; then echo true; else echo false; fi
}

all_have() { # FILE FOLDER...
  local folder
  for folder in "${@:2}"; do [ -f "$folder/$1" ] || return 1; done
}

# can_stress DATA: it has labels and audio. If not, stage 7 says that the test is skipped, so no earlier one may stay.
can_stress() {
  local entry=
  [[ ! -f $1/wav.scp ]] || read -r _ entry <"$1/wav.scp"
  if [[ -f $1/utt2label && ($entry == *'|' || -f $entry || -f ${entry%:*}) ]]; then return; fi
  [ ! -f "$1_stress/.copies.done" ] || rm -f "$1_stress/utt2spk"
  return 1
}

placing=(--train-cmd="$train_cmd" --cuda-cmd="$cuda_cmd" --decode-cmd="$decode_cmd" --device="$device"
  --num-threads="$num_threads" --loader-workers="$loader_workers" --cache-mb="$cache_mb")
networks=false
if ! $rehearse && ((stage <= 5 && stop_stage >= 1)); then # a rehearsal looks at the GPU itself, and more strictly
  if [ -n "$(planned nnet)" ] || has_encoder "$conf"/features/*.conf; then networks=true; fi
  while read -r _ source; do if has_network "$source"; then networks=true; fi; done < <(planned given)
fi
placement=$("$root/local/place_jobs.py" "${placing[@]}" --networks=$networks "$work")
IFS=$'\n' read -rd '' device num_cores features_cmd encoder_cmd training_cmd scoring_cmd network_scoring_cmd \
  <<<"$placement" || true # it says 1 for reaching the end
