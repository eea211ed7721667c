import re

import pytest

from benchmarks import gpu
from benchmarks.timing import Bench


@pytest.mark.slow
@pytest.mark.skipif(gpu.HAS_CARD, reason="with a card it runs at paper size; use tests/benchmarks/run.py gpu")
def test_it_runs_on_the_cpu_at_a_tiny_size(tmp_path):
    lines = list(gpu.gpu(Bench(tmp_path)))
    assert sum(line.startswith("Training") for line in lines) == len(gpu.SYSTEMS)
    differences = [float(number) for number in re.findall(r"within (\S+) of the CPU", "\n".join(lines))]
    assert len(differences) == len(gpu.SYSTEMS) and max(differences) < 1e-4
