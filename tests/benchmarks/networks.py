"""Networks beside the same modules written and run the plain way."""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from benchmarks.timing import ratio, side_by_side
from spoofkit.backends.network import build_system_network
from spoofkit.base.options import OptionValue
from spoofkit.features.extract import extract
from spoofkit.features.postprocess import repeat_to
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.nnet.checkpoint import EpochProgress
from spoofkit.nnet.data.loader import DataLoaders
from spoofkit.nnet.data.sampler import TrainDataset
from spoofkit.nnet.devices import DistributedContext, reduced_precision
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.layers import MaxFeatureMap, MaxPool
from spoofkit.nnet.loss import Labels
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.trainer import Trainer
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.pretrained.table import PRETRAINED
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.network_input import make_data_loaders

CPU = torch.device("cpu")


class PlainMaxFeatureMap(nn.Module):
    def forward(self, inputs):
        return torch.maximum(*inputs.chunk(2, dim=1))


def plain_aasist(network):
    """The filter bank as a convolution, and every block on its whole input."""
    filters, stem = network.filters.T[:, None].contiguous(), network.stem
    network._bands = lambda waveform: stem(nn.functional.conv1d(waveform[:, None], filters)[:, None].abs())
    for block in network.blocks:
        block.forward = lambda image, block=block: nn.functional.max_pool2d(
            block.branch(image) + block.shortcut(image), (1, 3)
        )


def plain_rawnet(network):
    """With one-dimensional layers."""
    for module in network.modules():
        if isinstance(module, nn.Conv2d):
            module.forward = lambda maps, it=module: nn.functional.conv1d(
                maps[:, :, 0], it.weight[:, :, 0], it.bias, it.stride[1], it.padding[1]
            )[:, :, None]
        elif isinstance(module, nn.MaxPool2d):
            module.forward = lambda maps: nn.functional.max_pool1d(maps[:, :, 0], 3)[:, :, None]


def plain_copy(network):
    """The same weights with torch's own layers, in the papers' order, and in torch's default memory layout."""
    network = copy.deepcopy(network)
    for module in network.modules():
        if isinstance(module, nn.Sequential):
            for index, layer in enumerate(list(module)):
                if isinstance(layer, MaxPool):
                    module[index] = nn.MaxPool2d(layer.kernel_size, layer.stride, ceil_mode=layer.ceil_mode)
                elif isinstance(layer, MaxFeatureMap):
                    module[index] = PlainMaxFeatureMap()
                    if isinstance(module[index - 1], nn.MaxPool2d):
                        module[index - 1], module[index] = module[index], module[index - 1]
    if network.settings.architecture == "aasist":
        plain_aasist(network)
    if network.settings.architecture == "rawnet":
        plain_rawnet(network)
    return network


def compare(system, batch_size, bench, with_training=True):
    config = parse_system(system, [])[1]
    settings, training = config[NetworkSettings], config[TrainingSettings]
    matrices = [
        repeat_to(extract(x, config[FeatureSettings]), settings.frames)[: settings.frames]
        for x in bench.audio[:batch_size]
    ]
    batch, labels = torch.from_numpy(np.stack(matrices)).transpose(1, 2), torch.arange(batch_size) % 2 == 0
    network = build_system_network(config, batch.shape[1])
    plain, scorer, inference = plain_copy(network), plain_copy(network).eval(), Inference(network, CPU)
    optimiser = torch.optim.Adam(plain.parameters(), training.learning_rate, amsgrad=training.amsgrad)

    def plain_step():
        optimiser.zero_grad()
        plain.training_losses(plain, batch, Labels(labels)).mean().backward()
        optimiser.step()

    def our_step(precision):
        data_loaders = DataLoaders(TrainDataset(labels.numpy(), None), {})
        trainer = Trainer(
            copy.deepcopy(network), replace(training, precision=precision), data_loaders, 1, DistributedContext(CPU)
        )
        return lambda: trainer.step(batch, labels)

    def plain_scores():
        with torch.no_grad():
            return [scorer._score(scorer._embed(features[None])).item() for features in batch]

    def our_scores():
        return [outputs.score() for outputs in inference.run([[matrix] for matrix in matrices])]

    if with_training:
        precisions = ["float32", *(["bfloat16"] if reduced_precision(CPU, "auto") else [])]
        *ours, theirs = np.divide(side_by_side(*map(our_step, precisions), peers=[plain_step], rounds=1), batch_size)
        for precision, seconds in zip(precisions, ours, strict=True):
            yield ratio(f"Training {system} in {precision}", seconds, theirs, "plain float32", "s an utterance")
    np.testing.assert_allclose(our_scores(), plain_scores(), atol=1e-3, rtol=1e-4)
    yield ratio(
        f"Scoring {system}",
        *np.divide(side_by_side(our_scores, peers=[plain_scores], rounds=1), batch_size),
        "plain float32",
        "s an utterance",
    )


def networks(bench):
    yield from compare("afn_sigmoid", 4, bench)
    yield from compare("lcnn_fft", 8, bench)


def pretrained(bench):
    for system in (model.options for model in PRETRAINED.values() if model.options):
        yield from compare(system, 4, bench, with_training=False)


def loop(bench):
    for system in ("afn_sigmoid", "lcnn_fft", "seresnet18_arelu"):
        config = parse_system(system, [OptionValue("size", "small")])[1]
        yield loop_of(system, config, bench.stored(config[FeatureSettings]))


def loop_of(system, config, path):
    train = LabelledData(path, FrontEnd(config[FeatureSettings]))
    network = build_system_network(config, train.matrix(0).shape[1])
    trainer = Trainer(
        network, config[TrainingSettings], make_data_loaders(config, train, train, 0, 0), 1, DistributedContext(CPU)
    )
    batch, steps = next(trainer.batches()), sum(1 for _ in trainer.batches())

    def epoch():
        trainer.state.epoch = EpochProgress()
        trainer.run_epoch()

    real, held = side_by_side(epoch, lambda: [trainer.step(*batch) for _ in range(steps)], rounds=3)
    return f"Loop of {system}, small: {held / real:.0%} of the rate on one batch in memory ({real:.2f} s an epoch)"


BENCHMARKS = {"networks": networks, "pretrained": pretrained, "loop": loop}
