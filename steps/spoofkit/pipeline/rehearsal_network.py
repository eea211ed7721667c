"""A few steps of a network's real training, timed."""

from collections import deque
from itertools import cycle, islice
from pathlib import Path

import torch

from spoofkit.augment.settings import AugmentSettings
from spoofkit.models.config import Config
from spoofkit.models.run_options import NetworkRunOptions
from spoofkit.nnet.data.loader import BUFFERS_A_LOADER
from spoofkit.nnet.data.sampler import steps_per_epoch, steps_per_task
from spoofkit.nnet.settings import TrainingSettings
from spoofkit.nnet.trainer import Trainer
from spoofkit.pipeline.timing import TIMED_SECONDS, Measured, seconds_of, time_scoring
from spoofkit.training.network_input import make_data_loaders
from spoofkit.training.network_job import NetworkTraining, network_training

_MOST_STEPS = 100


def try_network(config: Config, sample: Path, folder: Path) -> Measured | None:
    """Leaves a model in `folder`. Only the first process returns the measurements."""
    config = config.replacing(TrainingSettings, steps_per_epoch=0)
    with network_training(config, sample / "train", sample / "dev", folder) as training:
        trainer = training.trainer
        device = training.trainer.distributed.device
        # All of the epoch is drawn first, so that the loaders are idle while the steps are timed.
        batches = list(deque(trainer.batches(), maxlen=2))
        places = trainer.distributed.shard(trainer.settings.batch_size)
        task_bytes = batches[0][0].nbytes * steps_per_task(trainer.data_loaders.examples, places)
        is_cached = config[AugmentSettings].needs_audio or not training.train.is_stored
        cache_bytes = config[NetworkRunOptions].cache_mb << 20 if is_cached else 0
        measured = {
            "device": device.type if device.type == "cpu" else f"cuda ({torch.cuda.get_device_name(device)})",
            "precision": str(trainer.dtype or torch.float32).removeprefix("torch."),
            "step": _seconds_a_step(trainer, batches),
            "input": _seconds_of_input(training),
            "validation": _time_validation(trainer),
            "loaders": trainer.data_loaders.loaders,
            "additional_memory": trainer.data_loaders.loaders * BUFFERS_A_LOADER * task_bytes + cache_bytes,
        }
        training.save(folder, {})
        if device.type == "cuda":
            measured["gpu_memory"] = torch.cuda.max_memory_reserved(device)
        return None if trainer.distributed.rank else measured


def _seconds_a_step(trainer: Trainer, batches: list[tuple[torch.Tensor, ...]]) -> float:
    def steps(count: int) -> float:
        seconds = seconds_of(lambda: [trainer.step(*batch) for batch in islice(cycle(batches), count)][-1].item())
        return max(trainer.distributed.all_gather([seconds])) / count  # all the processes must take the same number

    trainer.network.train()
    steps(1)  # the first also sets up the kernels and the memory
    one = steps(1)
    count = min(_MOST_STEPS, int(TIMED_SECONDS / one))
    return steps(count) if count else one


def _seconds_of_input(training: NetworkTraining) -> list[float]:
    """What one core takes for a batch: with an empty cache, and with a full one."""
    trainer = training.trainer
    config = training.config
    network = trainer.network.settings
    places = trainer.distributed.shard(trainer.settings.batch_size)
    loaders_by_cache = [
        make_data_loaders(config, training.train, training.dev, 0, megabytes) for megabytes in (0, 1 << 14)
    ]
    for index in range(len(training.train.names)):
        loaders_by_cache[1].sets["train"].load(index)
    epochs = [data_loaders.batches(network, trainer.settings, [1, 1], places) for data_loaders in loaders_by_cache]
    steps = steps_per_epoch(loaders_by_cache[0].examples, trainer.settings)
    return [seconds_of(lambda epoch=epoch: deque(epoch, maxlen=0)) / steps for epoch in epochs]  # type: ignore[misc]


def _time_validation(trainer: Trainer) -> Measured:
    indices = range(len(trainer.data_loaders.sets["dev"].is_bonafide))
    utterances = list(trainer.data_loaders.utterances("dev", indices))
    score = trainer.scorer("dev")
    score(utterances[:1])
    return time_scoring(score, utterances)
