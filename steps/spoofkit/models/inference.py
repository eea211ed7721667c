"""The one inference pipeline: workers extract, and the main process batches their inputs for the device.

Stage 1, stage 5, `adapt`, `detect`, a scan and the server all go this way. Results keep the order of the input, and the
memory that is held does not grow with it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.base.workers import Workers, default_workers
from spoofkit.models.extraction import Extractor, Inputs, TooLong, hold_unless_too_long
from spoofkit.models.stored_features import ListedUtterance
from spoofkit.nnet.batching import BUDGETS, in_groups

Predict = Callable[[Sequence[Inputs]], Sequence[Any]]
_FEWEST_AHEAD = 64  # a CPU shares its cores with the workers, which must not run dry while it predicts


class Extracted(NamedTuple):
    """What a worker hands on: the inputs of some segments, and whatever the caller needs beside their outputs."""

    about: Any
    inputs: Sequence[Inputs] = ()


class Predicted(NamedTuple):
    about: Any
    outputs: Sequence[Any]
    error: SpoofkitError | None = None  # of predicting


def uses_gpu(group_size: int) -> bool:
    return group_size > BUDGETS["cpu"].group


def start_workers(state: Any, group_size: int, count: int | None = None) -> Workers[Any]:
    """Return workers that can prepare a whole group while the device is busy with the last. None suits the job."""
    most_ahead = max(group_size, _FEWEST_AHEAD)
    return Workers(state, default_workers(uses_gpu(group_size)) if count is None else count, most_ahead)


def predict_group(predict: Predict, group: Sequence[Extracted]) -> list[Predicted]:
    """Predict the items' inputs together. An error spoils only the item that causes it."""
    try:
        outputs = iter(predict([inputs for item in group for inputs in item.inputs]))
    except SpoofkitError as error:
        if len(group) == 1:
            return [Predicted(group[0].about, (), error)]
        return [result for item in group for result in predict_group(predict, [item])]  # to find whose fault it is
    return [Predicted(item.about, list(islice(outputs, len(item.inputs)))) for item in group]


def predict_stream(predict: Predict, items: Iterable[Extracted], group_size: int) -> Iterator[Predicted]:
    """Yield the outputs of each item. About `group_size` segments are sorted by length, and share batches."""
    for group in in_groups(items, group_size, lambda item: len(item.inputs)):
        yield from predict_group(predict, group)


def _with_kind(error: SpoofkitError) -> SpoofkitError:
    """Its cause, which tells a fault of the audio, would be lost on the way from a worker."""
    return UnreadableAudio(str(error), code=error.code) if isinstance(error.__cause__, UnreadableAudio) else error


def _extract(extractor: Extractor, utterance: ListedUtterance) -> Extracted:
    try:
        return Extracted(utterance.name, [extractor(utterance, hold_unless_too_long)])
    except TooLong:
        return Extracted(utterance)
    except SpoofkitError as error:
        return Extracted(_with_kind(error))


def predict_utterances(
    extractor: Extractor, predict: Predict, group_size: int, utterances: Iterable[ListedUtterance]
) -> Iterator[Any]:
    """Yield the output of each utterance, taken whole, or the SpoofkitError that it met."""
    extracted = start_workers(extractor, group_size).map(_extract, utterances)
    for about, outputs, error in predict_stream(predict, extracted, group_size):
        if isinstance(about, ListedUtterance):  # it is too long to be held, so it is read here as it is needed
            try:
                yield from predict([extractor(replace(about), iter)])
            except SpoofkitError as fault:
                yield _with_kind(fault)
        elif error:
            yield SpoofkitError(f"{about}: {error}", code=error.code)
        else:
            yield outputs[0] if outputs else about
