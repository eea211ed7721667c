# shellcheck shell=bash
# Puts the project's Python on PATH: an active environment that has spoofkit, or else .venv.
SPOOFKIT_ROOT=$(CDPATH='' cd "$(dirname "${BASH_SOURCE[0]:-$0}")" && pwd)
export SPOOFKIT_ROOT

_spoofkit=$(command -v spoofkit || true)
if [ -z "$_spoofkit" ] || [ "$(command -v python3)" != "${_spoofkit%/*}/python3" ]; then
  PATH=$SPOOFKIT_ROOT/.venv/bin:$PATH
fi
unset _spoofkit
case :$PATH: in
  *":$SPOOFKIT_ROOT/utils:"*) ;;
  *) PATH=$PATH:$SPOOFKIT_ROOT/utils ;;
esac
export PATH

# In a checkout, its own library is the one that runs, whatever is installed.
case :${PYTHONPATH:-}: in
  ":$SPOOFKIT_ROOT/steps:"*) ;;
  *) export PYTHONPATH=$SPOOFKIT_ROOT/steps${PYTHONPATH:+:$PYTHONPATH} ;;
esac
export PYTHONUTF8=1
