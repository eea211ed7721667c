#!/usr/bin/env bash
# Usage: ./run.sh [options]
# Train, score, fuse and evaluate anti-spoofing systems. Running it again does only what is missing or stale.
# Stages: 0 data, 1 features, 2 GMMs, 3 i-vectors and SVMs, 4 networks, 5 scores, 6 fusion, 7 report.
#
# Example: ./run.sh --recipe asvspoof2019_pa --corpus ~/corpora --size small --systems "cqcc_gmm afn_sigmoid"
set -euo pipefail

recipe=mini         # a folder of egs/: mini, asvspoof2017, asvspoof2019_la, asvspoof2019_pa or custom
corpus=             # the corpus as it was downloaded, or its parent; for custom, your folder or table
work=               # where data/, feats/ and exp/ go; the default is the recipe's folder
stage=0             # the first stage to run
stop_stage=7        # the last stage to run
systems=            # "[NAME=]CONFIG[,option=value...] ..." from conf/systems, or NAME=DIR,train=false; the default is the recipe's
size=               # paper or small; the default is the recipe's
seeds=1             # "1 2 3" trains every system three times
overrides=          # "CONFIG,option=value... ..." changes a config wherever it is used
attack_type=        # replay or synthetic, which picks the form of `recommended`; the default is the recipe's
train_sets=         # further data directories in WORK/data to train on, by name; they may hold one class
test_sets=          # further data directories in WORK/data to score, by name
audit=true          # look for shortcuts in the data, and score eval again without its silence
stress=             # true scores a sample of eval again after harmless changes; the default is the recipe's
stress_trials=100   # the size of that sample
allow_missing=false # go on without trials whose audio is missing or bad
prepare_opts=       # further options for local/prepare_data.py
pdf=false           # also save the report's figures as PDF
trust_code=false    # let a model directory in --systems run the network file that it holds
rehearse=false      # only try each system for a few steps, and estimate the time, memory and disk of this run
storage=auto        # features are kept as float, compressed or none (made on the fly); auto is float where they fit
nj=                 # the most tasks in an array job; the default is in cmd.sh
task_minutes=30     # in a queue, the work that is worth a task of its own
device=auto         # for networks: auto takes a GPU where there is one; cpu; or cuda, which demands one
num_gpus=1          # GPUs that train one network together
num_threads=2       # CPU threads for each of them
loader_workers=-1   # processes that prepare batches for each of them; -1 chooses
cache_mb=500        # memory in which they keep audio, and features made on the fly, between epochs

root=$(CDPATH='' cd "$(dirname "$0")" && pwd)
command_words=("$@")
. "$root/utils/parse_options.sh"
. "$root/utils/start_run.sh" # checks the options, installs, locks WORK, plans the systems and places their jobs

if begin 0 "preparing the data"; then
  [ -n "$corpus" ] || die "this recipe needs --corpus. See $root/egs/$recipe/README.md."
  # Still in the caller's folder, to which the paths in a user's own tables may refer.
  run "$root/local/prepare_data.py" --nj="$nj" --allow-missing="$allow_missing" "${prepare_words[@]}" \
    "$recipe" "$corpus" "$data"
fi
cd "$root"

if [ "$train" != train ] && { ((stage <= 4)) || $rehearse; }; then
  read -ra further_sets <<<"$train_sets"
  run local/pool_data.py --test-sets="$test_sets" -- "$data" "${further_sets[@]}"
fi

while read -r feature _; do
  if has_encoder "$conf/features/$feature.conf" && { ((stage <= 4 && stop_stage >= 1)) || $rehearse; }; then
    run local/fetch_encoders.py "$conf/features/$feature.conf"
  fi
done < <(planned features)

if $rehearse; then
  say "rehearsing"
  run local/rehearse.py "${placing[@]}" --plan="$plan" --nj="$nj" --task-minutes="$task_minutes" --num-gpus="$num_gpus" \
    --max-parallel="${max_parallel:-1}" --storage="$storage" --train="$train" --test-sets="$test_sets" --audit="$audit" \
    --stress-trials="$(if $stress; then echo "$stress_trials"; else echo 0; fi)" "$work"
  exit
fi

