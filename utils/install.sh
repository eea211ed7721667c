#!/usr/bin/env bash
# Install the tested set of packages into .venv, unless an environment with spoofkit is active.
# With extras, add those to whichever environment that is.
#
# Example: utils/install.sh onnx serve
set -euo pipefail
if [[ ${1:-} == -* ]]; then exec sed -n '2,5s/^# \{0,1\}//p' "$0"; fi
cd "$(dirname "$0")/.."
. ./path.sh

extras=$(IFS=, && echo "$*")
if ! command -v spoofkit >/dev/null; then
  [ -f pyproject.toml ] ||
    { echo "install.sh: the environment that made this folder is gone. Activate one with spoofkit." >&2 && exit 1; }
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    { echo "install.sh: spoofkit needs Python 3.11 or later as python3. Put one on PATH." >&2 && exit 1; }
  echo "install.sh: installing into $PWD/.venv; this happens once and takes a few minutes" >&2
  [ -x .venv/bin/pip ] || python3 -m venv .venv
  hash -r
elif [ -z "$extras" ]; then
  exit 0
fi
if [ -f pyproject.toml ]; then
  python3 -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable ".${extras:+[$extras]}"
else # a folder made by `spoofkit init`
  python3 -m pip install --quiet --disable-pip-version-check "spoofkit${extras:+[$extras]}"
fi
