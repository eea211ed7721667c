import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

from spoofkit.augment.settings import AugmentSettings
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.tensors import load_arrays, select_prefix
from spoofkit.nnet.data.loader import DataLoaders, covering_all_frames
from spoofkit.nnet.data.sampler import EvalDataset, TrainDataset, plan_epoch
from spoofkit.nnet.devices import DistributedContext
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.network import state_as_arrays
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.trainer import Trainer
from spoofkit.scoring.metrics import eer

IS_BONAFIDE = np.arange(24) % 3 == 0
FEATURES = (np.random.default_rng(0).normal(size=(24, 30, 8)) + 0.5 * IS_BONAFIDE[:, None, None]).astype(np.float32)
SETTINGS = TrainingSettings(
    epochs=4, batch_size=8, learning_rate=0.01, schedule="plateau", amsgrad=True, precision="float32"
)
CPU = torch.device("cpu")
torch.set_num_threads(1)


def trainer_of(settings=SETTINGS, seed=1, from_load=10**9, fault=None, loaders=0, own_options=None, **network_options):
    """`fault` replaces every example from load number `from_load` on. An epoch has 24."""
    loads = iter(range(10**9))

    def load(index, rng):
        return (fault() if next(loads) >= from_load else FEATURES[index]), bool(IS_BONAFIDE[index])

    torch.manual_seed(seed)
    network_options = {"width": 0.02, "frames": 20, "dropout": 0.2, "activation": "rrelu"} | network_options
    network = build_network(NetworkSettings("tdnn", **network_options), 8, own_options)
    examples = TrainDataset(IS_BONAFIDE, load, AugmentSettings(augment_time_mask=0.5))
    sets = {"train": EvalDataset(IS_BONAFIDE, lambda index: [FEATURES[index]])}
    sets["dev"] = EvalDataset(IS_BONAFIDE, lambda index: [FEATURES[index, ::-1]])
    return Trainer(
        network, settings, DataLoaders(examples, sets, loaders, start_method="fork"), seed, DistributedContext(CPU)
    )


def train(checkpoint, *arguments, **options):
    trainer = trainer_of(*arguments, **options)
    history = trainer.train(checkpoint, "the same")
    return state_as_arrays(trainer.network), history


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
    one, other = (select_prefix(f"best.{epoch}", load_arrays(tmp_path / "a")[0]) for epoch in history["kept_epochs"])
    assert not same(one, other)
    np.testing.assert_allclose(weights["output.weight"], (one["output.weight"] + other["output.weight"]) / 2, rtol=1e-6)


def test_patience_stops_a_run_that_does_not_improve(tmp_path):
    history = train(tmp_path / "a", replace(SETTINGS, epochs=40, patience=2))[1]["epochs"]
    assert len(history) == np.argmin([epoch["dev_eer"] for epoch in history]) + 3


def test_balanced_batches():
    plan = plan_epoch(TrainDataset(IS_BONAFIDE, None), replace(SETTINGS, balanced=True), np.random.default_rng(0))
    assert IS_BONAFIDE[plan].sum(axis=1).tolist() == [4, 4, 4]


def test_coupled_weight_decay_is_that_of_torchs_adam():
    settings = replace(SETTINGS, amsgrad=False, coupled_weight_decay=0.5)
    trainer = trainer_of(settings, dropout=0.0, activation="relu", own_options={"activation_norm": False})
    plain = copy.deepcopy(trainer.network)
    optimiser = torch.optim.Adam(plain.parameters(), settings.learning_rate, weight_decay=0.5)
    for features, labels in list(trainer.batches()):
        trainer.step(features, labels)
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(plain(features), labels.float()).backward()
        optimiser.step()
    for ours, theirs in zip(trainer.network.parameters(), plain.parameters(), strict=True):
        assert torch.allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize("balanced", [False, True])
