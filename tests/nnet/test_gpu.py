"""What only a card can show: tests/run.sh -m gpu"""

import numpy as np
import pytest
import torch

from nnet.test_networks import CPU, config_of, network_of
from spoofkit.nnet.data_loader import DataLoaders
from spoofkit.nnet.declared_options import ARCHITECTURES
from spoofkit.nnet.devices import DistributedContext, choose_device
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.network_settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.sampler import TrainDataset
from spoofkit.nnet.trainer import Trainer

pytestmark = [pytest.mark.gpu, pytest.mark.skipif(not torch.cuda.is_available(), reason="torch sees no CUDA card")]
SYSTEMS = {
    "aasist": "aasist",
    "afn": "afn_sigmoid",
    "cnn_rnn": "cnn_rnn",
    "frame_dnn": "cqcc_dnn",
    "frame_resnet": "cqcc_resnet",
    "lcnn": "lcnn_fft",
    "resnet18": "seresnet18_ensemble",
    "spectral_cnn": "spectral_cnn",
    "tdnn": "tdnn_arelu",
}


def at_paper_size(architecture):
    if architecture in SYSTEMS:
        return *network_of(SYSTEMS[architecture]), config_of(SYSTEMS[architecture])[TrainingSettings]
    return build_network(NetworkSettings(architecture, frames=100), 768), 768, TrainingSettings()


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_steps_in_reduced_precision(architecture):
    network, rows, training = at_paper_size(architecture)
    labels, before = torch.arange(4) % 2 == 0, [weights.detach().clone() for weights in network.parameters()]
    trainer = Trainer(
        network,
        training,
        DataLoaders(TrainDataset(labels.numpy(), None), {}),
        1,
        DistributedContext(choose_device("cuda")),
    )
    features = torch.randn(4, network.settings.frames, rows).transpose(1, 2)
    losses = [trainer.step(features, labels).item() for _ in range(20)]  # float16 skips steps until its scale fits
    assert trainer.dtype in (torch.bfloat16, torch.float16) and np.isfinite(losses).all()
    assert any((old != new.cpu()).any() for old, new in zip(before, network.parameters(), strict=True))


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_scores_are_those_of_the_cpu(architecture):
    network, rows, _ = at_paper_size(architecture)
    rng, frames = np.random.default_rng(0), network.settings.frames
    utterances = [[rng.normal(size=(count, rows)).astype(np.float32)] for count in (frames, frames, 2 * frames)]
    expected = list(map(Inference(network, CPU).score, utterances))
    found = [outputs.score() for outputs in Inference(network, choose_device("cuda")).run(utterances)]
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=1e-4)
