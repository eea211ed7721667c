#!/usr/bin/env bash
# See --help.
# shellcheck source=../path.sh
. "$(dirname "$0")/../path.sh"
exec python3 -m spoofkit.kaldi._data_tools fix_data_dir.sh "$@"
