"""Training batches. Every draw follows from the seed, the epoch and the example's place in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from spoofkit._errors import SpoofkitError
from spoofkit.audio._settings import AugmentSettings
from spoofkit.nnet._devices import Workers
from spoofkit.nnet._settings import NetworkSettings, TrainingSettings


@dataclass(frozen=True)
class Examples:
    is_bonafide: np.ndarray
    # Frames × rows, and the class, which augmentation may change.
    load: Callable[[int, np.random.Generator], tuple[np.ndarray, bool]]
    augment: AugmentSettings = AugmentSettings()


def steps_per_epoch(examples: Examples, settings: TrainingSettings) -> int:
    return -(-len(examples.is_bonafide) // settings.batch_size)


def plan_epoch(examples: Examples, settings: TrainingSettings, rng: np.random.Generator) -> np.ndarray:
    """Steps × batch size indices. The last batch is filled up, since batch norm needs more than one example."""

    def shuffled(indices: np.ndarray, per_step: int) -> np.ndarray:
        needed = steps_per_epoch(examples, settings) * per_step
        rounds = [rng.permutation(indices) for _ in range(-(-needed // len(indices)))]
        return np.concatenate(rounds)[:needed].reshape(-1, per_step)

    if not settings.balanced:
        return shuffled(np.arange(len(examples.is_bonafide)), settings.batch_size)
    half = settings.batch_size // 2
    bonafide = shuffled(np.flatnonzero(examples.is_bonafide), half)
    spoof = shuffled(np.flatnonzero(~examples.is_bonafide), settings.batch_size - half)
    return rng.permuted(np.hstack([bonafide, spoof]), axis=1)


class Epoch(Dataset[tuple[Tensor, Tensor] | SpoofkitError]):
    """Item n is this process's part of batch n."""

    def __init__(
        self,
        examples: Examples,
        network: NetworkSettings,
        training: TrainingSettings,
        seed: list[int],
        workers: Workers,
    ) -> None:
        self._examples, self._network, self._seed, self._workers = examples, network, seed, workers
        self._plan = plan_epoch(examples, training, np.random.default_rng(seed))

    def __len__(self) -> int:
        return len(self._plan)

    def __getitem__(self, index: int) -> tuple[Tensor, Tensor] | SpoofkitError:
        places = range(self._workers.rank, self._plan.shape[1], self._workers.count)
        batch, labels = None, []
        for row, place in enumerate(places):
            rng = np.random.default_rng([*self._seed, index, place, 1])
            try:
                matrix, is_bonafide = self._examples.load(int(self._plan[index, place]), rng)
            except SpoofkitError as error:
                return error  # raised in a loader process, it would come back wrapped in a traceback
            if batch is None:
                batch = np.empty((len(places), self._network.frames, matrix.shape[1]), np.float32)
            self._crop(matrix, batch[row], rng)
            _mask(batch[row], self._examples.augment, rng)
            labels.append(is_bonafide)
        return torch.from_numpy(batch).transpose(1, 2), torch.tensor(labels)

    def _crop(self, matrix: np.ndarray, out: np.ndarray, rng: np.random.Generator) -> None:
        spare = len(matrix) - len(out)
        start = 0 if spare <= 0 or self._network.long_input == "truncate" else int(rng.integers(spare + 1))
        for offset in range(0, len(out), len(matrix)):  # more than one round repeats a short utterance
            part = matrix[start : start + len(out) - offset]
            out[offset : offset + len(part)] = part

    def loader(self, processes: int) -> DataLoader[tuple[Tensor, Tensor] | SpoofkitError]:
        pinned = self._workers.device.type == "cuda"
        return DataLoader(self, batch_size=None, num_workers=processes, pin_memory=pinned, generator=torch.Generator())


def _mask(matrix: np.ndarray, settings: AugmentSettings, rng: np.random.Generator) -> None:
    """SpecAugment's masks, filled with each row's mean over time."""

    def span(length: int, most: int) -> slice:
        width = int(rng.integers(most + 1))
        start = int(rng.integers(length - width + 1))
        return slice(start, start + width)

    frames, rows = matrix.shape
    if settings.augment_time_mask and rng.random() < settings.augment_time_mask:
        matrix[span(frames, frames // 5)] = matrix.mean(axis=0)
    if settings.augment_freq_mask and rng.random() < settings.augment_freq_mask:
        band = span(rows, rows // 8)
        matrix[:, band] = matrix[:, band].mean(axis=0)
