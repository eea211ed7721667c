"""From data directories to what a network's trainer is fed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import tee
from typing import Any

import numpy as np

from spoofkit.audio.reader import read_audio
from spoofkit.augment.chains import augment_utterance, training_chain
from spoofkit.augment.settings import AugmentSettings, NoiseRirSettings
from spoofkit.augment.splicing import LabelledAudio, splice
from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.base.streams import concatenate_blocks
from spoofkit.models.config import Config
from spoofkit.models.frames import frame_labels_of, frame_shift_of
from spoofkit.models.front_end import Piece
from spoofkit.nnet.data.loader import DataLoaders, covering_all_frames, frame_counts
from spoofkit.nnet.data.sampler import EvalDataset, TrainDataset
from spoofkit.nnet.declared_options import DeclaredOptions
from spoofkit.nnet.loss import loss_class
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.scoring.frames import FrameLabels, Timing
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.needed_tables import ATTACK, SPEAKER, check_needed_tables, table_of
from spoofkit.training.shared_cache import SharedCache

_FEWEST_FRAMES = 32  # of a batch, which five poolings must leave something of


class _ToCache(list[Piece]):
    """The pieces of an utterance, whose features are worth keeping once they are encoded."""

    slot = 0

    @classmethod
    def of(cls, slot: int, pieces: Iterable[Piece]) -> "_ToCache":
        held = cls(pieces)
        held.slot = slot
        return held


class _CachedSet:
    """Each utterance has two slots of the cache from `first_slot` on: one for its features, and one for its audio."""

    def __init__(self, data: LabelledData, config: Config, cache: SharedCache, first_slot: int) -> None:
        self._data = data
        self._cache = cache
        self._first_slot = first_slot
        self._settings = config[AugmentSettings]
        self._chain = training_chain(self._settings, config[NoiseRirSettings], vars(config[DeclaredOptions]))
        self._shift = frame_shift_of(config)
        self._stretches = data.data.time_labels() if self._shift or self._settings.augment_splice else []
        self._of_class = {side: np.flatnonzero(data.is_bonafide == side) for side in (False, True)}
        self.frame_labels = frame_labels_of(data.data, self._shift) if self._shift else []

    @property
    def needs_device(self) -> bool:
        """Whether a loader can only prepare the input of an encoder."""
        return self._data.front_end.needs_device and (self._settings.needs_audio or not self._data.is_stored)

    def pieces(self, index: int) -> list[Any]:
        """Return the utterance's features, or else what `encode` makes them of."""
        data = self._data
        if data.is_stored:
            return [data.matrix(index)]
        slot = self._first_slot + 2 * index
        if (matrix := self._cache.get(slot)) is None:
            if data.front_end.needs_device:
                utterance = data.reader.utterance(data.names[index], [data.front_end])
                return _ToCache.of(slot, utterance.pieces(data.front_end))
            matrix = data.matrix(index)
            self._cache.put(slot, matrix)
        return [matrix]

    def encode(self, utterances: Iterable[Iterable[Piece]]) -> Iterator[list[np.ndarray]]:
        utterances, again = tee(utterances)
        for pieces, blocks in zip(again, self._data.front_end.encode(utterances), strict=True):
            matrix = concatenate_blocks(blocks)
            if isinstance(pieces, _ToCache):
                self._cache.put(pieces.slot, matrix)
            yield [matrix]

    def _audio(self, index: int, rate: int) -> np.ndarray:
        slot = self._first_slot + 2 * index + 1
        name = self._data.names[index]
        if (samples := self._cache.get(slot)) is None:
            with error_context(name):
                samples = read_audio(self._data.reader.audio[name], rate)
            self._cache.put(slot, samples)
        return samples

    def _spliced(self, index: int, rate: int, rng: np.random.Generator) -> LabelledAudio:
        def labelled(number: int) -> LabelledAudio:
            return LabelledAudio(self._audio(number, rate), self._stretches[number])

        return splice(labelled(index), lambda is_bonafide: labelled(rng.choice(self._of_class[is_bonafide])), rate, rng)

    def _augmented(self, index: int, rng: np.random.Generator) -> tuple[np.ndarray, bool | FrameLabels] | None:
        """Return the changed samples and their labels, or None if the draws have changed nothing."""
        rate = self._data.front_end.settings.sample_frequency
        original = samples = self._audio(index, rate)
        stretches = self._stretches[index] if self._stretches else []
        was_bonafide = bool(self._data.is_bonafide[index])
        if self._settings.augment_splice and rng.random() < self._settings.augment_splice:
            samples, stretches = self._spliced(index, rate, rng)
            was_bonafide = all(stretch.is_bonafide for stretch in stretches)
        changed, is_bonafide = augment_utterance(samples, was_bonafide, rate, self._chain, self._settings, rng)
        if changed is original:
            return None
        if not self._shift:
            return changed, is_bonafide
        if was_bonafide and not is_bonafide:
            stretches = [stretch._replace(is_bonafide=False) for stretch in stretches]
        elif abs(len(changed) - len(samples)) > self._shift * rate:
            raise SpoofkitError(
                f"augmentation changes the length of {self._data.names[index]}, so its labels in time would no longer "
                "fit. With --frame-labels, keep every sample in its place."
            )
        return changed, FrameLabels(stretches, Timing(self._shift, len(changed) / rate))

    def example(self, index: int, rng: np.random.Generator) -> tuple[Any, bool | FrameLabels]:
        if augmented := self._settings.needs_audio and self._augmented(index, rng):
            samples, labels = augmented
            return self._for_training(list(self._data.front_end.prepare([samples]))), labels
        labels = self.frame_labels[index] if self._shift else bool(self._data.is_bonafide[index])
        return self._for_training(self.pieces(index)), labels

    def _for_training(self, pieces: list[Any]) -> Any:
        return pieces if self.needs_device else concatenate_blocks(pieces)


