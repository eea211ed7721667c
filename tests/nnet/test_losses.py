"""Losses, ours and a user's own, the optimisers, and the curves for TensorBoard."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from examples import OWN_FILES, OWN_NETWORK
from nnet.test_trainer import IS_BONAFIDE, SETTINGS, same, train, trainer_of
from spoofkit import SpoofkitError
from spoofkit.base.options import OptionValue
from spoofkit.models.config import resolve
from spoofkit.models.metadata import ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.nnet.data.sampler import TrainDataset
from spoofkit.nnet.declared_options import DeclaredOptions
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.loss import Labels, build_loss
from spoofkit.nnet.network import state_as_arrays
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings

LOSS = OWN_FILES["my_loss.py"]
WITHOUT_NEEDS = LOSS.replace('("attack",)', "()").replace("labels.attack", "labels.is_bonafide")
CLASSES = Labels(torch.tensor([True, False]))


def test_one_class_loss_worked_by_hand():
    """softplus(20 × 0.1) = 2.126928, and softplus(0) = 0.693147."""
    embeddings = torch.tensor([[0.8, 0.6], [0.2, 0.96**0.5]])
    for options in ({}, {"one_class_scale": 10.0, "bonafide_margin": 1.0}):
        loss = build_loss(NetworkSettings(loss="one_class"), options, 2)
        loss.direction.data = torch.tensor([[3.0], [0.0]])
        assert loss.loss(embeddings, CLASSES).tolist() == pytest.approx([2.126928, 0.693147], abs=1e-5)


def test_am_softmax_is_torchs_cross_entropy_on_cosines_with_a_margin():
    loss = build_loss(NetworkSettings(loss="am_softmax"), {"am_margin": 0.3, "am_scale": 5.0}, 4)
    embeddings = torch.randn(2, 4)
    cosines = torch.cosine_similarity(embeddings[:, :, None], loss.directions[None], dim=1)
    expected = torch.nn.functional.cross_entropy(5 * (cosines - 0.3 * torch.eye(2)), torch.arange(2), reduction="none")
    torch.testing.assert_close(loss.loss(embeddings, CLASSES), expected)


def test_sgd_steps_by_the_gradient_and_its_momentum():
    trainer = trainer_of(replace(SETTINGS, optimiser="sgd", sgd_momentum=0.5, amsgrad=False))
    bias, gradients = trainer.network.output.bias, []
    start = bias[0].item()
    for batch in list(trainer.batches())[:2]:
        trainer.step(*batch)
        gradients.append(bias.grad[0].item())
    assert bias[0].item() == pytest.approx(start - 0.01 * (1.5 * gradients[0] + gradients[1]))


def test_an_own_loss_learns_its_parameters_and_resumes_with_sgd_and_with_its_curves(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    (path := tmp_path / "my_loss.py").write_text(WITHOUT_NEEDS)
    settings = replace(SETTINGS, optimiser="sgd", amsgrad=False)
    weights, history = train(tmp_path / "whole", settings, loss=str(path))
    name = "output.projection.weight"
    assert not np.allclose(weights[name], state_as_arrays(trainer_of(loss=str(path)).network)[name])

    train(tmp_path / "resumed", replace(settings, epochs=2), loss=str(path))
    curves = EventAccumulator(str(tmp_path / "log")).Reload()
    assert [point.step for point in curves.Scalars("loss/dev")] == [1, 2]
    assert same(weights, train(tmp_path / "resumed", settings, loss=str(path))[0])
    expected = [(epoch["epoch"], pytest.approx(epoch["dev_loss"])) for epoch in history["epochs"]]
    assert [(point.step, point.value) for point in curves.Reload().Scalars("loss/dev")] == expected
    assert [point.step for point in curves.Scalars("loss/steps")] == list(range(1, 13))


def test_each_crop_has_the_labels_of_its_utterance_and_a_simulated_replay_its_own_attack():
    auxiliary_labels = {"attack": np.array([[0, 9], [1, 9], [2, 9]])}
    examples = TrainDataset(IS_BONAFIDE[:3], None, crops=np.array([2, 1, 2]), auxiliary_labels=auxiliary_labels)
    (attacks,) = examples.auxiliary_labels_of(np.array([[0, 1, 2, 4]]), np.array([[True, False, False, False]]))
    assert attacks.tolist() == [[0, 9, 1, 2]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Contrastive(Loss)", "Contrastive(nn.Module)", " must define one subclass of spoofkit.nnet.Loss"),
        ("def score", "def scores", " must define .* the methods score and loss"),
        ("needs = ()", 'needs = "attack"', ": needs is 'attack'"),
        ("import torch", "import torc", " line 1: ModuleNotFoundError"),
        ("__init__(self, size)", "__init__(self)", " line 12: TypeError"),
        ("super().__init__(size)", "pass", " line 14: AttributeError"),
        ("(embeddings)[:, 0]", "(embeddings)[0]", r" line 16: score must give one number .* \(1,\) for 8"),
        ("loss(self, embeddings, labels)", "loss(self, embeddings)", " line 19: TypeError"),
        ("points @ points.T", "points @ points", " line 24: RuntimeError"),
        ("return entropy -", "return entropy[:, None] -", r" line 19: loss must give .* \(8, 8\)"),
        ("return entropy -", "entropy -", " line 19: loss must give .* a NoneType"),
        ("return entropy -", "return entropy.mean().detach()  #", " line 19: RuntimeError"),
        ("return entropy -", "return (-entropy).log() -", " line 19 gives for a batch"),
    ],
)
def test_a_mistake_in_a_loss_is_named_by_its_line(tmp_path, old, new, message):
    (path := tmp_path / "my_loss.py").write_text(WITHOUT_NEEDS.replace(old, new, 1))
    with pytest.raises(SpoofkitError, match=f"my_loss.py{message}"):
        train(tmp_path / "checkpoint", loss=str(path))


def test_a_released_network_may_have_its_own_output_and_forward_and_a_name_that_we_took_later(tmp_path):
    code = OWN_NETWORK.replace("self.output_layer(self.hidden)", "nn.Linear(self.hidden, 1)").replace(
        "hidden", "optimiser"
    )
    (path := tmp_path / "my_net.py").write_text(
        f"{code}\n    def forward(self, x):\n        return 0 * super().forward(x)\n"
    )
    lines = {"features": "lfcc", "architecture": str(path), "optimiser": "3"}
    config = resolve([OptionValue(*line) for line in lines.items()], "nnet")
    network = build_network(config[NetworkSettings], 8, vars(config[DeclaredOptions]))
    assert network.output.in_features == 3 and config[TrainingSettings].optimiser == "adamw"
    assert network.training_losses(network, torch.randn(2, 8, 9), CLASSES).flatten().tolist() == pytest.approx(
        [np.log(2)] * 2
    )
    model = ModelDir(tmp_path)
    model.write_plugin("architecture", path.read_bytes())
    model.write_metadata(config, ModelMetadata())
    path.unlink()
    assert model.config[DeclaredOptions].optimiser == 3
