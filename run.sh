#!/usr/bin/env bash
# Usage: ./run.sh [options]
# Train, score, fuse and evaluate anti-spoofing systems. Running it again does only what is missing or stale.
# Stages: 0 data, 1 features, 2 GMMs, 3 i-vectors and SVMs, 4 networks, 5 scores, 6 fusion, 7 report.
#
# Example: ./run.sh --recipe asvspoof2019_pa --corpus ~/corpora --size small --systems "cqcc_gmm afn_sigmoid"
set -euo pipefail

## What to run
recipe=             # a folder of egs/: mini (the default), asvspoof2017, asvspoof2019_la, asvspoof2019_pa, partialspoof, custom or benchmark
paper=              # repeat a paper: lai, stc, chen, arelu or your own .toml file; it chooses what you leave out
work=               # where data/, feats/ and exp/ go; the default is the recipe's folder
stage=0             # the first stage to run
stop_stage=7        # the last stage to run
rehearse=false      # only try each system for a few steps, and estimate the time, memory and disk of this run

## The data
corpus=             # the corpus as it was downloaded, or its parent; for custom, your folder or table
train_sets=         # additional data directories in WORK/data to train on, as NAME or NAME:WEIGHT; they may hold one class
dev_sets=           # additional data directories in WORK/data to pool with dev, by name
test_sets=          # additional data directories in WORK/data to score, by name
labels=             # what the corpus's labels or class folders mean, as in "2=bonafide,3=spoof,1=skip"
layout=             # what each level of its folders is, as in "set/class/attack/speaker"
channel=            # use this channel of each recording, counted from 0; the default mixes them
allow_missing=false # go on without trials whose audio is missing or bad
allow_overlap=false # go on although audio of dev, eval or a test set is also trained on; the results then say so
prepare_opts=       # additional options for local/prepare_data.py

## The systems
systems=            # "[NAME=]CONFIG[,option=value...] ..." from conf/systems, or NAME=DIR,train=false, or NAME=scores,eval=FILE; option={A,B} is a sweep
size=               # paper or small; the default is the recipe's
seeds=              # "1 2 3" trains every system three times; the default is 1
overrides=          # "CONFIG,option=value... ..." changes a config wherever it is used
auto_fusion=        # false leaves out the fusion of all the single systems; the default is true, except for a paper
attack_type=        # replay or synthetic, which picks the form of `recommended`; the default is the recipe's
trust_code=false    # let a model directory in --systems run the Python files that it holds

## The report
baseline=           # a system with which the report compares each of the others
by=                 # columns of the data, as in "language gender", by whose groups the report compares the errors
audit=true          # look for shortcuts in the data, and score eval again without its silence
stress=             # true scores a sample of eval again after mild perturbations; the default is the recipe's
stress_trials=      # the size of that sample; the default is 100, and 50 for mini
embeddings=false    # plot each system's embeddings of eval in the report, coloured by attack
listen=false        # put the audio of the worst trials into report.html
pdf=false           # also save the report's figures as PDF

## Jobs, devices and disk
nj=                 # the most tasks in an array job; the default is in cmd.sh
task_minutes=30     # in a queue, the work that is worth a task of its own
device=auto         # for networks: auto takes a GPU where there is one; cpu; or cuda, which demands one
precision=auto      # of scoring: auto is TF32 for an encoder on a GPU, and else float32; float32, tf32 or float16
num_gpus=1          # GPUs that train one network together
num_threads=2       # CPU threads for each of them
loader_workers=-1   # processes that prepare batches for each of them; -1 chooses
cache_mb=500        # memory in which they keep audio, and features made on the fly, between epochs
storage=auto        # features are kept as float, compressed or none (made on the fly); auto is float where they fit

root=$(CDPATH='' cd "$(dirname "$0")" && pwd)
command_words=("$@")
. "$root/utils/parse_options.sh"
. "$root/utils/start_run.sh" # reads the recipe and cmd.sh, installs, locks WORK and checks the options

# A benchmark needs no corpus if its sets have been prepared already.
if [[ $recipe != benchmark || -n $corpus || -z $test_sets ]] && begin 0 "preparing the data"; then
  [ -n "$corpus" ] || die "this recipe needs --corpus. See $root/egs/$recipe/README.md."
  run "$root/local/prepare_data.py" --nj="$nj" "${prepare_words[@]}" "$recipe" "$corpus" "$work/data"
fi

# Each row of WORK/exp/plan/STEP holds the arguments of one call below, so it can be pasted to repeat that call.
run "$root/local/plan_run.py" "${run_options[@]}" "$work"
in_turn pool local/pool_data.py

if $rehearse; then
  say "rehearsing"
  run "$root/local/rehearse.py" "${run_options[@]}" "$work"
  exit
fi

if begin 1 "extracting features"; then
  for_each augment steps/change_audio.sh
  for_each feats steps/make_feats.sh
fi

if begin 2 "training GMMs"; then
  for_each gmm steps/train_classic.sh
fi

if begin 3 "training i-vector systems and SVMs"; then
  for_each classic steps/train_classic.sh
fi

if begin 4 "training networks"; then
  for_each nnet steps/train_nnet.sh
fi

if begin 5 "scoring"; then
  for_each cues steps/measure_cues.sh
  for_each stress steps/change_audio.sh
  in_turn pretrained local/copy_model.py
  in_turn outside local/import_scores.py
  for_each score steps/score.sh
fi

if begin 6 "fusing"; then
  in_turn fuse steps/fuse.sh # a fusion may be a member of a later one
fi

if begin 7 "evaluating"; then
  in_turn report local/make_report.py
fi
