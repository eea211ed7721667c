"""How busy the pipeline keeps a stand-in for a card, which sleeps for 3 ms a batch and 15 ms a window."""

import json
import os
import sys
import time
from itertools import cycle, islice
from pathlib import Path

FILES = 1000


def with_stand_in(batch_seconds, window_seconds, record, *words):
    """Run a program with CUDA's budgets. Record the seconds of sleep, and those from the loaded model to the end."""
    import runpy

    import numpy as np

    from spoofkit.nnet import batching, inference

    batching.BUDGETS["cpu"] = batching.BUDGETS["cuda"]
    os.environ.pop("OMP_NUM_THREADS", None)
    clock = {"busy": 0.0}
    load = inference.Inference.__init__

    def timed_load(*arguments, **options):
        load(*arguments, **options)
        clock["loaded"] = time.perf_counter()

    def forward(self, inputs):
        seconds = float(batch_seconds) + float(window_seconds) * len(inputs)
        clock["busy"] += seconds
        time.sleep(seconds)
        return np.ones(len(inputs)), np.ones((len(inputs), 160)), np.ones(len(inputs))

    inference.Inference.__init__, inference.Inference.forward = timed_load, forward
    sys.argv = list(words)
    try:
        runpy.run_path(words[0], run_name="__main__")
    finally:
        Path(record).write_text(json.dumps([clock["busy"], time.perf_counter() - clock["loaded"]]))


def feeding(bench):
    import numpy as np

    from helpers import RATE, ROOT, run, write_tables, write_wav
    from tiny_networks import random_model

    model = random_model("aasist", bench.folder / "stand_in", "frames=64600,long-input=truncate")
    speech = [samples for samples in bench.audio if len(samples) > RATE]
    files = [
        write_wav(bench.folder / f"many/{n:04}.flac", x[:64600]) for n, x in enumerate(islice(cycle(speech), FILES))
    ]
    hour = write_wav(bench.folder / "hour.wav", np.resize(np.concatenate(speech), 3600 * RATE))
    names = {path.stem: path for path in files}
    data = write_tables(bench.folder / "many_data", wav_scp=names, utt2spk={name: name for name in names})

    def measure(costs, program, *words):
        record = bench.folder / "clock.json"
        run("python3", __file__, *costs, record, ROOT / "local" / program, *words)
        return json.loads(record.read_text())

    for work, words in {
        f"detect on {FILES} files": ("detect.py", "--json", model, bench.folder / "many"),
        "a scan of an hour": ("detect.py", "--json", "--scan", model, hour),
        "stage 5": ("score.py", model, data, bench.folder / "scores"),
    }.items():
        busy, seconds = measure((0.003, 0.015), *words)
        yield f"In {work}, the stand-in is busy {busy / seconds:.0%} of {seconds:.1f} s"
    _, seconds = measure((0, 0), "detect.py", "--json", model, bench.folder / "many")
    yield f"With a free network, detect takes {FILES / seconds:.0f} files a second"


BENCHMARKS = {"feeding": feeding}

if __name__ == "__main__":
    del sys.path[0]  # its modules would hide those of the standard library
    with_stand_in(*sys.argv[1:])
