"""Training a network system from data directories."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from spoofkit.augment.settings import AugmentSettings
from spoofkit.backends.network import build_system_network
from spoofkit.base.console import log
from spoofkit.base.cores import job_cores
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import locked
from spoofkit.base.plugins import plugin_errors
from spoofkit.base.tensors import Arrays, add_prefix, select_prefix
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config, SystemSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer
from spoofkit.models.run_options import NetworkRunOptions
from spoofkit.nnet.declared_options import DeclaredOptions
from spoofkit.nnet.devices import DistributedContext, distributed_context, explaining_memory_errors, inputs_on
from spoofkit.nnet.network import Network, load_weights, state_as_arrays
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.trainer import Trainer
from spoofkit.training.frame_training import check_frame_training
from spoofkit.training.inputs import make_way_for_training
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.migration import checkpoint_fingerprint
from spoofkit.training.network_input import make_data_loaders, read_auxiliary_labels
from spoofkit.training.per_value import train_per_value
from spoofkit.training.saving import save_model

_MOST_LOADERS = 16
_STANDARDISATION_VALUES = 5_000_000
_SILENCE_OPTIONS = ("speech_only", "trim_silence")  # they choose the audio, and leave the features what they were


def _check_same_features(source: ModelDir, config: Config) -> None:
    trained_on = asdict(source.config[FeatureSettings].with_digest())
    wanted = asdict(config[FeatureSettings].with_digest())
    changed = [name for name in wanted if wanted[name] != trained_on[name] and name not in _SILENCE_OPTIONS]
    if changed:
        flags = [f"--{name.replace('_', '-')}" for name in changed]
        raise SpoofkitError(f"{source} was trained on features with another {summarise_list(flags)}. Use its settings.")


def _output_shapes(weights: Arrays) -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in weights.items() if name.startswith("output.")}


def _load_initial_weights(network: Network, source: ModelDir, config: Config) -> None:
    if not source.config.is_network:
        raise SpoofkitError(f"{source} is not a single network, so training cannot start from it. Name one.")
    _check_same_features(source, config)
    weights = select_prefix("network", source.read_weights())
    untrained = state_as_arrays(network)
    if _output_shapes(weights) != _output_shapes(untrained):
        log.info(f"the last layer of {source} does not fit this loss, so it starts anew")
        for name in _output_shapes(weights):
            del weights[name]
        weights |= {name: untrained[name] for name in _output_shapes(untrained)}
    load_weights(network, weights, source)


def _fit_input_standardisation(network: Network, train: LabelledData, seed: int) -> None:
    tuned_layers = network.encoder_module.eval()
    device = next(tuned_layers.parameters(), network.input_mean).device

    def to_network_input(features: np.ndarray) -> np.ndarray:
        return tuned_layers(*inputs_on(device, [features]))[0].T.cpu().numpy()

    with torch.no_grad():
        frames = train.sample_frames(_STANDARDISATION_VALUES // len(network.input_mean), seed, through=to_network_input)
    network.input_mean[:, 0] = torch.from_numpy(frames.mean(axis=0, dtype=np.float64))
    network.input_scale[:, 0] = torch.from_numpy(1 / np.maximum(frames.std(axis=0, dtype=np.float64), 1e-4))


def _starting_network(config: Config, train: LabelledData) -> Network:
    settings = config[NetworkSettings]
    seed = config[SystemSettings].seed
    feat_dim = train.matrix(0).shape[1]
    torch.manual_seed(seed)
    network = build_system_network(config, feat_dim, train.front_end)
    if config.init_from:
        _load_initial_weights(network, ModelDir(config.init_from), config)
    elif settings.standardise_input:
        _fit_input_standardisation(network, train, seed)
    parameter_count = sum(parameter.numel() for parameter in network.parameters())
    log.info(f"{settings.architecture} has {parameter_count:,} parameters")
    return network


def loader_count(asked: int, is_on_the_fly: bool, distributed: DistributedContext) -> int:
    if asked >= 0:
        return asked
    if distributed.device.type == "cuda":  # this process keeps one core, to feed the card
        return max(1, min(job_cores() // distributed.count - 1, _MOST_LOADERS))
    threads = torch.get_num_threads()
    return threads if is_on_the_fly and threads > 1 else 0


@dataclass(frozen=True)
class NetworkTraining:
    config: Config
    train: LabelledData
    dev: LabelledData
    trainer: Trainer
    origin: Origin | None  # only the first process has it, and writes the model

    def save(self, folder: Path, history: dict[str, Any]) -> None:
        """Every process must call it."""
        weights = add_prefix("network", state_as_arrays(self.trainer.network))
        history = history | {"parameters": sum(tensor.numel() for tensor in self.trainer.network.parameters())}
        classifier = self.trainer.back_end()
        if self.origin:
            weights |= add_prefix("classifier", classifier.arrays() if classifier else {})
            save_model(folder, self.config, weights, self.train, history, self.origin, self.dev)


@contextmanager
def network_training(config: Config, train_path: Path, dev_path: Path, folder: Path) -> Iterator[NetworkTraining]:
    options = config[NetworkRunOptions]
    if options.num_threads:
        torch.set_num_threads(options.num_threads)
    with (
        plugin_errors(),
        explaining_memory_errors(),
        distributed_context(options.device) as distributed,
        locked(folder) if distributed.rank == 0 else nullcontext(),
    ):
        check_frame_training(config, [DataDir(train_path)])
        origin = make_way_for_training(config, [train_path, dev_path], folder) if distributed.rank == 0 else None
        distributed.barrier()
        # The initial weights were trained on that model's encoder.
        stored = ModelDir(config.init_from).encoder_dir if config.init_from else None
        front_end = FrontEnd(config[FeatureSettings], options.device, stored)
        train = LabelledData(train_path, front_end)
        dev = LabelledData(dev_path, front_end)
        if config.scores_frames and train.data.has_time_labels and not dev.data.has_time_labels:
            log.warning(f"{dev_path} has no labels in time, so each of its spoofs counts as spoofed throughout")
        if front_end.has_encoder:
            config = config.replacing(DeclaredOptions, input_layers=front_end.encoder.layers)
        counts = {name: int(table.max()) + 1 for name, table in read_auxiliary_labels(config, train).items()}
        config = config.replacing(
            NetworkSettings,
            num_attacks=counts.pop("attack", 0),
            num_speakers=counts.pop("speaker", 0),
            label_counts="+".join(f"{name}:{count}" for name, count in counts.items()),
        )
        network = _starting_network(config, train)
        is_on_the_fly = not (train.is_stored and dev.is_stored) or config[AugmentSettings].needs_audio
        loaders = loader_count(options.loader_workers, is_on_the_fly, distributed)
        with closing(
            make_data_loaders(config, train, dev, loaders, options.cache_mb, distributed.device.type == "cuda")
        ) as data_loaders:
            trainer = Trainer(network, config[TrainingSettings], data_loaders, config[SystemSettings].seed, distributed)
            yield NetworkTraining(config, train, dev, trainer, origin)


def train_network_system(config: Config, train_path: Path, dev_path: Path, folder: Path) -> None:
    ModelDir.for_writing(folder, Writer.TRAIN)
    if config[SystemSettings].per:
        train_per_value(config, [train_path, dev_path], folder, train_network_system)
        return
    with network_training(config, train_path, dev_path, folder) as training:
        fingerprint = checkpoint_fingerprint(folder, training.config, [train_path, dev_path], training.train.front_end)
        seconds = 60 * config[NetworkRunOptions].checkpoint_minutes
        training.save(folder, training.trainer.train(ModelDir(folder).checkpoint_file, fingerprint, seconds))
