#!/usr/bin/env bash
# Usage: ./run.sh [options]
# Train, score, fuse and evaluate anti-spoofing systems. Running it again does only what is missing or stale.
# Stages: 0 data, 1 features, 2 GMMs, 3 i-vectors, 4 networks, 5 scores, 6 fusion, 7 report.
#
# Example: ./run.sh --recipe asvspoof2019_pa --corpus ~/corpora --size small --systems "cqcc_gmm afn_sigmoid"
set -euo pipefail

recipe=mini         # a folder of egs/: mini, asvspoof2017, asvspoof2019_la, asvspoof2019_pa or custom
corpus=             # the corpus as it was downloaded, or its parent; for custom, your folder or table
work=               # where data/, feats/ and exp/ go; the default is the recipe's folder
stage=0             # the first stage to run
stop_stage=7        # the last stage to run
systems=            # "[NAME=]CONFIG[,option=value...] ..." from conf/systems; the default is the recipe's
size=               # paper or small; the default is the recipe's
seeds=1             # "1 2 3" trains every system three times
nj=                 # tasks in an array job; the default is in cmd.sh
attack_type=        # replay or synthetic, which picks the form of `recommended`; the default is the recipe's
storage=float       # how features are kept: float, compressed, or none to make them on the fly
test_sets=          # further data directories in WORK/data to score, by name
audit=true          # look for shortcuts in the data, and score eval again without its silence
allow_missing=false # go on without trials whose audio is missing
prepare_opts=       # further options for local/prepare_data.py
num_gpus=1          # GPUs that train one network together
num_threads=2       # CPU threads for each of them
pdf=false           # also save the report's figures as PDF

root=$(CDPATH='' cd "$(dirname "$0")" && pwd)
command_words=("$@")
. "$root/utils/parse_options.sh"
. "$root/utils/start_run.sh" # checks the options, installs, locks WORK, and defines `begin` and `planned`

if begin 0 "preparing the data"; then
  [ -n "$corpus" ] || die "this recipe needs --corpus. See $root/egs/$recipe/README.md."
  # Still in the caller's folder, to which the paths in a user's own tables may refer.
  run "$root/local/prepare_data.py" --nj="$nj" --allow-missing="$allow_missing" "${prepare_words[@]}" \
    "$recipe" "$corpus" "$data"
fi
cd "$root"

if begin 1 "extracting features"; then
  # Scoring never reads compressed features, so that a score is the one that detect.py gives.
  is_stored() { [[ $storage != none && ,$2, == *,$1,* && $1/$storage != eval/compressed ]]; }
  stored=()
  while read -r feature stored_sets; do
    for set in train dev eval; do
      if is_stored $set "$stored_sets"; then stored+=("$conf/features/$feature.conf" "$data/$set"); fi
    done
  done < <(planned features)
  ((${#stored[@]} == 0)) || run local/check_space.py --storage="$storage" "$work/feats" "${stored[@]}"

  while read -r feature stored_sets; do
    for set in train dev eval; do
      if is_stored $set "$stored_sets"; then how=$storage; else how=none; fi
      spawn steps/make_feats.sh --cmd "$train_cmd" --nj "$nj" --storage "$how" \
        "$conf/features/$feature.conf" "$data/$set" "$data/${set}_$feature" "$work/feats/$feature/$set"
    done
  done < <(planned features)
  gather
fi

if begin 2 "training GMMs"; then
  while read -r system feature _; do
    spawn steps/train_classic.sh --cmd "$train_cmd" --nj "$nj" gmm \
      "$conf/systems/$system.conf" "$data/train_$feature" "$exp/$system"
  done < <(planned gmm)
  gather
fi

if begin 3 "training i-vector systems"; then
  while read -r system feature _; do
    spawn steps/train_classic.sh --cmd "$train_cmd" --nj "$nj" ivector \
      "$conf/systems/$system.conf" "$data/train_$feature" "$exp/$system"
  done < <(planned ivector)
  gather
fi

if begin 4 "training networks"; then
  while read -r system feature _; do
    spawn steps/train_nnet.sh --cmd "$cuda_cmd" --num-gpus "$num_gpus" --num-threads "$num_threads" \
      "$conf/systems/$system.conf" "$data/train_$feature" "$data/dev_$feature" "$exp/$system"
  done < <(planned nnet)
  gather
fi

# These sets are scored straight from their audio.
read -ra further_sets <<<"$test_sets"
if $audit; then further_sets+=(eval_trimmed); fi

if begin 5 "scoring, and calibrating on dev"; then
  if $audit; then
    spawn steps/measure_cues.sh --cmd "$train_cmd" --nj "$nj" "$data/dev" "$exp/audit/dev.cues"
    spawn steps/measure_cues.sh --cmd "$train_cmd" --nj "$nj" --trimmed "$data/eval_trimmed" \
      "$data/eval" "$exp/audit/eval.cues"
    gather
  fi
  while read -r system feature train; do
    pairs=()
    for set in dev eval $train; do pairs+=("$set=$data/${set}_$feature"); done
    for set in "${further_sets[@]}"; do pairs+=("$set=$data/$set"); done
    spawn steps/score.sh --cmd "$decode_cmd" --nj "$nj" "$exp/$system" "${pairs[@]}"
  done < <(planned gmm ivector nnet)
  gather
fi

if begin 6 "fusing"; then
  while read -r system members train; do # in order, since a fusion may be a member of a later one
    IFS=+ read -ra models <<<"$members"
    run steps/fuse.sh --sets "dev eval $train ${further_sets[*]}" \
      "$conf/systems/$system.conf" "$data/dev" "$exp/$system" "${models[@]/#/"$exp/"}"
  done < <(planned fusion)
fi

if begin 7 "evaluating"; then
  options=(--command="$command_line" --audit="$audit" --pdf="$pdf" --if-stale)
  while read -r system _; do options+=(--system="$system"); done < <(planned gmm ivector nnet fusion)
  for set in $test_sets; do options+=(--test-set="$set"); done
  run local/make_report.py "${options[@]}" "$data" "$exp"
fi