def test_an_epoch_of_frames_hears_every_frame_and_loads_an_utterance_once(balanced):
    lengths, loaded = np.random.default_rng(0).integers(3, 90, 24), []

    def load(index, rng):
        loaded.append(index)
        return (1000 * index + np.arange(lengths[index], dtype=np.float32))[:, None], bool(IS_BONAFIDE[index])

    examples = covering_all_frames(TrainDataset(IS_BONAFIDE, load), lengths, 8)
    settings = replace(SETTINGS, balanced=balanced)
    batches = list(DataLoaders(examples, {}).batches(NetworkSettings(frames=8), settings, [1, 1], range(8)))
    heard = {int(frame) for features, _ in batches for frame in features.flatten()}
    wanted = np.flatnonzero(IS_BONAFIDE | (not balanced))  # balancing leaves out some of the larger class
    assert heard >= {1000 * index + frame for index in wanted for frame in range(lengths[index])}
    assert len(loaded) == len(set(loaded)) and len(batches) == -(-sum(-(-lengths // 8)) // 8)
    assert all((IS_BONAFIDE[features[:, 0, 0].long() // 1000] == labels.numpy()).all() for features, labels in batches)


def test_the_epoch_can_be_chosen_by_the_score_that_the_model_will_give(tmp_path):
    eers = {}
    for best_by in ("output", "scorer"):
        trainer = trainer_of(replace(SETTINGS, epochs=1, learning_rate=0.0, best_by=best_by), scorer="gaussian")
        recorded = trainer.train(tmp_path / best_by, "")["epochs"][0]["dev_eer"]
        classifier = trainer.back_end() if best_by == "scorer" else None
        outputs = Inference(trainer.network, CPU).run([[matrix[::-1]] for matrix in FEATURES])
        eers[best_by] = eer(np.array([utterance.score(classifier) for utterance in outputs]), IS_BONAFIDE)
        assert recorded == eers[best_by]
    assert eers["scorer"] < eers["output"]


def test_a_checkpoint_within_an_epoch_resumes_to_the_undisturbed_weights(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    settings = replace(SETTINGS, schedule="cosine", batch_size=4)  # a task has four of the epoch's six steps
    with pytest.raises(KeyboardInterrupt):
        trainer_of(settings, from_load=44, fault=interrupt).train(tmp_path / "a", "the same", seconds_between=0)
    note = load_arrays(tmp_path / "a")[1]
    assert (len(note["history"]), len(note["epoch"]["losses"])) == (1, 4)
    weights, history = train(tmp_path / "a", settings, from_load=56, fault=interrupt)  # room for only what is missing
    undisturbed, its_history = train(tmp_path / "b", settings)
    assert same(weights, undisturbed)
    assert [epoch["step_losses"] for epoch in history["epochs"]] == [e["step_losses"] for e in its_history["epochs"]]
    assert all(0 < epoch["waiting_share"] < 1 < epoch["utterances_a_second"] for epoch in history["epochs"])


def test_the_work_of_a_frozen_encoder_is_not_counted_as_waiting(monkeypatch):
    clock = [0.0]

    def load(index, rng):
        clock[0] += 1
        return FEATURES[index], bool(IS_BONAFIDE[index])

    def encode(prepared):
        for matrix in prepared:
            clock[0] += 10
            yield [matrix]

    trainer = trainer_of()
    trainer.data_loaders = DataLoaders(TrainDataset(IS_BONAFIDE, load, encode=encode), {})
    monkeypatch.setattr("time.monotonic", lambda: clock[0])
    epoch = trainer.run_epoch()
    assert (epoch.waiting_seconds, epoch.seconds) == (24, 24 + 240)


@pytest.mark.parametrize("parts", [2, 3])
def test_a_batch_in_parts_gives_the_gradient_of_the_whole(parts):
    gradients = []
    for count in (1, parts):
        settings = replace(SETTINGS, accumulation_steps=count, bonafide_weight=0.9)
        trainer = trainer_of(settings, dropout=0.0, activation="relu")
        trainer.network.eval()  # or batch norm would see each part alone
        trainer.step(*next(trainer.batches()))
        gradients.append([weight.grad for weight in trainer.network.parameters()])
    torch.testing.assert_close(*gradients)


def test_whole_utterances_come_in_batches_of_like_length_padded_with_silence():
    lengths, silence = np.random.default_rng(0).permutation(np.arange(40, 75)), np.array([-9.0])
    load = lambda index, rng: (np.full((lengths[index], 1), lengths[index]), True)  # noqa: E731
    examples = TrainDataset(np.ones(35, bool), load, lengths=lengths, silence=silence)
    settings = TrainingSettings(batch_size=4, whole_utterances=True)
    batches = [
        batch[:, 0].numpy()
        for batch, _ in DataLoaders(examples, {}).batches(NetworkSettings(), settings, [1], range(4))
    ]
    assert {row[0] for batch in batches for row in batch} == set(lengths)
    for batch in batches:
        assert batch.shape[1] == batch.max() < batch[:, 0].min() + 16
        assert all((row == row[0]).sum() == row[0] == len(row) - (row == -9).sum() for row in batch)