def read_auxiliary_labels(config: Config, train: LabelledData) -> dict[str, np.ndarray]:
    """Return the labels that the loss needs, for `TrainDataset`. A simulated replay is an attack too."""
    data = train.data
    needs = loss_class(config[NetworkSettings]).needs
    with error_context(config[NetworkSettings].loss):
        if needs and config.scores_frames:
            raise SpoofkitError(f"it needs each utterance's {needs[0]}, which no frame has. Leave --frame-labels out.")
        check_needed_tables(data, needs)
    labels = {}
    for need in needs:
        values = data.talkers() if need == SPEAKER else data.column(table_of(need, data.path))
        numbers = np.unique(np.where(train.is_bonafide, "", values) if need == ATTACK else values, return_inverse=True)[
            1
        ]
        once_replayed = numbers
        if need == ATTACK and config[AugmentSettings].augment_replay:
            once_replayed = np.full_like(numbers, numbers.max() + 1)
        labels[need] = np.column_stack([numbers, once_replayed])
    return labels


def make_data_loaders(
    config: Config,
    train: LabelledData,
    dev: LabelledData,
    loaders: int,
    cache_mb: int,
    pinned: bool = False,
    start_method: str | None = None,
) -> DataLoaders:
    settings = config[AugmentSettings]
    for data in (train, dev):
        data.reader.is_stored(data.front_end)  # now, since finding out may need the device
    cache = SharedCache(2 * (len(train.names) + len(dev.names)), cache_mb)
    of_train = _CachedSet(train, config, cache, 0)
    of_dev = _CachedSet(dev, config, cache, 2 * len(train.names))
    sets = {
        "train": EvalDataset(train.is_bonafide, of_train.pieces, of_train.encode),
        "dev": EvalDataset(dev.is_bonafide, of_dev.pieces, of_dev.encode, of_dev.frame_labels),
    }
    examples = TrainDataset(
        train.is_bonafide,
        of_train.example,
        settings,
        auxiliary_labels=read_auxiliary_labels(config, train),
        encode=of_train.encode if of_train.needs_device else None,
    )
    training = config[TrainingSettings]
    if training.epoch_of == "frames" or training.whole_utterances:
        is_listed = train.is_stored and train.data.has("utt2num_frames") and not train.front_end.is_external
        listed = train.data.column("utt2num_frames") if is_listed else [""]
        lengths = list(map(int, listed)) if all(map(str.isdecimal, listed)) else frame_counts(sets["train"], loaders)
        if training.whole_utterances:
            front_end = train.front_end
            zeros = np.zeros(train.front_end.settings.sample_frequency, np.float32)
            has_silence = not (front_end.settings.speech_only or front_end.is_external)
            silence = concatenate_blocks(front_end.extract([zeros]))[-1] if has_silence else None
            examples = replace(examples, lengths=np.maximum(lengths, _FEWEST_FRAMES), silence=silence)
        else:
            examples = covering_all_frames(examples, lengths, config[NetworkSettings].frames)
    return DataLoaders(examples, sets, loaders, pinned, start_method)
