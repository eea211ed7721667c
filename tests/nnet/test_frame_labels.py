"""Frames and their labels stay together, through splicing, cropping and the loss."""

import numpy as np
import pytest
import torch

from helpers import RATE
from spoofkit.augment.splicing import LabelledAudio, splice
from spoofkit.backends.network import build_system_network
from spoofkit.kaldi.time_labels import Stretch
from spoofkit.nnet.data.loader import DataLoaders
from spoofkit.nnet.data.sampler import TrainDataset
from spoofkit.nnet.devices import distributed_context
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.trainer import Trainer
from spoofkit.scoring.frames import FrameLabels, Timing
from tiny_networks import tiny_config


def test_a_splice_labels_each_sample_and_joins_both_classes_alike():
    def utterance(is_bonafide, level):
        """Its sign tells its class."""
        return LabelledAudio(
            np.full(2 * RATE, level if is_bonafide else -level, np.float32), [Stretch(0, 2, is_bonafide)]
        )

    rng = np.random.default_rng(0)
    stays_bonafide = []
    for _ in range(100):
        samples, stretches = splice(utterance(True, 0.1), lambda side: utterance(side, 0.5), RATE, rng)
        assert len(stretches) >= 2 and stretches[-1].end == pytest.approx(len(samples) / RATE)
        for start, end, is_bonafide in stretches:
            assert (samples[round(start * RATE) : round(end * RATE)] * (1 if is_bonafide else -1) >= 0).all()
        assert np.abs(samples).max() == pytest.approx(0.1) and len(samples) > 2.2 * RATE
        stays_bonafide.append(all(stretch.is_bonafide for stretch in stretches))
    assert 35 < sum(stays_bonafide) < 65


def planted(index, rng):
    """Each frame's features are its class. Some utterances are shorter than a crop."""
    classes = np.repeat([1, 0, -1, 1], [3 + 9 * index, 5, 4, 2 + 7 * index])
    edges = np.append(0, np.cumsum([3 + 9 * index, 5, 4, 2 + 7 * index])) / 50
    stretches = [Stretch(edges[n], edges[n + 1], n != 1) for n in (0, 1, 3)]
    return np.repeat(classes[:, None], 4, axis=1).astype(np.float32), FrameLabels(stretches, Timing(0.02, edges[-1]))


def test_crops_keep_their_labels_and_a_frame_without_one_costs_nothing():
    config = tiny_config("frame_dnn", "frame-labels=true,frames=32,batch-size=8,context=0,learning-rate=0")
    loaders = DataLoaders(TrainDataset(np.zeros(8, bool), planted), {})
    ((features, classes),) = loaders.batches(config[NetworkSettings], config[TrainingSettings], [1, 1], range(8))
    assert classes.shape == (8, 32) and set(classes.unique().tolist()) == {-1, 0, 1}
    assert torch.equal(features[:, 0], classes.float())

    network = build_system_network(config, 4).eval()
    with distributed_context("cpu") as distributed:
        loss = Trainer(network, config[TrainingSettings], loaders, 1, distributed).step(features, classes)
    labelled = classes >= 0
    expected = torch.nn.functional.binary_cross_entropy_with_logits(
        network(features)[labelled], classes[labelled].float()
    )
    assert loss.item() == pytest.approx(expected.item(), rel=0.02)  # it may have run in bfloat16


def test_frames_that_blocks_have_lost_do_not_move_the_later_ones():
    timing = Timing(0.02, 600.0)
    classes = timing.classes([Stretch(0, 590, True), Stretch(590, 600, False)], 29_980)
    on_grid = timing.on_grid(classes)
    assert len(on_grid) == 30_000 and abs(np.argmin(on_grid) - 29_500) <= 1
