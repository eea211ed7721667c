# shellcheck shell=bash disable=SC2154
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
  ((failures == 0)) || die "$failures of ${#_spawned[@]} steps failed. Fix the cause and run the same command again."
  _spawned=()
}

# A step asks the library through one process, which ends with it. run.sh itself needs none.
if [ -z "${_without_helper:-}" ]; then
  coproc _helper { exec python3 "$SPOOFKIT_ROOT/utils/_step_helper.py" "$0" serve; }
  _helper_pid=$!
  trap '_end_helper' EXIT
fi

# It holds the work folder's lock too, so the step waits until it has gone.
_end_helper() {
  local requests=${_helper[1]:-}
  [ -z "$requests" ] || exec {requests}>&-
  wait "$_helper_pid" || true
}

# _ask ACTION WORD...: print the answer, and return its status. After an error of its own, the helper has said why.
_ask() {
  local status answer
  [ -n "${_helper[1]:-}" ] || return 1
  printf '%s\0' "$#" "$@" >&"${_helper[1]}"
  read -r status answer <&"${_helper[0]}" || return 1
  [ -z "$answer" ] || echo "$answer"
  return "$status"
}

# lock DESCRIPTOR FOLDER: wait until no other run holds the open file.
lock() { flock --nonblock "$1" 2>/dev/null || run python3 "$SPOOFKIT_ROOT/utils/_step_helper.py" "$0" lock "$@"; }

# dispatch "CMD" TASKS LOG COMMAND...: run it through a dispatcher, as an array over JOBINDEX unless TASKS is empty.
# Its words stay text, except that && joins commands. It may use a GPU only if CMD asks for one.
dispatch() { _ask dispatch "$1" "${2:-0}" "${@:3}"; }

# dispatch_training "CMD" PROCESSES CORES DEVICE MODEL_DIR COMMAND...: one job that goes on after a time limit.
dispatch_training() { _ask dispatch_training "$@"; }

# tasks_for "CMD" MOST MINUTES KIND DATA...: how many tasks this kind of work on these data directories is worth.
# KIND is cues, copies, stress=TRIALS, features=FEATURE_CONFIG or model=MODEL_DIR.
tasks_for() { _ask tasks_for "$@"; }


# step=(NAME OPTION=VALUE... -- ARGUMENT...) describes a step's work; pipeline/steps.py cuts that into units.
# due prints the numbers of those that are stale, from 0, and mark_done NUMBER... stamps those that have been done.
due() { _ask due "${step[@]}"; }
mark_done() { _ask mark_done "$*" "${step[@]}"; }

need() { [ -e "$1" ] || die "there is no $1. $2"; }

# merge OUTPUT DATA PREFIX TASKS: join PREFIX.1 to PREFIX.TASKS, and check that no utterance of DATA was lost.
merge() {
  local output=$1 data=$2 prefix=$3 tasks=$4
  local task wanted merged
  local parts=()
  for ((task = 1; task <= tasks; task++)); do
    parts+=("$prefix.$task")
  done
  if ! cat -- "${parts[@]}" >"$output.partial"; then
    rm -f "$output.partial"
    die "cannot write $output. Check the free space."
  fi
  wanted=$(grep -c '[^[:space:]]' "$data/utt2spk")
  merged=$(wc -l <"$output.partial")
  if ((merged != wanted)); then
    die "$output would have $merged of the $wanted utterances of $data. Run utils/validate_data_dir.sh."
  fi
  mv "$output.partial" "$output"
  rm -f -- "${parts[@]}"
}
