"""Scoring recordings with a trained model."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from spoofkit.base.errors import SpoofkitError, optional_dependencies, safe_repr
from spoofkit.detection.answer import NO_SPEECH, TOO_SHORT, Detection
from spoofkit.detection.request import MIN_HOP_SECONDS, WINDOW_SECONDS, Request
from spoofkit.models.run_options import PRECISIONS
from spoofkit.pretrained.names import locate
from spoofkit.pretrained.table import DEFAULT, PREFIX

if TYPE_CHECKING:  # these need NumPy, which `import spoofkit` does not wait for
    import numpy as np

    from spoofkit.audio.input import AudioInput, AudioLike
    from spoofkit.detection.model_card import ModelCard
    from spoofkit.detection.rule import ScoredChannel

DEFAULT_MODEL = PREFIX + DEFAULT


def _input(file: "AudioLike | AudioInput", rate: int | None, format: str | None) -> "AudioInput":
    from spoofkit.audio.input import AudioInput

    return file if isinstance(file, AudioInput) else AudioInput(file, rate, format)


class Detector:
    """A calibrated model. It knows only the conditions and the attacks that it was trained on."""

    def __init__(
        self,
        model_dir: str | os.PathLike[str] = DEFAULT_MODEL,
        device: str = "auto",
        *,
        trust_code: bool = False,
        precision: str = "auto",
        workers: int | None = None,
        threads: int = 0,
    ) -> None:
        from spoofkit.detection.judge import Judge
        from spoofkit.detection.model_card import model_card
        from spoofkit.detection.rule import Rule
        from spoofkit.models.model import load_model

        if device not in ("auto", "cpu", "cuda"):
            raise SpoofkitError(f"the device must be auto, cpu or cuda, not {safe_repr(device)}.")
        if precision not in PRECISIONS:
            raise SpoofkitError(f"the precision must be one of {', '.join(PRECISIONS)}, not {safe_repr(precision)}.")
        for name, count in {"workers": 0 if workers is None else workers, "threads": threads}.items():
            if not (isinstance(count, int) and count >= 0):
                raise SpoofkitError(f"{name} must be a whole number from 0, not {safe_repr(count)}.")
        if workers and threads:
            raise SpoofkitError("the work is done either by workers or by threads. Give one of the two.")
        with optional_dependencies(model_dir):
            self._model = load_model(locate(model_dir), device, trust_code, full_length=True, precision=precision)
        self._card = model_card(self._model)  # it refuses a model that has no threshold
        self._judge = Judge(self._model, workers=workers, threads=threads)
        self._rule = Rule.of(self._model, self._model.calibration)

    @property
    def threshold(self) -> float:
        """The score above which the decision is bona fide, as set on dev. It is 0 until a model is calibrated."""
        return self._rule.threshold

    @property
    def card(self) -> "ModelCard":
        """What the model is: its `name`, `sha256`, `attack_types` and `error_rates`, and whether it `is_calibrated`."""
        return self._card

    def detect(
        self,
        file: "AudioLike | AudioInput",
        prior: float = 0.5,
        *,
        rate: int | None = None,
        threshold: float | None = None,
        channel: int | None = None,
        format: str | None = None,
    ) -> Detection:
        """Judge the speech of a path, bytes, a binary file object, or an array at `rate` Hz. Raises SpoofkitError.

        `prior` is the share of bona fide speech that you expect. `threshold` takes the place of the model's own.
        `channel` picks one, from 0; otherwise the worst decides. Bytes without a header need their `format`, such as
        "mulaw", and their `rate`.
        """
        audio = _input(file, rate, format)
        request = Request(prior, threshold, channel)
        with optional_dependencies(self._model.directory):
            return self._answer(request, *self._judge.judge(audio, channel))

    def detect_many(
        self,
        files: Iterable["AudioLike"],
        prior: float = 0.5,
        *,
        rate: int | None = None,
        threshold: float | None = None,
        channel: int | None = None,
        format: str | None = None,
    ) -> Iterator[Detection | SpoofkitError]:
        """Yield what `detect` would return or raise for each file, in their order.

        Workers read ahead, and recordings share batches, so this keeps a GPU busy. Memory does not grow with the list.
        """
        if isinstance(files, str | bytes | os.PathLike):
            raise SpoofkitError("detect_many takes a list of recordings. For one, call detect.")
        request = Request(prior, threshold, channel)

        def opened(file: "AudioLike") -> "tuple[AudioInput, int | None] | SpoofkitError":
            try:
                audio = _input(file, rate, format)
                return audio, audio.listed_channel if channel is None else channel
            except SpoofkitError as error:
                return error

        return self._detect_many(map(opened, files), request)

    def _detect_many(
        self, recordings: "Iterable[tuple[AudioInput, int | None] | SpoofkitError]", request: Request
    ) -> Iterator[Detection | SpoofkitError]:
        with optional_dependencies(self._model.directory):
            for judged in self._judge.judge_many(recordings):
                yield judged if isinstance(judged, SpoofkitError) else self._answer(request, *judged)

    def embed(
        self, file: "AudioLike", *, rate: int | None = None, channel: int | None = None, format: str | None = None
    ) -> "np.ndarray":
        """Return the recording's embedding, (embedding_dim,). A fusion gives those of its members, end to end."""
        import numpy as np

        from spoofkit.audio.recording import Recording
        from spoofkit.base.console import warn_once
        from spoofkit.models.front_end import WholeRecording

        read = partial(_input(file, rate, format).stream, Request(channel=channel).channel, warn_once)
        with optional_dependencies(self._model.directory):
            (output,) = self._model.predict([self._model.extractor(WholeRecording(Recording(read, keep=True)), iter)])
        if not output.embeddings:
            raise SpoofkitError(
                f"{self._model.directory} has no embedding. Load an i-vector system, an SVM or a network."
            )
        return np.concatenate(output.embeddings).astype(np.float32)

    def scan(
        self,
        file: "AudioLike | AudioInput",
        prior: float = 0.5,
        *,
        rate: int | None = None,
        window: float = WINDOW_SECONDS,
        hop: float | None = None,
        threshold: float | None = None,
        channel: int | None = None,
        format: str | None = None,
        verdict: bool = False,
    ) -> Iterator[Detection]:
        """As `detect`, for each window of `window` seconds, as the audio arrives. One starts every `hop` seconds,
        which by default is half the window. With `verdict`, the answer of `detect` follows, and the windows of a pipe
        carry the answer `so_far`."""
        from spoofkit.audio.reader import MAX_SECONDS, MIN_SECONDS

        hop = window / 2 if hop is None else hop
        if not MIN_SECONDS <= window <= MAX_SECONDS or not MIN_HOP_SECONDS <= hop <= window:
            raise SpoofkitError(
                f"cannot scan with a window of {window} s and a hop of {hop} s. Give a window of at least "
                f"{MIN_SECONDS} s, and a hop of at least {MIN_HOP_SECONDS} s that is no longer, "
                "so that nothing goes unscored."
            )
        return self._scan(_input(file, rate, format), Request(prior, threshold, channel), window, hop, verdict)

    def _scan(
        self, audio: "AudioInput", request: Request, window: float, hop: float, verdict: bool
    ) -> Iterator[Detection]:
        from spoofkit.detection.scanning import Scan

        digest = None
        is_watched = verdict and audio.is_live
        scan = Scan(self._judge, audio, request.channel, window, hop)
        with optional_dependencies(self._model.directory):
            for scored in scan.windows():
                digest = digest or audio.sha256()
                answer = self._answer(request, audio, [scored], digest)
                # A pause is no cause for a warning.
                warnings = [
                    words for words in answer.warnings if getattr(words, "kind", "") not in (NO_SPEECH, TOO_SHORT)
                ]
                start, end = scored.span
                so_far = self._so_far(request, scan.so_far(end)) if is_watched else None
                yield replace(answer, start=start, end=end, passages=None, warnings=tuple(warnings), so_far=so_far)
            if verdict:
                yield self._answer(request, audio, scan.finish(), digest or audio.sha256())

    def _worst_answer(self, request: Request, channels: Sequence["ScoredChannel"], is_final: bool = True) -> Detection:
        from spoofkit.detection.rule import worst_of

        rule = self._rule.at_threshold(request.threshold)
        return worst_of([rule.answer(channel, request.prior, is_final) for channel in channels])

    def _so_far(self, request: Request, channels: Sequence["ScoredChannel"]) -> dict[str, Any]:
        answer = self._worst_answer(request, channels, is_final=False).as_dict()
        return {name: answer[name] for name in ("outcome", "score", "doubts", "passages")}

    def _answer(
        self, request: Request, audio: "AudioInput", channels: Sequence["ScoredChannel"], audio_sha256: str | None
    ) -> Detection:
        answer = self._worst_answer(request, channels)
        several = f"{audio.name} has channels that differ. Each was judged alone, and the worst decides."
        return replace(
            answer,
            file=audio.name,
            warnings=(several, *answer.warnings) if len(channels) > 1 else answer.warnings,
            attack_types=self._card.attack_types,
            version=self._card.version,
            model_sha256=self._card.sha256,
            audio_sha256=audio_sha256,
        )


def load(
    model_dir: str | os.PathLike[str] = DEFAULT_MODEL,
    device: str = "auto",
    *,
    trust_code: bool = False,
    precision: str = "auto",
    workers: int | None = None,
    threads: int = 0,
) -> Detector:
    """Open a model directory, or a pretrained model such as "pretrained:rawnet_lrpd". Raises SpoofkitError.

    The default looks for both synthetic and replayed speech, and its first use downloads 1.3 GB.
    `device` is "auto", "cpu" or "cuda", and `precision` is "auto", "float32", "tf32" or "float16". For many files or a
    long recording, `workers` processes decode and extract ahead of the device. By default there is about one a core.
    A server gives `threads` instead: all calls then take turns in that many, a segment at a time, and share batches.

    A model that was trained from a user's own Python file holds a copy of it, which runs only with `trust_code`.
    """
    return Detector(model_dir, device, trust_code=trust_code, precision=precision, workers=workers, threads=threads)
