"""Training a network system from data directories."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from spoofkit.augment._augment_settings import AugmentSettings
from spoofkit.backends._network_backend import network_of
from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import locked
from spoofkit.base._own_code import explaining_own_code
from spoofkit.base._tensors import load_arrays, prefixed, section
from spoofkit.features._feature_settings import FeatureSettings
from spoofkit.nnet._declared import DeclaredOptions
from spoofkit.nnet._devices import Workers, explaining_memory_errors, workers
from spoofkit.nnet._network import Network, load_weights, weights_of
from spoofkit.nnet._network_settings import NetworkSettings, TrainingSettings
from spoofkit.nnet._trainer import Trainer
from spoofkit.systems import _store
from spoofkit.systems._config import Config, SystemSettings
from spoofkit.systems._frontend import FrontEnd
from spoofkit.systems._run_options import GPU_LOADERS, NetworkRunOptions
from spoofkit.training._labelled_data import LabelledData
from spoofkit.training._network_input import further_labels, make_feed
from spoofkit.training._saving import save_model
from spoofkit.training._training_inputs import checkpoint_fingerprints

_STANDARDISATION_VALUES = 5_000_000
_SILENCE_OPTIONS = ("speech_only", "trim_silence")  # they choose the audio, and leave the features what they were


def _starting_network(config: Config, train: LabelledData) -> Network:
    settings, seed, source = config[NetworkSettings], config[SystemSettings].seed, config.init_from
    rows = train.matrix(0).shape[1]
    torch.manual_seed(seed)
    network = network_of(config, rows, train.front_end)
    if source:
        earlier, _ = _store.read_description(source)
        if earlier.backend != "nnet":
            raise SpoofkitError(f"{source} is not a single network, so training cannot start from it. Name one.")
        theirs, ours = (asdict(each[FeatureSettings].by_content()) for each in (earlier, config))
        if changed := [
            f"--{name.replace('_', '-')}"
            for name in ours
            if ours[name] != theirs[name] and name not in _SILENCE_OPTIONS
        ]:
            raise SpoofkitError(f"{source} was trained on features with another {some(changed)}. Use its settings.")
        weights, fresh = section("network", load_arrays(source / _store.WEIGHTS)[0]), weights_of(network)
        old, new = (
            {name: each[name].shape for name in each if name.startswith("output.")} for each in (weights, fresh)
        )
        if old != new:
            log.info(f"the last layer of {source} does not fit this loss, so it starts anew")
            weights = {name: weights[name] for name in weights.keys() - old} | {name: fresh[name] for name in new}
        load_weights(network, weights, source)
    elif settings.standardise_input:
        with torch.no_grad():
            count, tuned = _STANDARDISATION_VALUES // len(network.input_mean), network._tuned.eval()
            sample = train.sample_frames(count, seed, through=lambda x: tuned(torch.tensor(x).T[None])[0].T.numpy())
        network.input_mean[:, 0] = torch.from_numpy(sample.mean(axis=0, dtype=np.float64))
        network.input_scale[:, 0] = torch.from_numpy(1 / np.maximum(sample.std(axis=0, dtype=np.float64), 1e-4))
    log.info(f"{settings.architecture} has {sum(p.numel() for p in network.parameters()):,} parameters")
    return network


def _loader_count(config: Config, sets: list[LabelledData], team: Workers) -> int:
    asked = config[NetworkRunOptions].loader_workers
    computed = False in [data.is_stored for data in sets] or config[AugmentSettings].needs_audio
    if computed and sets[0].front_end.has_encoder and asked > 0:
        log.warning(
            f"with --loader-workers={asked} each loader runs the encoder on the CPU, since a loader cannot use a GPU. "
            "Leave that option out, or store the features."
        )
    if asked >= 0 or (computed and sets[0].front_end.has_encoder):  # the encoder has the device and all the threads
        return max(0, asked)
    if team.device.type == "cuda":
        return GPU_LOADERS
    return torch.get_num_threads() if computed and torch.get_num_threads() > 1 else 0


@dataclass(frozen=True)
class NetworkTraining:
    config: Config
    train: LabelledData
    dev: LabelledData
    trainer: Trainer

    def save(self, folder: Path, history: dict[str, Any]) -> None:
        """Every process must call it."""
        weights, classifier = prefixed("network", weights_of(self.trainer.network)), self.trainer.back_end()
        if self.trainer.workers.rank == 0:
            weights |= prefixed("classifier", classifier.arrays() if classifier else {})
            save_model(folder, self.config, weights, self.train, history)


@contextmanager
def network_training(config: Config, train_path: Path, dev_path: Path, folder: Path) -> Iterator[NetworkTraining]:
    options = config[NetworkRunOptions]
    if options.num_threads:
        torch.set_num_threads(options.num_threads)
    with (
        explaining_own_code(),
        explaining_memory_errors(),
        workers(options.device) as team,
        locked(folder) if team.rank == 0 else nullcontext(),
    ):
        team.wait()
        stored = config.init_from and config.init_from / _store.ENCODER  # its weights were trained on that encoder
        front_end = FrontEnd(config[FeatureSettings], "cpu" if options.loader_workers > 0 else options.device, stored)
        train, dev = LabelledData(train_path, front_end), LabelledData(dev_path, front_end)
        if front_end.has_encoder:
            config = config.replacing(DeclaredOptions, input_layers=front_end.encoder.layers)
        counts = {f"num_{name}s": int(table.max()) + 1 for name, table in further_labels(config, train).items()}
        config = config.replacing(NetworkSettings, **{"num_attacks": 0, "num_speakers": 0} | counts)
        network, loaders = _starting_network(config, train), _loader_count(config, [train, dev], team)
        with closing(make_feed(config, train, dev, loaders, options.cache_mb, team.device.type == "cuda")) as feed:
            trainer = Trainer(network, config[TrainingSettings], feed, config[SystemSettings].seed, team)
            yield NetworkTraining(config, train, dev, trainer)


def train_network_system(config: Config, train_path: Path, dev_path: Path, folder: Path) -> None:
    with network_training(config, train_path, dev_path, folder) as training:
        identities = checkpoint_fingerprints(training.config, [train_path, dev_path], training.train.is_as_in_format_1)
        training.save(folder, training.trainer.train(folder / _store.CHECKPOINT, identities))
