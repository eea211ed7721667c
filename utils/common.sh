# shellcheck shell=bash
# What run.sh and the steps share: messages, running jobs, and knowing what is up to date.

say() { echo "${0##*/}: $*" >&2; }

die() {
  say "$@"
  exit 1
}

# A shell handles a signal only between commands or in `wait`, so everything slow is started in the background.
_stop() {
  trap '' INT TERM
  local pid
  for pid in $(jobs -p); do kill "$pid" 2>/dev/null || true; done
  wait
  exit 130
}
trap _stop INT TERM

run() {
  "$@" &
  wait $!
}

# spawn COMMAND...: start it as soon as fewer than $max_parallel are running. `gather` waits for all of them.
# After a failure the others go on, so that one bad system does not cost a night's work.
_spawned=()
spawn() {
  while (($(jobs -pr | wc -l) >= ${max_parallel:-1})); do wait -n || true; done
  "$@" &
  _spawned+=($!)
}

gather() {
  local pid failures=0
  for pid in "${_spawned[@]}"; do wait "$pid" || failures=$((failures + 1)); done
  ((failures == 0)) || die "$failures of ${#_spawned[@]} steps failed. Mend the cause and run the same command again."
  _spawned=()
}

_jobs() { exec python3 "$SPOOFKIT_ROOT/utils/_step_helper.py" "$0" "$@"; }

# lock DESCRIPTOR FOLDER: wait until no other run holds the open file.
lock() { run _jobs lock "$@"; }

# dispatch "CMD" TASKS LOG COMMAND...: run it through a dispatcher, as an array over JOBINDEX unless TASKS is empty.
# Its words stay text, except that && joins commands. It may use a GPU only if CMD asks for one.
dispatch() { run _jobs dispatch "$1" "${2:-0}" "${@:3}"; }

# dispatch_training "CMD" PROCESSES CORES DEVICE MODEL_DIR COMMAND...: one job that goes on after a time limit.
dispatch_training() { run _jobs dispatch_training "$@"; }

# tasks_for "CMD" MOST MINUTES KIND DATA...: how many tasks this kind of work on these data directories is worth.
tasks_for() (_jobs tasks_for "$@")

has_encoder() { grep -qs '^--feature-type=ssl' -- "$@"; } # FEATURE_CONFIG...
has_network() { grep -rqsE --include=model.json '"backend": "nnet"|"feature-type": "ssl"' -- "$1"; } # MODEL_DIR

# A stamp lists the checksums of a step's inputs and outputs. The step is done if they are all as they were.
checksums() { { cksum -- "$@" 2>/dev/null || true; } | cut -d' ' -f1,2; }
is_done() { [[ -f $1 ]] && _matches "$(<"$1")" "$2"$'\n'"$(checksums "${@:3}")"; } # STAMP INPUT_CHECKSUMS OUTPUT...
mark_done() { printf '%s\n%s\n' "$2" "$(checksums "${@:3}")" >"$1"; }

# In its place, a stamp of format 1 has the checksum of a feats.scp, or nothing.
_ANY_STORAGE=$'stored or not\n'
_matches() { # RECORDED WANTED
  local before=${2%%"$_ANY_STORAGE"*} after=${2#*"$_ANY_STORAGE"} rest
  if [[ $before == "$2" ]]; then
    [[ $1 == "$2" ]]
  else
    rest=${1#"$before"}
    [[ $1 == "$before"* ]] && { _matches "${rest#*$'\n'}" "$after" || _matches "$rest" "$after"; }
  fi
}

# audio_checksums DATA...: of all that says which samples a data directory holds. Its labels are not among them, and
# neither are floats that steps/make_feats.sh stored, since they are what the audio gives.
audio_checksums() {
  local data features
  for data; do
    checksums "$data"/{wav.scp,segments,utt2spk,.audio}
    features=$(checksums "$data/feats.scp")
    if [[ -f $data/.feats.done && ! -f $data/feats.compressed && $(<"$data/.feats.done") == *"$features"* ]]; then
      printf %s "$_ANY_STORAGE"
    elif [ -n "$features" ]; then
      echo "$features"
    fi
    checksums "$data"/{features.conf,feats.compressed}
  done
}

# set_aside BACKEND CONFIG TRAIN MODEL_DIR: before a training, so that it never overwrites another finished model.
set_aside() {
  local stale=false
  [ -f "$4/model.json" ] || return 0
  [ ! -f "$4/.train.done" ] || stale=true
  run local/set_aside.py --backend="$1" --data="$3" --stale=$stale "$2" "$4"
}

need() { [ -e "$1" ] || die "there is no $1. $2"; }

# merge OUTPUT DATA PREFIX TASKS: join PREFIX.1 to PREFIX.TASKS, and check that no utterance of DATA was lost.
merge() {
  local task parts=() wanted found
  for ((task = 1; task <= $4; task++)); do parts+=("$3.$task"); done
  cat -- "${parts[@]}" >"$1.partial" || { rm -f "$1.partial" && die "cannot write $1. Check the free space."; }
  wanted=$(grep -c '[^[:space:]]' "$2/utt2spk") found=$(wc -l <"$1.partial")
  ((found == wanted)) || die "$1 would have $found of the $wanted utterances of $2. Run utils/validate_data_dir.sh."
  mv "$1.partial" "$1"
  rm -f -- "${parts[@]}"
}
