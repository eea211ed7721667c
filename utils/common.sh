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

# dispatch "CMD" TASKS LOG COMMAND...: run it through a dispatcher, as an array over JOBINDEX unless TASKS is empty.
# A dispatcher hands its words to a shell, so they are quoted here, and in a way that leaves no white space.
dispatch() {
  local dispatcher word words=() range=${2:+JOBINDEX=1:$2} log=$3
  read -ra dispatcher <<<"$1"
  for word in "${@:4}"; do
    if [[ $word == *[!A-Za-z0-9_./:,=+@-]* ]]; then
      printf -v word %q "$word"
      if [[ $word == \$\'* ]]; then word=${word// /'\x20'}; else word=${word//'\ '/"\$'\\x20'"}; fi
    fi
    words+=("$word")
  done
  run "${dispatcher[@]}" ${range:+"$range"} "$log" "${words[@]}"
}

# device_for "CMD": a job may use a GPU only if it asked its dispatcher for one.
device_for() { if [[ $1 =~ --gpu\ +[1-9] ]]; then echo auto; else echo cpu; fi; }

# A stamp lists the checksums of a step's inputs and outputs. The step is done if they are all as they were.
checksums() { { cksum -- "$@" 2>/dev/null || true; } | cut -d' ' -f1,2; }
is_done() { [[ -f $1 && $(<"$1") == "$2"$'\n'"$(checksums "${@:3}")" ]]; } # STAMP INPUT_CHECKSUMS OUTPUT...
mark_done() { printf '%s\n%s\n' "$2" "$(checksums "${@:3}")" >"$1"; }

# audio_checksums DATA...: of all that says which samples a data directory holds. Its labels are not among them.
audio_checksums() {
  local data
  for data; do checksums "$data"/{wav.scp,segments,utt2spk,.audio,feats.scp,features.conf,feats.compressed}; done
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
