"""The training programs, run by hand."""

import json

import numpy as np
import pytest

from examples import OWN_NETWORK
from helpers import refusal, run, scores_in
from spoofkit.base.tensors import load_arrays


def sets(tiny_run):
    return tiny_run / "data/train", tiny_run / "data/dev"


def history(model):
    return json.loads((model / "history.json").read_text())


def test_a_gmm_by_hand_takes_the_datas_front_end(tiny_run, tmp_path):
    run("local/train_gmm.py", "--num-components", "4", "--num-iters=3", tiny_run / "data/train_lfcc", tmp_path)
    run("local/score.py", tmp_path, tiny_run / "data/eval", tmp_path / "scores")
    assert scores_in(tmp_path / "scores") == pytest.approx(
        scores_in(tiny_run / "exp/gmm/scores/raw/eval.txt"), abs=1e-4
    )
    assert (np.diff([step["objective"] for step in history(tmp_path)["passes"]]) > 0).all()
    assert "--features" in refusal("local/train_gmm.py", tiny_run / "data/train", tmp_path)


@pytest.mark.parametrize("classifier", ["gaussian", "svm"])
def test_ivectors_with_a_full_ubm_separate_their_training_data(tiny_run, tmp_path, classifier):
    options = [
        "--features=lfcc",
        "--delta-order=0",
        "--num-components=2",
        "--num-iters=2",
        "--full-iters=1",
        "--ivector-dim=15",
    ]
    run("local/train_ivector.py", *options, f"--classifier={classifier}", sets(tiny_run)[0], tmp_path)
    run("local/score.py", tmp_path, sets(tiny_run)[0], tmp_path / "scores")
    assert load_arrays(tmp_path / "weights.safetensors")[0]["ubm.covariances"].shape == (2, 20, 20)
    assert (
        json.loads(run("local/compute_metrics.py", "--json", tmp_path / "scores", sets(tiny_run)[0]).stdout)["eer"]
        < 0.25
    )


@pytest.mark.slow
def test_two_processes_train_one_network(tiny_run, tmp_path):
    conf = tiny_run / "exp/conf/systems/net.conf"
    run("steps/train_nnet.sh", "--num-gpus", "2", "--num-threads", "1", conf, *sets(tiny_run), tmp_path)
    assert "with 2 process(es)" in (tmp_path / "log/train.log").read_text()
    assert len(history(tmp_path)["epochs"]) == 4
    # The model is the one that both processes validated, each on its half of dev.
    run("local/score.py", tmp_path, sets(tiny_run)[1], tmp_path / "scores")
    eer = json.loads(run("local/compute_metrics.py", "--json", tmp_path / "scores", sets(tiny_run)[1]).stdout)["eer"]
    assert eer == min(epoch["dev_eer"] for epoch in history(tmp_path)["epochs"])


@pytest.mark.slow
def test_the_end_of_a_failed_log_of_two_processes_shows_the_cause(tiny_run, tmp_path):
    (tmp_path / "net.py").write_text(OWN_NETWORK.replace("self.layers(features)", "self.layers(1 / 0)"))
    (tmp_path / "net.conf").write_text("--base=tdnn_relu\n--architecture=net.py\n--features=lfcc\n")
    words = "--num-gpus", "2", "--num-threads", "1", tmp_path / "net.conf", *sets(tiny_run), tmp_path / "model"
    assert "ZeroDivisionError" in refusal("steps/train_nnet.sh", *words)
