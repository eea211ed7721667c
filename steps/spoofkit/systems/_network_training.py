"""Training a network system from data directories."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch

from spoofkit._console import log, progress
from spoofkit._errors import SpoofkitError, concerning, some
from spoofkit._files import locked
from spoofkit._streams import join
from spoofkit._tensors import Arrays, load_arrays, prefixed, section
from spoofkit.audio._augment import augment
from spoofkit.audio._reader import read_audio
from spoofkit.audio._settings import AugmentSettings
from spoofkit.classic._vectors import fit_gaussians
from spoofkit.features._settings import FeatureSettings
from spoofkit.nnet._batches import Examples
from spoofkit.nnet._devices import workers
from spoofkit.nnet._inference import Inference
from spoofkit.nnet._network import Network, build_network, load_weights, weights_of
from spoofkit.nnet._settings import NetworkSettings, TrainingSettings
from spoofkit.nnet._trainer import DevSet, Trainer
from spoofkit.systems import _store
from spoofkit.systems._config import Config, SystemSettings
from spoofkit.systems._em import CHECKPOINT
from spoofkit.systems._frontend import FrontEnd
from spoofkit.systems._settings import NetworkRunOptions
from spoofkit.systems._training import LabelledData, fingerprint, save_model

_STANDARDISATION_VALUES = 5_000_000
_GPU_LOADERS = 3


class _Cache:
    """Keeps what was loaded first, until the budget is spent. Evicting would gain nothing under shuffling."""

    def __init__(self, megabytes: int) -> None:
        self._free = megabytes << 20

    def around(self, load: Callable[[int], np.ndarray]) -> Callable[[int], np.ndarray]:
        kept: dict[int, np.ndarray] = {}

        def cached(index: int) -> np.ndarray:
            if index in kept:
                return kept[index]
            array = load(index)
            if array.nbytes <= self._free:
                self._free -= array.nbytes
                kept[index] = array
            return array

        return cached


def _matrices(data: LabelledData, cache: _Cache) -> Callable[[int], np.ndarray]:
    return data.matrix if data.reader.is_stored(data.front_end.settings) else cache.around(data.matrix)


def _examples(train: LabelledData, settings: AugmentSettings, cache: _Cache) -> Examples:
    if not settings.needs_audio:
        matrix = _matrices(train, cache)
        return Examples(train.is_bonafide, lambda index, rng: (matrix(index), bool(train.is_bonafide[index])), settings)
    rate = train.front_end.settings.sample_frequency

    @cache.around
    def audio(index: int) -> np.ndarray:
        with concerning(train.names[index]):
            return read_audio(train.reader.audio[train.names[index]], rate)

    def load(index: int, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
        samples, is_bonafide = augment(audio(index), bool(train.is_bonafide[index]), rate, settings, rng)
        return join(train.front_end.of_samples([samples])), is_bonafide

    return Examples(train.is_bonafide, load, settings)


def _starting_network(config: Config, train: LabelledData) -> Network:
    settings, seed, source = config[NetworkSettings], config[SystemSettings].seed, config[TrainingSettings].init_from
    rows = train.matrix(0).shape[1]
    torch.manual_seed(seed)
    network = build_network(settings, rows)
    if source:
        earlier, _ = _store.read_description(Path(source))
        if earlier.backend != "nnet":
            raise SpoofkitError(f"{source} is not a single network, so training cannot start from it. Name one.")
        theirs, ours = asdict(earlier[FeatureSettings]), asdict(config[FeatureSettings])
        if changed := [f"--{name.replace('_', '-')}" for name in ours if ours[name] != theirs[name]]:
            raise SpoofkitError(f"{source} was trained on features with another {some(changed)}. Use its settings.")
        load_weights(network, section("network", load_arrays(Path(source) / _store.WEIGHTS)[0]), source)
    elif settings.standardise_input:
        sample = train.sample_frames(_STANDARDISATION_VALUES // rows, seed)
        network.input_mean[:, 0] = torch.from_numpy(sample.mean(axis=0, dtype=np.float64))
        network.input_scale[:, 0] = torch.from_numpy(1 / np.maximum(sample.std(axis=0, dtype=np.float64), 1e-4))
    log.info(f"{settings.architecture} has {sum(p.numel() for p in network.parameters()):,} parameters")
    return network


def _gaussian_back_end(inference: Inference, train: LabelledData) -> Arrays:
    indices = progress(range(len(train.names)), "embedding train", len(train.names))
    embeddings = [inference.run([train.matrix(index)])[1] for index in indices]
    is_bonafide = np.repeat(train.is_bonafide, [len(windows) for windows in embeddings])
    return fit_gaussians(np.concatenate(embeddings), is_bonafide, shared=False).arrays()


def train_network_system(config: Config, train_path: Path, dev_path: Path, folder: Path) -> None:
    options, training = config[NetworkRunOptions], config[TrainingSettings]
    if options.num_threads:
        torch.set_num_threads(options.num_threads)
    with workers(options.device) as team, locked(folder) if team.rank == 0 else nullcontext():
        team.wait()
        front_end = FrontEnd(config[FeatureSettings], options.device)
        train, dev = LabelledData(train_path, front_end), LabelledData(dev_path, front_end)
        is_ssl = front_end.settings.feature_type == "ssl"
        if is_ssl:
            config = config.replacing(NetworkSettings, input_layers=front_end.encoder.layers)
        loaders = options.loader_workers
        if loaders < 0:  # a forked loader cannot use CUDA, which the self-supervised front end would
            loaders = _GPU_LOADERS if team.device.type == "cuda" and not is_ssl else 0
        cache = _Cache(options.cache_mb)
        examples, dev_matrix = _examples(train, config[AugmentSettings], cache), _matrices(dev, cache)
        network = _starting_network(config, train)
        origin = _store.digest_of(Path(training.init_from) / _store.WEIGHTS) if training.init_from else ""

        trainer = Trainer(network, training, examples, config[SystemSettings].seed, team, loaders)
        dev_set = DevSet(dev.is_bonafide, lambda index: [dev_matrix(index)])
        history = trainer.train(dev_set, folder / CHECKPOINT, fingerprint(config, [train, dev], origin))
        if team.rank == 0:
            weights = prefixed("network", weights_of(network))
            if config[NetworkSettings].scorer == "gaussian":
                weights |= prefixed("classifier", _gaussian_back_end(Inference(network, team.device), train))
            save_model(folder, config, weights, train, history)
