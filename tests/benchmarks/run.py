#!/usr/bin/env python3
"""Measure the speeds of docs/performance.md. Run it on an idle machine, after `utils/install.sh bench`.

The audio is ASVspoof 2019 PA, found in $SPOOFKIT_TEST_DATA/data. NAME picks benchmarks; the default is all of:
features gmm ivector networks pretrained loop input sounds stage1 detect startup scale metrics frames groups
report svm svm_folds threads smallest demonstration large exported without_torch server backlog feeding gpu
Of these, frames, backlog and gpu need no data.
With SAME_ALLOCATOR=1, the peers get our tuning of the memory allocator too.

Example: tests/benchmarks/run.py gmm ivector
"""

import os
import sys
import tempfile
from pathlib import Path

# Both sides of every ratio get one thread. This must come before NumPy and torch are imported.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed program does not compile itself at each start
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))


def main(*names):
    from benchmarks import (
        classic,
        feeding,
        gpu,
        input_pipeline,
        networks,
        overheads,
        production,
        recipe,
        scale,
        shipping,
        svm,
        threads,
    )
    from benchmarks.timing import Bench, describe_machine

    known = classic.BENCHMARKS | networks.BENCHMARKS | recipe.BENCHMARKS | scale.BENCHMARKS | input_pipeline.BENCHMARKS
    known |= svm.BENCHMARKS | threads.BENCHMARKS | overheads.BENCHMARKS | shipping.BENCHMARKS
    known |= feeding.BENCHMARKS | gpu.BENCHMARKS | production.BENCHMARKS
    if not set(names) <= set(known):
        sys.exit(__doc__)
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for name in names or known:
            for line in known[name](bench):
                print(line, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
