"""Fitting a model's calibration, threshold and summary of familiar audio to a user's own source."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from spoofkit.audio._listening import Recording
from spoofkit.base._console import log, progress, quietly
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import locked, read_json, write_json
from spoofkit.base._own_files import is_vacant
from spoofkit.base._streams import in_groups
from spoofkit.base._text_table import Table
from spoofkit.corpora._corpus import SourceOptions
from spoofkit.corpora._prepare import prepare_labelled
from spoofkit.nnet._network_settings import SCORED_TOGETHER
from spoofkit.scoring._calibration import Calibration, calibrate
from spoofkit.systems import _store
from spoofkit.systems._familiarity import Excerpt, Familiarity
from spoofkit.systems._frontend import FeatureReader
from spoofkit.systems._locating import locate
from spoofkit.systems._model import Model, load_model
from spoofkit.systems._run_options import ModelOptions

_FEWEST_OF_A_CLASS = 5
_FOLDS = 10
_Fit = Callable[[np.ndarray, np.ndarray], Calibration]


def adapt(
    folder: Path, source: Path, target: Path, reject_share: float, options: ModelOptions, reading: SourceOptions
) -> str:
    """Returns what to print."""
    folder = locate(folder)
    if target.resolve().is_relative_to(folder.resolve()) or folder.resolve().is_relative_to(target.resolve()):
        raise SpoofkitError(f"{target} would overwrite part of {folder}. Name another folder.")
    if _store.ADAPTED not in _store.model_files(target) and not is_vacant(target):
        raise SpoofkitError(f"{target} exists, and is neither empty nor an adapted model. Name a new folder.")
    model = load_model(folder, options.device, options.trust_code, hears_all=True)
    with tempfile.TemporaryDirectory() as scratch:
        data = prepare_labelled(source, Path(scratch), reading)
        is_bonafide = np.array(data.is_bonafide())
        fit = _method(model, is_bonafide, reject_share, source)
        reader, speakers = FeatureReader(data), data.talkers()
        groups = in_groups(data.utterances, SCORED_TOGETHER)
        heard = ([reader.utterance(name, model.hears_twice) for name in group] for group in groups)
        scored = (score for group in heard for score in model.scores(group, raw=True))
        scores = np.array(list(progress(scored, "scoring", len(is_bonafide))))
        excerpts = [Excerpt.of(Recording.of(audio), model.top_frequency) for audio in data.audio().values()]

    calibration = fit(scores, is_bonafide)
    bandwidth = float(
        np.median([excerpt.bandwidth for excerpt, side in zip(excerpts, is_bonafide, strict=True) if side])
    )
    with locked(target), _store.writing_model(target) as new:
        _store.copy_model(folder, new)
        description = read_json(new / _store.DESCRIPTION) | {"bandwidth": min(bandwidth, model.top_frequency)}
        write_json(new / _store.DESCRIPTION, description)
        _store.write_calibration(new, calibration._asdict())
        Familiarity.fit(np.array([excerpt.spectrum for excerpt in excerpts]), speakers).write(new)
        counts = {"bonafide": int(is_bonafide.sum()), "spoof": int((~is_bonafide).sum())}
        write_json(new / _store.ADAPTED, {"model": str(folder.absolute()), "source": str(source.absolute()), **counts})

    rows = {"Before": _decisions(model.calibration, scores)} if model.calibration else {}
    rows["After"] = _cross_validated(fit, scores, is_bonafide, speakers)
    return _errors_text(rows, is_bonafide) + f"\nThe adapted model is {target}"


def _method(model: Model, is_bonafide: np.ndarray, reject_share: float, source: Path) -> _Fit:
    bonafide, spoofs = int(is_bonafide.sum()), int((~is_bonafide).sum())
    if bonafide < _FEWEST_OF_A_CLASS or 0 < spoofs < _FEWEST_OF_A_CLASS:
        raise SpoofkitError(
            f"{source} has {bonafide} bona fide and {spoofs} spoofed recordings. Give at least {_FEWEST_OF_A_CLASS} of "
            "each class, or of bona fide speech alone; a few dozen are better."
        )
    if spoofs:
        return calibrate
    if reject_share * (bonafide + 1) < 1:
        log.warning(
            f"{bonafide} recordings cannot show a share of {reject_share:.1%}, so about {1 / (bonafide + 1):.1%} "
            f"will be rejected. Give {math.ceil(1 / reject_share) - 1} or more."
        )
    earlier = model.calibration or Calibration(1.0, 0.0, 0.0)

    def shifted(scores: np.ndarray, _: np.ndarray) -> Calibration:
        """Nothing shows the slope, so it stays. Of new recordings, k in n + 1 fall below the kth lowest of n."""
        lowest_accepted = float(np.quantile(scores, reject_share, method="weibull"))
        limit = math.log(len(scores) + 1)
        return Calibration(earlier.scale, -earlier.scale * lowest_accepted, 0.0, -limit, min(limit, earlier.highest))

    return shifted


def _decisions(calibration: Calibration, scores: np.ndarray) -> np.ndarray:
    return np.array([calibration.apply(score) > calibration.threshold for score in scores], bool)


def _cross_validated(fit: _Fit, scores: np.ndarray, is_bonafide: np.ndarray, speakers: list[str]) -> np.ndarray:
    """Each recording's decision by a fit that saw neither it nor, where there are enough of them, its speaker."""
    by_speaker = np.unique(speakers, return_inverse=True)[1] % _FOLDS
    by_recording = np.argsort(np.argsort(is_bonafide, kind="stable")) % _FOLDS
    leaves_enough = all(set(is_bonafide[by_speaker != fold]) == set(is_bonafide) for fold in set(by_speaker))
    folds = by_speaker if leaves_enough and len(set(speakers)) < len(speakers) else by_recording
    accepted = np.zeros(len(scores), bool)
    with quietly():
        for held_out in (folds == fold for fold in set(folds)):
            accepted[held_out] = _decisions(fit(scores[~held_out], is_bonafide[~held_out]), scores[held_out])
    return accepted


def _errors_text(rows: dict[str, np.ndarray], is_bonafide: np.ndarray) -> str:
    def share(errors: np.ndarray) -> str:
        return f"{100 * errors.mean():.1f} % ({errors.sum()} of {len(errors)})" if len(errors) else "not known"

    cells = [[name, share(~passed[is_bonafide]), share(passed[~is_bonafide])] for name, passed in rows.items()]
    lines = [Table("Errors at the threshold", ["", "Bona fide rejected", "Spoofs accepted"], cells).as_text()]
    lines.append("After is cross-validated: each recording is judged by a fit that left it out.")
    if is_bonafide.all():
        lines.append("Without spoofs, nothing shows how many will be accepted, and the probabilities are rough.")
    return "\n".join(lines)
