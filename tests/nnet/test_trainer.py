from dataclasses import replace

import numpy as np
import pytest
import torch

from spoofkit._errors import SpoofkitError
from spoofkit._tensors import load_arrays, section
from spoofkit.audio._settings import AugmentSettings
from spoofkit.nnet._batches import Examples, plan_epoch
from spoofkit.nnet._devices import Workers
from spoofkit.nnet._network import build_network, weights_of
from spoofkit.nnet._settings import NetworkSettings, TrainingSettings
from spoofkit.nnet._trainer import DevSet, Trainer

IS_BONAFIDE = np.arange(24) % 3 == 0
FEATURES = (np.random.default_rng(0).normal(size=(24, 30, 8)) + 0.5 * IS_BONAFIDE[:, None, None]).astype(np.float32)
SETTINGS = TrainingSettings(
    epochs=4, batch_size=8, learning_rate=0.01, schedule="plateau", amsgrad=True, precision="float32"
)
torch.set_num_threads(1)


def train(checkpoint, settings=SETTINGS, seed=1, from_load=10**9, fault=None, loaders=0):
    """`fault` replaces every example from load number `from_load` on. An epoch has 24."""
    loads = iter(range(10**9))

    def load(index, rng):
        return (fault() if next(loads) >= from_load else FEATURES[index]), bool(IS_BONAFIDE[index])

    torch.manual_seed(seed)
    network = build_network(NetworkSettings("tdnn", width=0.02, frames=20, dropout=0.2, activation="rrelu"), 8)
    examples = Examples(IS_BONAFIDE, load, AugmentSettings(augment_time_mask=0.5))
    trainer = Trainer(network, settings, examples, seed, Workers(torch.device("cpu")), loaders)
    history = trainer.train(DevSet(IS_BONAFIDE, lambda index: [FEATURES[index]]), checkpoint, "the same")
    return weights_of(network), history


def same(one, other):
    return all(np.array_equal(one[name], other[name]) for name in one)


def test_a_seed_repeats_a_run_with_or_without_loader_processes(tmp_path):
    weights, history = train(tmp_path / "a")
    assert same(weights, train(tmp_path / "b", loaders=1)[0]) and not same(weights, train(tmp_path / "c", seed=2)[0])
    assert (
        history["epochs"][history["kept_epochs"][0] - 1]["dev_eer"]
        == min(e["dev_eer"] for e in history["epochs"])
        < 0.1
    )


@pytest.mark.parametrize("schedule", ["plateau", "cosine", "step"])
def test_resuming_gives_the_undisturbed_weights(tmp_path, schedule):
    def interrupt():
        raise KeyboardInterrupt

    settings = replace(SETTINGS, schedule=schedule, halve_every=1, average_best=4)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "a", settings, from_load=60, fault=interrupt)
    resumed = train(tmp_path / "a", settings, from_load=48, fault=interrupt)  # room for only the two missing epochs
    assert same(resumed[0], train(tmp_path / "b", settings)[0])


def test_a_non_finite_loss_stops_training_and_spares_the_checkpoint(tmp_path):
    with pytest.raises(SpoofkitError, match="not finite in epoch 3.*epoch 2 is untouched"):
        train(tmp_path / "a", from_load=50, fault=lambda: FEATURES[0] * np.nan)
    arrays, note = load_arrays(tmp_path / "a")
    assert len(note["history"]) == 2 and all(np.isfinite(array).all() for array in arrays.values())


def test_the_best_epochs_are_averaged(tmp_path):
    weights, history = train(tmp_path / "a", replace(SETTINGS, average_best=2))
    one, other = (section(f"best.{epoch}", load_arrays(tmp_path / "a")[0]) for epoch in history["kept_epochs"])
    assert not same(one, other)
    np.testing.assert_allclose(weights["output.weight"], (one["output.weight"] + other["output.weight"]) / 2, rtol=1e-6)


def test_patience_stops_a_run_that_does_not_improve(tmp_path):
    history = train(tmp_path / "a", replace(SETTINGS, epochs=40, patience=2))[1]["epochs"]
    assert len(history) == np.argmin([epoch["dev_eer"] for epoch in history]) + 3


def test_balanced_batches():
    plan = plan_epoch(Examples(IS_BONAFIDE, None), replace(SETTINGS, balanced=True), np.random.default_rng(0))
    assert IS_BONAFIDE[plan].sum(axis=1).tolist() == [4, 4, 4]
