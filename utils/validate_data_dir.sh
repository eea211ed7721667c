#!/usr/bin/env bash
# See --help.
. "$(dirname "$0")/../path.sh"
exec python3 -m spoofkit.kaldi._tools validate_data_dir.sh "$@"
