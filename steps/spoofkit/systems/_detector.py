"""Judging recordings with a trained model."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

from spoofkit.base._errors import SpoofkitError

if TYPE_CHECKING:  # these need NumPy, which `import spoofkit` does not wait for
    from numpy.typing import ArrayLike

    from spoofkit.audio._listening import Recording
    from spoofkit.audio._reader import Stream

SILENT = "silent"
SCAN_WINDOW = 4.0  # seconds
_ENOUGH_BANDWIDTH = 0.7  # of the training audio's


class Doubt(str):
    """A warning whose figures differ from one stretch of a recording to the next."""

    kind = "narrow_band"


@dataclass(frozen=True)
class Detection:
    """What a model makes of one recording, or of one stretch of it."""

    file: str
    score: float  # the calibrated log-likelihood ratio; higher means bona fide
    probability: float  # of bona fide speech, given `prior`
    prior: float
    decision: str  # "bonafide" or "spoof", at the threshold from dev; "silent" for a stretch with no sound
    warnings: tuple[str, ...] = ()
    unfamiliar: bool | None = None  # the audio is unlike what the model knows; None if it keeps no summary of that
    start: float | None = None  # of the stretch, in seconds; only a scan sets these two
    end: float | None = None
    rejected_by: tuple[str, ...] = ()  # in a fusion by `all`, the members that took it for a spoof


@dataclass(frozen=True)
class _Policy:
    """How the caller wants a score turned into an answer."""

    prior: float
    threshold: float | None

    def __post_init__(self) -> None:
        if not 0 < self.prior < 1:
            hint = " Give a sample rate as rate=." if self.prior > 1000 else ""
            raise SpoofkitError(f"the prior must be between 0 and 1, not {self.prior}.{hint}")
        if self.threshold is not None and not (isinstance(self.threshold, Real) and math.isfinite(self.threshold)):
            raise SpoofkitError(f"the threshold must be a finite number, not {self.threshold!r}.")


class Detector:
    """A calibrated model. It knows only the conditions and the attacks that it was trained on."""

    def __init__(self, model_dir: str | os.PathLike[str], device: str = "auto", *, trust_code: bool = False) -> None:
        from spoofkit.systems._model import load_model

        if device not in ("auto", "cpu", "cuda"):
            raise SpoofkitError(f"the device must be auto, cpu or cuda, not {device!r}.")
        self._model = load_model(Path(model_dir), device, trust_code, hears_all=True)
        self._threshold = self._model.threshold

    @property
    def threshold(self) -> float:
        """The score above which the decision is bona fide, as set on dev. It is 0 until a model is calibrated."""
        return self._threshold

    def detect(
        self,
        file: "str | os.PathLike[str] | ArrayLike",
        prior: float = 0.5,
        *,
        rate: int | None = None,
        threshold: float | None = None,
    ) -> Detection:
        """Judge an audio file, or an array of samples at `rate` Hz. Raises SpoofkitError.

        `prior` is the share of bona fide speech that you expect. `threshold` takes the place of the model's own.
        """
        from spoofkit.audio._listening import Recording

        warnings: list[str] = []
        name, stream = _opener(file, rate, warnings.append)
        return self._judge(name, Recording(stream, self._model.hears_twice), _Policy(prior, threshold), warnings)

    def scan(
        self,
        file: "str | os.PathLike[str] | ArrayLike",
        prior: float = 0.5,
        *,
        rate: int | None = None,
        window: float = SCAN_WINDOW,
        hop: float | None = None,
        threshold: float | None = None,
    ) -> Iterator[Detection]:
        """As `detect`, for each stretch of `window` seconds, as the audio is read. One starts every `hop` seconds,
        which by default is half the window."""
        from spoofkit.audio._reader import MAX_SECONDS, MIN_SECONDS

        hop = window / 2 if hop is None else hop
        if not MIN_SECONDS <= window <= MAX_SECONDS or not 0 < hop <= window:
            raise SpoofkitError(
                f"cannot scan with a window of {window} s and a hop of {hop} s. Give a window of at least "
                f"{MIN_SECONDS} s, and a hop above 0 that is no longer, so that nothing goes unheard."
            )
        warnings: list[str] = []
        name, stream = _opener(file, rate, warnings.append)
        return self._scan(name, stream(), _Policy(prior, threshold), window, hop, warnings)

    def _scan(
        self, name: str, stream: "Stream", policy: _Policy, window: float, hop: float, warnings: list[str]
    ) -> Iterator[Detection]:
        from spoofkit.audio._listening import Recording, stretches
        from spoofkit.audio._reader import SILENT_PEAK_TO_PEAK, Stream

        for first, samples in stretches(stream, window, hop):
            if samples.max() - samples.min() < SILENT_PEAK_TO_PEAK:
                found = Detection(name, 0.0, policy.prior, policy.prior, SILENT, tuple(dict.fromkeys(warnings)))
            else:
                found = self._judge(name, Recording(partial(Stream, stream.rate, [samples])), policy, warnings)
            yield replace(found, start=first / stream.rate, end=(first + len(samples)) / stream.rate)

    def _judge(self, name: str, recording: "Recording", policy: _Policy, read_warnings: list[str]) -> Detection:
        from spoofkit.sheets._labels import BONAFIDE, SPOOF
        from spoofkit.systems._frontend import FrontEnd

        ((score, evidence, _, margins),) = self._model.hear([partial(FrontEnd.of_recording, recording=recording)])
        prior, threshold = policy.prior, self._threshold if policy.threshold is None else policy.threshold
        members = zip(self._model.description.get("member_names", ()), margins, strict=False)
        rejected_by = tuple(member for member, margin in members if not margin > threshold)
        unfamiliar, doubts = self._doubts(name, recording)
        log_odds = evidence + math.log(prior / (1 - prior))
        probability = math.exp(min(log_odds, 0)) / (1 + math.exp(-abs(log_odds)))
        decision = BONAFIDE if (evidence if policy.threshold is None else score) > threshold else SPOOF
        warnings = tuple(dict.fromkeys([*read_warnings, *doubts]))
        return Detection(name, score, probability, prior, decision, warnings, unfamiliar, rejected_by=rejected_by)

    def _doubts(self, name: str, recording: "Recording") -> tuple[bool | None, list[str]]:
        """Whether the audio is unfamiliar, and all the reasons to doubt the decision."""
        from spoofkit.systems._familiarity import Excerpt

        expected, doubts = self._model.bandwidth, []
        found, spectrum = Excerpt.of(recording, expected)
        distances = [summary.out_of_domain_score(spectrum) for summary in self._model.familiarities]
        unfamiliar = sum(distances) > len(distances) if distances else None
        for folder in self._model.uncalibrated:
            doubts.append(
                f"{folder} is not calibrated: the score is the network's own output, and the decision is "
                "the network's own too. `spoofkit adapt` calibrates it on a few dozen recordings from your own source."
            )
        if unfamiliar:
            doubts.append(
                f"{name} is unlike the audio that this model knows, so its decision may be wrong however "
                "sure it seems. `spoofkit adapt` fits the model to a few dozen recordings from your own source."
            )
        if 0 < found < _ENOUGH_BANDWIDTH * expected:
            heard = (
                f"{name} has a bandwidth of about {found / 1000:.1f} kHz, but the model expects {expected / 1000:.1f}"
            )
            doubts.append(Doubt(f"{heard} kHz. It may take the missing band for a sign of spoofing."))
        return unfamiliar, doubts


def _opener(
    file: "str | os.PathLike[str] | ArrayLike", rate: int | None, warn: Callable[[str], None]
) -> tuple[str, Callable[[], "Stream"]]:
    from spoofkit.audio._arrays import ARRAY_NAME, stream_array
    from spoofkit.audio._reader import open_stream
    from spoofkit.kaldi._datadir import AudioSource

    if not isinstance(file, str | bytes | os.PathLike):
        return ARRAY_NAME, partial(stream_array, file, rate, warn)
    if rate is not None:
        raise SpoofkitError(f"{os.fsdecode(file)} is a file, which has its own rate. Give rate= only with an array.")
    return os.fsdecode(file), partial(open_stream, AudioSource(os.fsdecode(file)), warn)


def load(model_dir: str | os.PathLike[str], device: str = "auto", *, trust_code: bool = False) -> Detector:
    """Open a model directory, or a released model such as "pretrained:rawnet_lrpd". Raises SpoofkitError.

    `device` is "auto", "cpu" or "cuda".

    A model that was trained from a user's own network file holds a copy of it, which runs only with `trust_code`.
    """
    return Detector(model_dir, device, trust_code=trust_code)
