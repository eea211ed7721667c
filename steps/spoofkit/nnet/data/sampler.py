"""Training batches. Every draw follows from the seed, the epoch and the example's place in it."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spoofkit.augment.settings import AugmentSettings
from spoofkit.base.streams import concatenate_blocks
from spoofkit.nnet.batching import by_length
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.scoring.frames import UNLABELLED, FrameLabels

T = TypeVar("T")
# Where an utterance gives many crops, they are shuffled within this many steps, so that it is loaded once for all.
_STEPS_SHUFFLED_TOGETHER = 128
# Each task costs the trainer a fixed time, so small batches travel together.
_EXAMPLES_A_TASK = 16
_STEPS_OF_LIKE_LENGTH = 4  # whole utterances are sorted by length, and shuffled within this many batches

# From what loaders have prepared of each utterance to its blocks of features, (frames, feat_dim). It may use a device.
Encode = Callable[[Iterable[Any]], Iterable[Iterable[np.ndarray]]]


@dataclass(frozen=True)
class EvalDataset:
    """A labelled set as it is scored: whole, and without augmentation."""

    is_bonafide: np.ndarray
    load: Callable[[int], list[Any]]  # in a loader
    encode: Encode = iter  # in the main process
    frame_labels: Sequence[FrameLabels] = ()  # of each utterance, if the network is trained on those


@dataclass(frozen=True)
class TrainDataset:
    is_bonafide: np.ndarray
    # The features, (frames, feat_dim), and the class or the labels in time, which augmentation may change.
    load: Callable[[int, np.random.Generator], tuple[Any, bool | FrameLabels]]
    augment: AugmentSettings = AugmentSettings()
    # How many crops cover each utterance, if an epoch is a pass over all frames; otherwise each gives one.
    crops: np.ndarray | None = None
    # If batches hold whole utterances: the frames of each, and the frame with which the shorter ones are padded.
    lengths: np.ndarray | None = None
    silence: np.ndarray | None = None
    # The additional labels that the loss needs: of each utterance, and of it once augmentation has made it a spoof.
    auxiliary_labels: Mapping[str, np.ndarray] = field(default_factory=dict)
    encode: Encode | None = None  # with it, `load` gives only what has yet to pass an encoder

    def auxiliary_labels_of(self, plan: np.ndarray, is_bonafide: np.ndarray) -> list[np.ndarray]:
        indices = plan if self.crops is None else np.searchsorted(np.cumsum(self.crops), plan, side="right")
        return [
            table[indices, (is_bonafide != self.is_bonafide[indices]).astype(int)]
            for table in self.auxiliary_labels.values()
        ]


def steps_per_epoch(examples: TrainDataset, settings: TrainingSettings) -> int:
    count = len(examples.is_bonafide) if examples.crops is None else int(examples.crops.sum())
    return settings.steps_per_epoch or math.ceil(count / settings.batch_size)


def plan_epoch(examples: TrainDataset, settings: TrainingSettings, rng: np.random.Generator) -> np.ndarray:
    """Return the numbers of crops, (steps, batch_size). The last batch is filled up, for batch norm's sake."""

    def shuffled(indices: np.ndarray, per_step: int) -> np.ndarray:
        needed = steps_per_epoch(examples, settings) * per_step
        each_round = len(indices) if examples.crops is None else int(examples.crops[indices].sum())
        order = np.concatenate([rng.permutation(indices) for _ in range(math.ceil(needed / each_round))])
        if examples.crops is None:
            return order[:needed].reshape(-1, per_step)
        counts = examples.crops[order]
        ends = np.cumsum(examples.crops)[order]
        crops = (np.repeat(ends - np.cumsum(counts), counts) + np.arange(counts.sum()))[:needed]
        for first in range(0, needed, _STEPS_SHUFFLED_TOGETHER * per_step):
            rng.shuffle(crops[first : first + _STEPS_SHUFFLED_TOGETHER * per_step])
        return crops.reshape(-1, per_step)

    if examples.lengths is not None:
        by_length = np.argsort(examples.lengths, kind="stable")
        bucket_size = _STEPS_OF_LIKE_LENGTH * settings.batch_size
        *full, last = np.split(by_length, range(bucket_size, len(by_length), bucket_size))
        whole_batches = math.ceil(len(last) / settings.batch_size)
        rest = np.resize(rng.permutation(last), whole_batches * settings.batch_size)
        groups = [rng.permutation(full[number]) for number in rng.permutation(len(full))]
        return np.concatenate([*groups, rest]).reshape(-1, settings.batch_size)
    if not settings.balanced:
        return shuffled(np.arange(len(examples.is_bonafide)), settings.batch_size)
    half = settings.batch_size // 2
    bonafide = shuffled(np.flatnonzero(examples.is_bonafide), half)
    spoof = shuffled(np.flatnonzero(~examples.is_bonafide), settings.batch_size - half)
    return rng.permuted(np.hstack([bonafide, spoof]), axis=1)


class Example(NamedTuple):
    """An utterance before it is cropped."""

    features: Any  # as `TrainDataset.load` gave them
    labels: bool | FrameLabels
    key: int  # which the crops of one loading share
    crop: int
    rng: np.random.Generator


