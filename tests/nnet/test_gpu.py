"""Each architecture's steps and scores on a card: tests/run.sh -m gpu

The same tests run on the CPU, on small networks, so that they cannot rot where there is no card.
"""

import numpy as np
import pytest
import torch

from nnet.test_networks import CPU, config_of
from spoofkit.backends.network import build_system_network
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.front_end import feature_dim
from spoofkit.nnet.data.loader import DataLoaders
from spoofkit.nnet.data.sampler import TrainDataset
from spoofkit.nnet.declared_options import ARCHITECTURES
from spoofkit.nnet.devices import DistributedContext, choose_device
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.settings import TrainingSettings
from spoofkit.nnet.trainer import Trainer
from tiny_networks import tiny_config

NEEDS_A_CARD = [pytest.mark.gpu, pytest.mark.skipif(not torch.cuda.is_available(), reason="torch sees no CUDA card")]
on_each_device = pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=NEEDS_A_CARD)])
# The other architectures sit on a pretrained encoder, so they stay tiny.
AT_PAPER_SIZE = {
    "aasist": "aasist",
    "afn": "afn_sigmoid",
    "cnn_rnn": "cnn_rnn",
    "frame_dnn": "cqcc_dnn",
    "frame_resnet": "cqcc_resnet",
    "lcnn": "lcnn_fft",
    "lcnn_lstm": "lfcc_lcnn",
    "rawnet": "rawnet",
    "resnet18": "seresnet18_ensemble",
    "spectral_cnn": "spectral_cnn",
    "tdnn": "tdnn_arelu",
}


def network_for(architecture, device):
    is_large = device == "cuda" and architecture in AT_PAPER_SIZE
    config = config_of(AT_PAPER_SIZE[architecture]) if is_large else tiny_config(architecture)
    feat_dim = feature_dim(config[FeatureSettings])
    torch.manual_seed(0)
    return build_system_network(config, feat_dim), feat_dim, config[TrainingSettings]


def trainer_for(network, training, device, labels):
    loaders = DataLoaders(TrainDataset(labels.numpy(), None), {})
    return Trainer(network, training, loaders, 1, DistributedContext(choose_device(device)))


@on_each_device
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_steps_in_reduced_precision(architecture, device):
    network, feat_dim, training = network_for(architecture, device)
    labels = torch.arange(4) % 2 == 0
    before = [weights.detach().clone() for weights in network.parameters()]
    trainer = trainer_for(network, training, device, labels)
    if device == "cpu":
        trainer.dtype = torch.bfloat16  # a processor without it emulates it
    features = torch.randn(4, network.settings.frames, feat_dim).transpose(1, 2)
    steps = 20 if device == "cuda" else 1  # float16 skips steps until its scale fits
    losses = [trainer.step(features, labels).item() for _ in range(steps)]
    assert trainer.dtype in (torch.bfloat16, torch.float16) and np.isfinite(losses).all()
    assert any((old != new.cpu()).any() for old, new in zip(before, network.parameters(), strict=True))


@on_each_device
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_scores_in_batches_are_those_of_the_cpu_one_at_a_time(architecture, device):
    network, feat_dim, _ = network_for(architecture, device)
    rng = np.random.default_rng(0)
    frames = network.settings.frames
    utterances = [[rng.normal(size=(count, feat_dim)).astype(np.float32)] for count in (frames, frames, 2 * frames)]
    expected = [next(Inference(network, CPU).run([blocks])).score() for blocks in utterances]
    found = [
        outputs.score() for outputs in Inference(network, choose_device(device), precision="float32").run(utterances)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-4, rtol=1e-4)


@on_each_device
@pytest.mark.parametrize("architecture", ["cnn_rnn", "lcnn_lstm"])
def test_recurrent_layers_run_in_float32_under_autocast(architecture, device):
    """cuDNN would run them in float16, in which small gradients vanish."""
    network, feat_dim, training = network_for(architecture, device)
    seen = []
    for layer in network.modules():
        if isinstance(layer, torch.nn.RNNBase):
            layer.register_forward_hook(lambda _, inputs, outputs: seen.append(outputs[0].dtype))
    labels = torch.arange(2) == 0
    trainer = trainer_for(network, training, device, labels)
    trainer.dtype = torch.bfloat16
    trainer.step(torch.randn(2, feat_dim, network.settings.frames), labels)
    assert set(seen) == {torch.float32}
