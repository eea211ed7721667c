# shellcheck shell=bash
# Kaldi's shell options. Source this after setting defaults: `--some-name VALUE` then sets some_name.
# Each `--config FILE` is sourced first, so the command line wins. Values are never evaluated.
# --help prints $help_message or, without one, the script's opening comment and its commented defaults.
# Among those, a line `## Heading` starts a group.

_po_fail() {
  echo "${0##*/}: $1" >&2
  exit 1
}

_po_help() {
  if [ -n "${help_message:-}" ]; then
    printf '%b\n' "$help_message"
    return
  fi
  local line pattern='^([a-z_]+)=([^#]*[^# ])? +# (.*)' in_opening=true heading=Options
  while IFS= read -r line && [[ $line != *parse_options.sh* ]]; do
    if [[ $line =~ $pattern ]]; then
      [ -z "$heading" ] || printf '\n%s:\n' "$heading"
      heading=
      printf '  %-28s %s\n' "--${BASH_REMATCH[1]//_/-} ${BASH_REMATCH[2]}" "${BASH_REMATCH[3]}"
    elif [[ $line == '## '* ]]; then
      heading=${line:3}
    elif [[ $line != '#'* ]]; then
      in_opening=false
    elif $in_opening && [[ $line != '#!'* ]]; then
      printf '%s\n' "${line:2}"
    fi
  done <"$0"
}

for ((_po_at = 1; _po_at < $#; _po_at += 2)); do
  [[ ${!_po_at} == --* ]] || break
  if [ "${!_po_at}" = --config ]; then
    _po_value=${*:_po_at+1:1}
    [ -f "$_po_value" ] || _po_fail "cannot read the config $_po_value. Check the path."
    [[ $_po_value == */* ]] || _po_value=./$_po_value
    # shellcheck source=/dev/null
    . "$_po_value"
  fi
done

while [[ ${1:-} == --* || ${1:-} == -h ]]; do
  _po_name=${1#--}
  _po_name=${_po_name//-/_}
  case $1 in
    -h | --help)
      _po_help >&2
      exit 0
      ;;
    *=*) _po_fail "write options as two words: ${1%%=*} ${1#*=}" ;;
  esac
  if [[ ! $_po_name =~ ^[A-Za-z][A-Za-z0-9_]*$ ]] || [[ $_po_name != config && -z ${!_po_name+set} ]]; then
    _po_fail "invalid option $1. See --help."
  fi
  if [[ ${!_po_name:-} == true || ${!_po_name:-} == false ]] && [[ ${2:-} != true && ${2:-} != false ]]; then
    _po_fail "$1 needs a value. Write $1 true, or $1 false."
  fi
  [ $# -ge 2 ] || _po_fail "$1 needs a value. Write $1 VALUE."
  printf -v "$_po_name" %s "$2"
  shift 2
done

[[ -z ${cmd+set} || -n $cmd ]] || _po_fail "--cmd is empty. Name a dispatcher, such as utils/run.py."
unset _po_at _po_name _po_value


