"""Several processes against one. Only GPUs can share batch norm's statistics, so here those are fixed."""

import multiprocessing
import os

import numpy as np
import pytest
import torch
from torch import distributed

from spoofkit.nnet.data.loader import DataLoaders
from spoofkit.nnet.data.sampler import EvalDataset, TrainDataset
from spoofkit.nnet.devices import DistributedContext
from spoofkit.nnet.factory import build_network
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.trainer import Trainer

IS_BONAFIDE = np.arange(20) % 2 == 0
FEATURES = (np.random.default_rng(0).normal(size=(20, 40, 16)) + IS_BONAFIDE[:, None, None]).astype(np.float32)
NETWORKS = {
    "afn": NetworkSettings("afn", width=0.25, frames=32),
    "frame_resnet": NetworkSettings("frame_resnet", width=0.02, frames=8),
    "resnet18": NetworkSettings("resnet18", width=0.03, frames=24, scorer="gaussian"),
}


def trained(settings, distributed):
    """In double precision, since Adam magnifies rounding where a gradient is nearly 0."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    utterances = EvalDataset(IS_BONAFIDE, lambda index: [FEATURES[index]])
    examples = TrainDataset(IS_BONAFIDE, lambda index, rng: (FEATURES[index], bool(IS_BONAFIDE[index])))
    network, data_loaders = (
        build_network(settings, 16, {"geometry": "compact"}).double(),
        DataLoaders(examples, {"train": utterances, "dev": utterances}),
    )
    network.register_forward_pre_hook(lambda _, inputs: inputs[0].double())
    trainer = Trainer(
        network,
        TrainingSettings(batch_size=8, accumulation_steps=2, bonafide_weight=0.8, precision="float32"),
        data_loaders,
        1,
        distributed,
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch.Tensor, "float", torch.Tensor.double)
        patch.setattr(network.eval(), "train", lambda: None)
        loss = np.mean(trainer.run_epoch().losses)
    weights = {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}
    network.float()
    classifier = trainer.back_end()
    return weights, loss, [outputs.score(classifier) for outputs in trainer.outputs("dev")]


def as_one_of(count, rank, settings, store, results):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    distributed.init_process_group("gloo", f"file://{store}", rank=rank, world_size=count)
    results.put(trained(settings, DistributedContext(torch.device("cpu"), rank, count)))
    distributed.barrier()


@pytest.mark.parametrize(("name", "count"), [("afn", 2), ("afn", 4), ("frame_resnet", 3), ("resnet18", 2)])
def test_they_train_the_model_that_one_would(tmp_path, name, count):
    weights, loss, scores = trained(NETWORKS[name], DistributedContext(torch.device("cpu")))
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    processes = [
        context.Process(target=as_one_of, args=(count, rank, NETWORKS[name], tmp_path / "store", results), daemon=True)
        for rank in range(count)
    ]
    for process in processes:
        process.start()
    for theirs, their_loss, their_scores in [results.get(timeout=120) for _ in processes]:
        for key, array in weights.items():
            np.testing.assert_allclose(theirs[key], array, atol=1e-7, err_msg=key)
        assert their_loss == pytest.approx(loss) and their_scores == pytest.approx(scores, rel=1e-3, abs=1e-4)
    for process in processes:
        process.join()
