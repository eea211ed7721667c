#!/usr/bin/env bash
# Install what the tests need, and run them. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
utils/install.sh test onnx serve
. ./path.sh
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 # the test processes already fill the cores
unset PYTHONDONTWRITEBYTECODE                   # the tests start our programs a thousand times
# One more process than cores, since some tests only wait for a scheduler.
exec python3 -m pytest --numprocesses="$(($(getconf _NPROCESSORS_ONLN) + 1))" --maxprocesses=4 --dist=loadgroup "$@"
