"""Several sources, the operating point of an adapted model, and the cap on accepted spoofs."""

import json

import numpy as np

from helpers import run
from spoofkit.adaptation.fitting import Adapter
from spoofkit.adaptation.settings import AdaptSettings
from spoofkit.backends.backend import ModelOutput
from spoofkit.scoring.calibration import Calibration


def test_it_keeps_the_share_and_says_which_recordings_it_has_lost(tiny_run, tmp_path):
    def adapt(model, *words):
        said = run("spoofkit", "adapt", "--force", model, *words).stderr
        return said, json.loads((words[-1] / "adapted.json").read_text())

    old, new = tiny_run / "data/dev", tiny_run / "data/eval"
    _, first = adapt(tiny_run / "exp/gmm", "--accept-share=0.1", old, tmp_path / "first")
    count = first["bonafide"] + first["spoof"]
    said, second = adapt(tmp_path / "first", new, tmp_path / "second")
    assert second["asked"]["accept-share"] == 0.1 and f"no longer fitted to {count} of the {count} recordings" in said
    said, both = adapt(tmp_path / "first", "--keep-share=false", old, new, tmp_path / "both")
    assert both["asked"]["accept-share"] is None and "no longer" not in said
    assert both["spoof"] == first["spoof"] + second["spoof"]


def test_the_accept_share_tightens_a_threshold_but_does_not_loosen_one_that_meets_it():
    scores = np.concatenate([np.linspace(4, 8, 40), np.linspace(-8, -4, 40)])
    is_bonafide = scores > 0

    def accepted(earlier):
        outputs = [ModelOutput(score, score) for score in scores]
        adapter = Adapter(outputs, is_bonafide, np.arange(80), [], AdaptSettings(accept_share=0.2), earlier)
        return adapter.final_fit.calibration.accepts(scores)[~is_bonafide].mean()

    for threshold in (-7.0, 0.0):
        assert accepted(Calibration(1.0, 0.0, threshold, -20.0, 20.0)) == 0
