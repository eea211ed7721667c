"""Calibrating a model on dev."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.audio_digests import UNKNOWN_AUDIO, SeenAudio, audio_of
from spoofkit.kaldi.archives import archive_writer, read_archive
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import SystemSettings
from spoofkit.models.model_dir import ModelDir, frame_file
from spoofkit.scoring.calibration import Calibration, calibrate
from spoofkit.scoring.error_rates import error_rates
from spoofkit.scoring.frame_files import TimeKey, read_frame_scores
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.trials import Key, Scores, is_data_dir, read_key, read_own_scores, read_scores, write_scores
from spoofkit.sheets.labels import bare_id

_MOMENTS = 20_000  # of each class


def calibrate_model(
    folder: Path, dev_key: Path, raw_dev: Path, conversions: Sequence[tuple[Path, Path]], keep: bool = False
) -> None:
    """Fit a calibration on raw dev scores, and store it. Then convert each file of raw scores to a calibrated one.

    With `keep`, a stored calibration stays if the fit gives the same line.
    """
    model = ModelDir(folder)
    min_bpcer = model.config[SystemSettings].least_rejected
    scores = read_scores(raw_dev)
    key = read_key(dev_key, scored=scores)
    dev_scores = key.align(scores, raw_dev)

    calibration = calibrate(dev_scores, key.is_bonafide).with_llr_bounds(*count_independent_trials(key, dev_key))
    calibration = calibration.with_min_bpcer(min_bpcer, dev_scores[key.is_bonafide])
    if keep:
        calibration = prefer_stored(calibration, model)
    typical_spoof = typical_spoof_score(calibration, dev_scores, key.is_bonafide)
    model.add_seen_audio(audio_of_key(dev_key))
    dev_errors = measure_dev_errors(calibration, dev_scores, key, dev_key)
    of_frames = _calibrate_frames(model, dev_key, raw_dev) if model.scores_frames else None
    model.write_calibration(calibration, dev_errors, typical_spoof, of_frames=of_frames)
    write_calibrated(model, conversions)


def _calibrate_frames(model: ModelDir, dev_key: Path, raw_dev: Path) -> Calibration | None:
    """Fit on moments that are evenly spread over dev's labelled time.

    The threshold misjudges the fewest seconds of dev. That of the range EER would spread each passage over the speech
    round it, since little of the time is spoofed.
    """
    folder = dev_key if dev_key.is_dir() else dev_key.parent
    path = frame_file(raw_dev)
    if not (is_data_dir(dev_key) and (folder / "utt2spk").is_file() and path.is_file()):
        log.warning(f"the frames' scores stay uncalibrated, since that needs dev's data directory and {path}")
        return None
    _, trials = TimeKey.of_data(DataDir(folder)).match(read_frame_scores(path), model.metadata.frame_shift or 0.0, path)
    pieces = trials.ranges()
    by_class = []
    for seconds in (pieces.bonafide, pieces.spoof):
        sums = np.cumsum(seconds, dtype=np.float64)
        by_class.append(pieces.scores[np.searchsorted(sums, (np.arange(_MOMENTS) + 0.5) * sums[-1] / _MOMENTS)])
    fitted = calibrate(np.concatenate(by_class).astype(np.float64), np.arange(2 * _MOMENTS) < _MOMENTS)
    bonafide_seconds, spoof_seconds = trials.class_seconds.sum(axis=1)
    return Calibration(fitted.scale, fitted.offset, threshold=math.log(spoof_seconds / bonafide_seconds))


def write_calibrated(model: ModelDir, conversions: Sequence[tuple[Path, Path]]) -> None:
    """Convert each file of raw scores, and any frames' scores beside it."""
    calibration = model.calibration
    of_frames = model.frame_calibration
    assert calibration
    for source, target in conversions:
        write_scores(target, ((name, calibration.apply(score)) for name, score in read_own_scores(source).items()))
        if model.scores_frames and frame_file(source).is_file():
            with archive_writer(frame_file(target)) as write:
                for name, frames in read_archive(frame_file(source)):
                    write(name, of_frames.linear(frames) if of_frames else frames)


def as_llrs(path: Path, scores: Scores) -> Scores:
    """Return the scores of a file as log-likelihood ratios. A file outside a model directory is taken at its word."""
    place = path.resolve().parent
    is_raw = place.match("scores/raw")
    model = ModelDir(place.parents[is_raw]) if is_raw or place.name == "scores" else None
    if not model or not model.exists():
        return scores
    if not model.is_calibrated or not model.calibration:
        raise SpoofkitError(
            f"{path} is not calibrated, and this challenge's actDCF and Cllr take scores for log-likelihood ratios. "
            f"Calibrate {model} on dev (local/calibrate.py), or give --raw if only the EER and minDCF matter."
        )
    if not is_raw:
        return scores
    log.info(f"{path} holds raw scores, so the model's calibration is applied to them")
    return {name: model.calibration.apply(score) for name, score in scores.items()}


def audio_of_key(key_path: Path) -> SeenAudio:
    """A protocol, or a folder of labels alone, does not tell what the audio was."""
    folder = key_path if key_path.is_dir() else key_path.parent
    return audio_of(DataDir(folder)) if is_data_dir(key_path) and (folder / "utt2spk").is_file() else UNKNOWN_AUDIO


def typical_spoof_score(calibration: Calibration, raw_scores: np.ndarray, is_bonafide: np.ndarray) -> float | None:
    """Return the spoofs' median score before the soft clipping. It tells how short a passage a verdict can show."""
    return None if is_bonafide.all() else round(float(calibration.linear(np.median(raw_scores[~is_bonafide]))), 2)


def measure_dev_errors(calibration: Calibration, raw_scores: np.ndarray, key: Key, key_path: Path) -> dict[str, Any]:
    """Return the counts and the error rates that calibration.json records. The scores are in the key's order."""
    return {
        "bonafide": int(key.is_bonafide.sum()),
        "spoof": int((~key.is_bonafide).sum()),
        "copies": len(raw_scores) - sum(count_independent_trials(key, key_path)),
        "eer": eer(raw_scores, key.is_bonafide),
        **error_rates(calibration.accepts(raw_scores), key.is_bonafide),
    }


def count_independent_trials(key: Key, key_path: Path) -> tuple[int, int]:
    """Count the bona fide and the spoofed trials. The augmented copies of a recording count once."""
    originals = np.array(key.ids)
    if (key_path / "utt2uniq").is_file():
        original_of = {bare_id(name): original for name, original in DataDir(key_path).table("utt2uniq").items()}
        originals = np.array([original_of.get(name, name) for name in key.ids])
    return len(set(originals[key.is_bonafide])), len(set(originals[~key.is_bonafide]))


def prefer_stored(calibration: Calibration, model: ModelDir) -> Calibration:
    """Return the model's own calibration if it is the same line, so that one without LLR bounds keeps its scores."""

    def line(candidate: Calibration) -> list[float]:
        return [candidate.scale, candidate.offset, candidate.undo_soft_clip(candidate.threshold)]

    stored = model.calibration
    return stored if stored and np.allclose(line(stored), line(calibration), atol=1e-3) else calibration