if begin 1 "extracting features"; then
  while read -r set original copies rooms; do
    spawn steps/change_audio.sh --cmd "$features_cmd" "${sizing[@]}" --copies "$copies" --rooms "$rooms" \
      "$data/$original" "$data/$set" "$work/feats/_audio/$set"
  done < <(planned copies)
  gather

  wanted=()
  while read -r feature worth_storing; do
    for set in ${worth_storing//,/ }; do wanted+=("$conf/features/$feature.conf" "$data/$set"); done
  done < <(planned features)
  chosen=$(local/check_space.py --storage="$storage" "$work/feats" "${wanted[@]}")

  while read -r feature worth_storing; do
    on=(--cmd "$features_cmd")
    if has_encoder "$conf/features/$feature.conf"; then on=(--cmd "$encoder_cmd" --device "$device"); fi
    for how in none compressed float; do
      sets=()
      for set in $(tr , '\n' <<<"train,$train,dev,eval,$worth_storing" | awk '!seen[$0]++'); do
        if [ "$(value_of "$feature/$set" "$chosen" none)" = $how ]; then
          sets+=("$data/$set" "$data/${set}_$feature" "$work/feats/$feature/$set")
        fi
      done
      ((${#sets[@]} == 0)) || spawn steps/make_feats.sh "${on[@]}" "${sizing[@]}" --storage $how \
        "$conf/features/$feature.conf" "${sets[@]}"
    done
  done < <(planned features)
  gather
fi

train_classic() { # gmm|ivector|svm
  while read -r system feature _; do
    spawn steps/train_classic.sh --cmd "$features_cmd" "${sizing[@]}" "$1" \
      "$conf/systems/$system.conf" "$data/$train$(varied "$system")_$feature" "$exp/$system"
  done < <(planned "$1")
  gather
}
if begin 2 "training GMMs"; then train_classic gmm; fi
if begin 3 "training i-vector systems and SVMs"; then
  train_classic ivector
  train_classic svm
fi

if begin 4 "training networks"; then
  while read -r system feature _; do
    spawn steps/train_nnet.sh --cmd "$training_cmd" --num-gpus "$(value_of "$system" "$(planned gpus)" "$num_gpus")" \
      --device "$device" --num-threads "$num_threads" --num-cores "$num_cores" \
      --loader-workers "$loader_workers" --cache-mb "$cache_mb" \
      "$conf/systems/$system.conf" "$data"/{"$train",dev}"$(varied "$system")_$feature" "$exp/$system"
  done < <(planned nnet)
  gather
fi

if begin 5 "scoring, and calibrating on dev"; then
  read -ra further_sets <<<"$test_sets" # these are scored straight from their audio
  if $audit; then
    further_sets+=(eval_trimmed)
    spawn steps/measure_cues.sh --cmd "$features_cmd" "${sizing[@]}" "$data/dev" "$exp/audit/dev.cues"
    spawn steps/measure_cues.sh --cmd "$features_cmd" "${sizing[@]}" --trimmed "$data/eval_trimmed" \
      "$data/eval" "$exp/audit/eval.cues"
    gather
  fi
  if $stress && can_stress "$data/eval"; then
    run steps/change_audio.sh --cmd "$features_cmd" "${sizing[@]}" --stress-trials "$stress_trials" \
      "$data/eval" "$data/eval_stress" "$work/feats/_audio/eval_stress"
    further_sets+=(eval_stress)
  fi
  while read -r system source; do run local/copy_model.py "$source" "$exp/$system"; done < <(planned given)
  while read -r system feature also; do
    pairs=() stored=_$feature
    [ "$feature" != - ] || stored=
    for set in dev eval $also; do pairs+=("$set=$data/$set$stored"); done
    for set in "${further_sets[@]}"; do pairs+=("$set=$data/$set"); done
    on=(--cmd "$scoring_cmd")
    if has_network "$exp/$system"; then on=(--cmd "$network_scoring_cmd" --device "$device"); fi
    spawn steps/score.sh "${on[@]}" "${sizing[@]}" --calibrate-on "dev$(varied "$system")" \
      --trust-code "$(is_trusted "$system")" "$exp/$system" "${pairs[@]}"
  done < <(planned gmm ivector svm nnet ready)
  gather
fi

if begin 6 "fusing"; then
  while read -r system members also; do # in order, since a fusion may be a member of a later one
    IFS=+ read -ra models <<<"$members"
    fused="dev eval $also $test_sets" fit_on=dev$(varied "$system")
    if $audit; then fused+=" eval_trimmed"; fi
    if $stress && all_have scores/eval_stress.txt "${models[@]/#/"$exp/"}"; then fused+=" eval_stress"; fi
    run steps/fuse.sh --sets "$fused" --fit-on "$fit_on" \
      "$conf/systems/$system.conf" "$data/$fit_on" "$exp/$system" "${models[@]/#/"$exp/"}"
  done < <(planned fusion)
fi

if begin 7 "evaluating"; then
  options=(--command="$command_line" --audit="$audit" --stress="$stress" --pdf="$pdf" --if-stale)
  while read -r system _; do options+=(--system="$system"); done < <(planned gmm ivector svm nnet ready fusion)
  for set in $test_sets; do options+=(--test-set="$set"); done
  run local/make_report.py "${options[@]}" "$data" "$exp"
fi
