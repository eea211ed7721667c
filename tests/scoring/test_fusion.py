import json

import numpy as np
import pytest

from helpers import run, scores_in
from spoofkit.scoring.calibration import calibrate
from spoofkit.scoring.fusion import LinearFusion, fit_fusion, weight_sweep
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.settings import FusionSettings, TrialOptions
from spoofkit.scoring.summary import summarise

IS_BONAFIDE = np.arange(20000) % 5 == 0


def gaussian_scores(gaps, seed=0):
    return np.random.default_rng(seed).normal(size=(len(IS_BONAFIDE), len(gaps))) + np.outer(IS_BONAFIDE - 0.5, gaps)


def test_logistic_fusion_gives_the_true_log_likelihood_ratio():
    """For unit Gaussians at ±gap/2 it is gap · x, whatever the share of each class."""
    scores = gaussian_scores([2, 1])
    fusion = fit_fusion(FusionSettings(), scores * [10, 1] + 5, IS_BONAFIDE)
    assert np.abs(fusion.apply(scores * [10, 1] + 5) - scores @ [2, 1]).mean() < 0.1


def test_a_separable_dev_set_gives_sane_weights():
    assert 0 < max(fit_fusion(FusionSettings(), gaussian_scores([20, 30]), IS_BONAFIDE).weights) < 15


@pytest.mark.parametrize("gaps", [[2, 1], [2, 1, 0, 0, 0]])
def test_weighted_fusion_finds_the_planted_weights_and_standardises_on_train(gaps):
    train = np.array([[-1.0] * len(gaps), [1.0] * len(gaps)])
    fusion = fit_fusion(FusionSettings("weighted"), gaussian_scores(gaps), IS_BONAFIDE, train)
    assert fusion.weights == pytest.approx(np.array(gaps) / 3, abs=0.1) and sum(fusion.weights) == pytest.approx(1)
    assert fusion.deviations == [1] * len(gaps)


def test_the_weight_curve_passes_through_the_fusion_itself():
    scores, fusion = gaussian_scores([2, 1, -1]), LinearFusion([0] * 3, [1] * 3, [2, 1, -1], 0)
    assert weight_sweep(fusion, scores, IS_BONAFIDE, 0)[25] == eer(fusion.apply(scores), IS_BONAFIDE)


def test_average_is_the_plain_mean():
    assert (
        fit_fusion(FusionSettings("average"), gaussian_scores([2, 1]), IS_BONAFIDE).apply(np.array([1.0, 4.0])) == 2.5
    )


def test_calibration_never_flips_scores():
    assert calibrate(-gaussian_scores([2])[:, 0], IS_BONAFIDE).scale > 0


def fuse(shared, folder, pattern, systems, key, *options):
    files = [
        f"--{name}={shared}/data/scores/{pattern.format(name, system)}"
        for name in ("dev", "eval")
        for system in systems
    ]
    run("local/fuse_scores.py", *files, *options, shared / "data/protocols" / key, folder)
    return json.loads((folder / "model.json").read_text())["fusion"]


def test_the_2017_systems_fuse_to_the_known_figures(shared, tmp_path):
    fusion = fuse(
        shared, tmp_path, "2017.{}.{}.txt", ["gmm", "cosine"], "ASVspoof2017_V2_dev.trl.txt", "--regularisation=0"
    )
    assert [*fusion["weights"], fusion["bias"]] == pytest.approx([2.944, 1.963, -0.810], abs=1e-3)
    for name, expected in (("dev", 9.07), ("eval", 13.25)):
        key = shared / f"data/protocols/ASVspoof2017_V2_{name}.trl.txt"
        assert (
            round(100 * summarise(tmp_path / f"scores/{name}.txt", key, TrialOptions(), False, "")["eer"], 2)
            == expected
        )


def test_the_separable_2019_systems_keep_sane_weights(shared, tmp_path):
    fusion = fuse(
        shared, tmp_path, "2019la.{}.{}_lfcc.csv", ["gmm", "cnn"], "ASVspoof2019.LA.cm.dev.trl.txt", "--higher-is-spoof"
    )
    assert all(0 < weight < 15 for weight in fusion["weights"])
    assert len(scores_in(tmp_path / "scores/eval.txt")) == 71237
