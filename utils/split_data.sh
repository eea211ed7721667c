#!/usr/bin/env bash
# See --help.
# shellcheck source=../path.sh
. "$(dirname "$0")/../path.sh"
exec python3 "$SPOOFKIT_ROOT/utils/_data_tools.py" split_data.sh "$@"