@dataclass(frozen=True)
class BatchTask:
    """A loader's task: one process's part of some batches that follow one another."""

    network: NetworkSettings
    seed: list[int]
    first: int
    plan: np.ndarray
    places: range
    random_crops: bool

    def _own_examples(self, examples: TrainDataset) -> Iterator[tuple[int, int, np.random.Generator]]:
        """Yield each example's utterance, the number of its crop in that, and its generator, step after step."""
        ends = None if examples.crops is None else np.cumsum(examples.crops)
        for step, place in product(range(len(self.plan)), self.places):
            rng = np.random.default_rng([*self.seed, self.first + step, place, 1])
            crop = int(self.plan[step, place])
            index = crop if ends is None else int(np.searchsorted(ends, crop, side="right"))
            yield index, crop - int(ends[index - 1]) if ends is not None and index else crop, rng

    def load(self, examples: TrainDataset) -> Iterator[Example]:
        """Yield each example as it is needed, while it is in the processor's cache. Many crops share one loading."""
        shared = {}
        for row, (index, crop, rng) in enumerate(self._own_examples(examples)):
            if examples.crops is None:
                yield Example(*examples.load(index, rng), row, crop, rng)
                continue
            if index not in shared:
                shared[index] = examples.load(index, np.random.default_rng([*self.seed, self.first, index, 3]))
            yield Example(*shared[index], index, crop, rng)

    def _start_of_crop(self, examples: TrainDataset, spare: int, key: int, crop: int, rng: np.random.Generator) -> int:
        if examples.crops is not None:
            return max(0, spare) * crop // max(1, examples.crops[key] - 1)
        return int(rng.integers(spare + 1)) if spare > 0 and self.random_crops and examples.lengths is None else 0

    def assemble(
        self, examples: TrainDataset, loaded: Iterable[Example], empty: Callable[[tuple[int, ...]], T]
    ) -> tuple[T, np.ndarray]:
        """Return features, (steps, examples, frames, feat_dim), in a tensor from `empty`, and the classes.

        Those are (steps, examples), or with labels in time (steps, examples, frames).
        """
        shape = (len(self.plan), len(self.places))
        frames = self.network.frames if examples.lengths is None else int(examples.lengths[self.plan].max())
        classes: list[Any] = []
        for row, (matrix, labels, key, crop, rng) in enumerate(loaded):
            if not row:
                features = empty((*shape, frames, matrix.shape[1]))
                rows = np.asarray(features).reshape(-1, frames, matrix.shape[1])
            start = self._start_of_crop(examples, len(matrix) - self.network.frames, key, crop, rng)
            padding = 0 if examples.silence is None else max(0, start + frames - len(matrix))
            if isinstance(labels, FrameLabels):
                of_frames = np.pad(labels.classes(len(matrix))[start:], (0, padding), constant_values=UNLABELLED)
                classes.append(np.resize(of_frames, frames))
            else:
                classes.append(labels)
            matrix = matrix[start:]
            if examples.silence is not None:
                matrix = np.vstack([matrix, np.tile(examples.silence, (padding, 1))])
            for offset in range(0, frames, len(matrix)):  # more than one round repeats a short utterance
                rows[row, offset : offset + len(matrix)] = matrix[: frames - offset]
            _mask(rows[row], examples.augment, rng)
        return features, np.reshape(classes, (*shape, *np.shape(classes[0])))


def encode_examples(loaded: Sequence[Example], encode: Encode) -> list[Example]:
    prepared = {example.key: example.features for example in loaded}
    matrices = by_length(lambda ordered: map(concatenate_blocks, encode(ordered)), list(prepared.values()))
    by_key = dict(zip(prepared, matrices, strict=True))
    return [example._replace(features=by_key[example.key]) for example in loaded]


def steps_per_task(examples: TrainDataset, places: range) -> int:
    if examples.lengths is not None:  # each batch has a length of its own
        return 1
    return max(1, _EXAMPLES_A_TASK // len(places)) if examples.crops is None else _STEPS_SHUFFLED_TOGETHER


def epoch_tasks(
    examples: TrainDataset, network: NetworkSettings, training: TrainingSettings, seed: list[int], places: range
) -> list[BatchTask]:
    """`places` are this process's examples in each batch."""
    plan = plan_epoch(examples, training, np.random.default_rng(seed))
    size = steps_per_task(examples, places)
    random_crops = training.random_crops or network.long_input != "truncate"
    return [
        BatchTask(network, seed, first, plan[first : first + size], places, random_crops)
        for first in range(0, len(plan), size)
    ]


def _mask(matrix: np.ndarray, settings: AugmentSettings, rng: np.random.Generator) -> None:
    """SpecAugment's masks, filled with each row's mean over time."""

    def span(length: int, most: int) -> slice:
        width = int(rng.integers(most + 1))
        start = int(rng.integers(length - width + 1))
        return slice(start, start + width)

    frames, feat_dim = matrix.shape
    if settings.augment_time_mask and rng.random() < settings.augment_time_mask:
        matrix[span(frames, frames // 5)] = matrix.mean(axis=0)
    if settings.augment_freq_mask and rng.random() < settings.augment_freq_mask:
        band = span(feat_dim, feat_dim // 8)
        matrix[:, band] = matrix[:, band].mean(axis=0)
