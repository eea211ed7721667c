"""Scoring recordings with a trained model."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spoofkit.base.errors import SpoofkitError, optional_dependencies, safe_repr
from spoofkit.systems.detection import NO_SPEECH, SILENT, SPOOF, Detection, decide, probability_of
from spoofkit.systems.pretrained_table import DEFAULT, PREFIX

if TYPE_CHECKING:  # these need NumPy, which `import spoofkit` does not wait for
    import numpy as np

    from spoofkit.audio.input import AudioInput, AudioLike
    from spoofkit.audio.reader import Stream
    from spoofkit.audio.recording import Recording
    from spoofkit.backends.backend import ModelOutput

DEFAULT_MODEL = PREFIX + DEFAULT
MIN_HOP_SECONDS = 0.01
SCAN_WINDOW = 4.0  # seconds


@dataclass(frozen=True)
class _Request:
    """What the caller wants scored, and how a score is to become an answer."""

    audio: "AudioInput"
    channel: int | None
    prior: float
    threshold: float | None

    def __post_init__(self) -> None:
        if not (isinstance(self.prior, Real) and 0 < self.prior < 1):
            hint = " Give a sample rate as rate=." if isinstance(self.prior, Real) and self.prior > 1000 else ""
            raise SpoofkitError(f"the prior must be between 0 and 1, not {safe_repr(self.prior)}.{hint}")
        if self.threshold is not None and not (isinstance(self.threshold, Real) and math.isfinite(self.threshold)):
            raise SpoofkitError(f"the threshold must be a finite number, not {safe_repr(self.threshold)}.")
        if self.channel is not None and not (isinstance(self.channel, Integral) and self.channel >= 0):
            raise SpoofkitError(f"the channel must be a number from 0, not {safe_repr(self.channel)}. Name one.")

    @property
    def name(self) -> str:
        return self.audio.name + ("" if self.channel is None else f" (channel {self.channel})")


def _input(file: "AudioLike | AudioInput", rate: int | None, format: str | None) -> "AudioInput":
    from spoofkit.audio.input import AudioInput

    return file if isinstance(file, AudioInput) else AudioInput(file, rate, format)


class Detector:
    """A calibrated model. It knows only the conditions and the attacks that it was trained on."""

    def __init__(
        self, model_dir: str | os.PathLike[str] = DEFAULT_MODEL, device: str = "auto", *, trust_code: bool = False
    ) -> None:
        from spoofkit.base.version import version
        from spoofkit.systems.model import load_model

        if device not in ("auto", "cpu", "cuda"):
            raise SpoofkitError(f"the device must be auto, cpu or cuda, not {safe_repr(device)}.")
        with optional_dependencies(model_dir):
            self._model = load_model(Path(model_dir), device, trust_code, full_length=True)
        self._threshold = self._model.directory.threshold
        self._trace: dict[str, Any] = {
            "attack_types": tuple(sorted(self._model.attack_types)),
            "version": version(),
            "model_sha256": self._model.directory.digest(),
        }

    @property
    def threshold(self) -> float:
        """The score above which the decision is bona fide, as set on dev. It is 0 until a model is calibrated."""
        return self._threshold

    def detect(
        self,
        file: "AudioLike",
        prior: float = 0.5,
        *,
        rate: int | None = None,
        threshold: float | None = None,
        channel: int | None = None,
        format: str | None = None,
    ) -> Detection:
        """Score a path, bytes, a binary file object, or an array of samples at `rate` Hz. Raises SpoofkitError.

        `prior` is the share of bona fide speech that you expect. `threshold` takes the place of the model's own.
        `channel` picks one, from 0. Bytes without a header need their `format`, such as "mulaw", and their `rate`.
        """
        from spoofkit.audio.recording import Recording

        request = _Request(_input(file, rate, format), channel, prior, threshold)
        warnings = list[str]()
        recording = Recording(partial(request.audio.stream, channel, warnings.append), keep=True)
        with optional_dependencies(self._model.directory):
            detection = self._detect(request, recording, warnings, needs_speech=False)
        return replace(detection, audio_sha256=request.audio.sha256())

    def embed(
        self, file: "AudioLike", *, rate: int | None = None, channel: int | None = None, format: str | None = None
    ) -> "np.ndarray":
        """Return the recording's embedding, (embedding_dim,). A fusion gives those of its members, end to end."""
        import numpy as np

        from spoofkit.audio.recording import Recording
        from spoofkit.base.console import warn_once

        request = _Request(_input(file, rate, format), channel, 0.5, None)
        with optional_dependencies(self._model.directory):
            output = self._predict(Recording(partial(request.audio.stream, channel, warn_once), keep=True))
        if not output.embeddings:
            raise SpoofkitError(
                f"{self._model.directory} has no embedding. Load an i-vector system, an SVM or a network."
            )
        return np.concatenate(output.embeddings).astype(np.float32)

    def scan(
        self,
        file: "AudioLike",
        prior: float = 0.5,
        *,
        rate: int | None = None,
        window: float = SCAN_WINDOW,
        hop: float | None = None,
        threshold: float | None = None,
        channel: int | None = None,
        format: str | None = None,
        verdict: bool = False,
    ) -> Iterator[Detection]:
        """As `detect`, for each window of `window` seconds, as the audio arrives. One starts every `hop` seconds,
        which by default is half the window. With `verdict`, one more answer follows, for the whole recording."""
        from spoofkit.audio.reader import MAX_SECONDS, MIN_SECONDS

        hop = window / 2 if hop is None else hop
        if not MIN_SECONDS <= window <= MAX_SECONDS or not MIN_HOP_SECONDS <= hop <= window:
            raise SpoofkitError(
                f"cannot scan with a window of {window} s and a hop of {hop} s. Give a window of at least "
                f"{MIN_SECONDS} s, and a hop of at least {MIN_HOP_SECONDS} s that is no longer, "
                "so that nothing goes unscored."
            )
        request = _Request(_input(file, rate, format), channel, prior, threshold)
        warnings = list[str]()
        stream = request.audio.stream_live(channel, warnings.append)
        return self._scan(request, stream, window, hop, warnings, verdict)

    def _scan(
        self, request: _Request, stream: "Stream", window: float, hop: float, warnings: list[str], verdict: bool
    ) -> Iterator[Detection]:
        from spoofkit.audio.reader import Stream
        from spoofkit.audio.recording import Recording, sliding_windows
        from spoofkit.systems.segment_aggregation import SegmentAggregator

        directory = self._model.directory
        aggregator = SegmentAggregator(
            request.name, window, hop, self._model.calibration, directory.read_typical_spoof_score()
        )
        digest = None
        for first, samples in sliding_windows(stream, window, hop):
            with optional_dependencies(directory):
                recording = Recording(partial(Stream, stream.rate, [samples]))
                detection = self._detect(request, recording, warnings, needs_speech=True)
            digest = digest or request.audio.sha256()
            end = (first + len(samples)) / stream.rate
            detection = replace(detection, start=first / stream.rate, end=end, audio_sha256=digest)
            if verdict:
                aggregator.add(detection)
            yield detection
        if verdict:
            yield replace(aggregator.verdict(warnings), audio_sha256=digest or request.audio.sha256())

    def _predict(self, recording: "Recording") -> "ModelOutput":
        from spoofkit.systems.front_end import FrontEnd

        return self._model.predict([partial(FrontEnd.extract_recording, recording=recording)])[0]

    def _findings(self, output: "ModelOutput", threshold: float) -> dict[str, dict[str, Any]]:
        """Give each kind of attack the lowest score of the members for it. A linear fusion cannot tell them apart."""
        parts = [(self._model.attack_types, output.log_odds)]
        if output.margins:
            parts = list(zip(self._model.member_attack_types, output.margins, strict=True))
        if any(len(attack_types) > 1 for attack_types, _ in parts):
            return {}
        scores: dict[str, float] = {}
        for (attack_type,), score in parts:
            scores[attack_type] = min(score, scores.get(attack_type, score))
        return {name: {"score": score, "decision": decide(score, threshold)} for name, score in scores.items()}

    def _detect(
        self, request: _Request, recording: "Recording", read_warnings: list[str], needs_speech: bool
    ) -> Detection:
        from spoofkit.audio.vad import VAD_RATE, measure_speech
        from spoofkit.systems.quality_flags import UNFAMILIAR, check_channel, check_model, check_speech, flag_names

        model = self._model
        prior = request.prior
        threshold = self._threshold if request.threshold is None else float(request.threshold)
        speech, seconds = measure_speech(recording.at(VAD_RATE))
        silent = Detection(
            request.audio.name,
            score=0.0,
            probability=prior,
            prior=prior,
            decision=SILENT,
            speech_seconds=speech,
            findings={},
            channel=request.channel,
            threshold=threshold,
            **self._trace,
        )
        flags = [*read_warnings, *check_model(model)]
        if needs_speech and not speech:  # a pause is no cause for a warning
            return replace(silent, warnings=tuple(dict.fromkeys(flags)), doubts=(NO_SPEECH, *flag_names(flags)))
        output = self._predict(recording)
        score = output.log_odds  # some authors score with one output, but their network decides by both
        members = zip(model.directory.metadata.member_names, output.margins, strict=False)
        flags += check_channel(request.name, recording, model)
        speech_flags = list(check_speech(request.name, speech, seconds))
        kinds = flag_names(flags + speech_flags)
        return replace(
            silent,
            score=score,
            probability=probability_of(score, prior),
            decision=decide(score, threshold),
            warnings=tuple(dict.fromkeys(flags if needs_speech else flags + speech_flags)),
            unfamiliar=UNFAMILIAR in kinds if model.ood_detectors else None,
            rejected_by=tuple(member for member, margin in members if decide(margin, threshold) == SPOOF),
            doubts=kinds,
            findings=self._findings(output, threshold),
        )


def load(
    model_dir: str | os.PathLike[str] = DEFAULT_MODEL, device: str = "auto", *, trust_code: bool = False
) -> Detector:
    """Open a model directory, or a pretrained model such as "pretrained:rawnet_lrpd". Raises SpoofkitError.

    The default looks for both synthetic and replayed speech, and its first use downloads 1.3 GB.
    `device` is "auto", "cpu" or "cuda".

    A model that was trained from a user's own Python file holds a copy of it, which runs only with `trust_code`.
    """
    return Detector(model_dir, device, trust_code=trust_code)
