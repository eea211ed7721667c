"""The SVM system uses all of its data, whatever --most-vectors says."""

import kaldiio
import numpy as np
import pytest
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from helpers import run, scores_in, write_tables

VECTORS = (np.random.default_rng(0).normal(size=(2600, 3)) * [1, 10, 100] + 50).astype(np.float32)
IS_INSIDE = np.hypot(VECTORS[:, 0] - 50.3, VECTORS[:, 1] / 10 - 5) < 0.8


def scores(folder, is_bonafide, *options):
    names = [f"u{number:04}" for number in range(len(VECTORS))]
    labels = dict(zip(names, np.where(is_bonafide, "bonafide", "spoof"), strict=True))
    data = write_tables(folder / "data", utt2spk={name: name for name in names}, utt2label=labels)
    kaldiio.save_ark(f"{data}/feats.ark", dict(zip(names, VECTORS[:, None], strict=True)), f"{data}/feats.scp")
    run("local/train_svm.py", "--feature-type=channel", "--most-vectors=60", *options, data, folder / "model")
    run("local/score.py", folder / "model", data, folder / "scores")
    return np.array(list(scores_in(folder / "scores").values()))


@pytest.mark.parametrize("threads", [1, 2])
def test_the_linear_form_is_scikit_learns_ridge_on_every_vector(tmp_path, threads):
    ridge = RidgeClassifier(0.5 * len(VECTORS), class_weight="balanced")
    theirs = make_pipeline(StandardScaler(), ridge).fit(VECTORS, IS_INSIDE).decision_function(VECTORS)
    ours = scores(tmp_path, IS_INSIDE, "--kernel=linear", "--ridge=0.5", f"--num-threads={threads}")
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_above_the_cap_the_kernel_still_finds_a_planted_circle(tmp_path):
    found = scores(tmp_path, IS_INSIDE, "--kernel-gamma=1")
    assert np.mean((found > np.quantile(found, 1 - IS_INSIDE.mean())) != IS_INSIDE) < 0.02
