"""How idle threads wait, by OpenMP's own account. The times are in tests/benchmarks/threads.py."""

import re
import sys

import pytest

from helpers import run

PROGRAM = (
    "from spoofkit.base.runtime_tuning import limit_spinning; limit_spinning(); import sklearn.utils._openmp_helpers"
)


@pytest.mark.skipif(sys.platform != "linux", reason="it asks GNU OpenMP")
@pytest.mark.parametrize(
    ("variables", "spins"), [({}, 500), ({"SLURM_JOB_ID": "1"}, 300000), ({"GOMP_SPINCOUNT": "7"}, 7)]
)
def test_threads_spin_long_only_on_a_schedulers_cores(variables, spins):
    words = ["env", "-u", "GOMP_SPINCOUNT", "OMP_DISPLAY_ENV=verbose", *map("=".join, variables.items())]
    said = run(*words, "python3", "-c", PROGRAM).stderr
    assert re.search(r"GOMP_SPINCOUNT = '(\d+)'", said)[1] == str(spins)
