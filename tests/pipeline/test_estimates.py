"""Estimates against a clock that a planted scorer drives."""

from types import SimpleNamespace

import numpy as np
import pytest

from spoofkit.features.postprocess import windows
from spoofkit.pipeline import timing
from spoofkit.pipeline.estimates import Estimator, SetDurations
from spoofkit.pipeline.system_spec import parse_system


@pytest.mark.parametrize("seconds_a_window", [0.01, 5.0])
def test_the_estimate_from_a_sample_is_what_scoring_the_set_takes(monkeypatch, seconds_a_window):
    scored, sample, whole = [], [6.0, 3.0, 9.0], [2.0, 4.1, 30.0, 7.5]

    def score(durations):
        scored.extend(window for each in durations for window in windows(np.zeros((round(100 * each), 1)), 400, 0.5))

    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=lambda: len(scored) * seconds_a_window))
    config = parse_system("afn_sigmoid,frames=400", [])[1]
    estimator = Estimator(config, {"frames": 2000, "seconds": 0.1}, SetDurations([2.0]), SetDurations(sample))
    estimate = estimator.scoring(timing.time_scoring(score, sample), [SetDurations(whole)])
    assert estimate == pytest.approx(timing.seconds_of(lambda: score(whole)))


def test_a_gpu_waits_only_for_what_its_loaders_cannot_hide():
    """Ten steps of 2 s. Three loaders take 1 s for a cached batch, and 9 s for any other. Dev takes 10 s."""
    config = parse_system("afn_sigmoid,frames=400,batch-size=10", [])[1]
    estimator = Estimator(config, {"frames": 1000, "seconds": 0.1, "rows": 1}, SetDurations([4.0]), SetDurations([6.0]))
    measured = {"step": 2.0, "input": [9.0, 1.0], "validation": {"seconds": 1.0, "timed": 1}, "loaders": 3}
    sets = SetDurations([4.0] * 100), SetDurations([4.0] * 20)
    assert estimator.epoch(measured | {"device": "cuda"}, *sets, 1, cache_mb=500) == (20 + 10, 0)
    assert estimator.epoch(measured | {"device": "cuda"}, *sets, 1, cache_mb=0) == (30 + 10, 0.25)
