"""Calibrating a model on dev."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.audio_digests import UNKNOWN_AUDIO, SeenAudio, audio_of
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import SystemSettings
from spoofkit.models.model_dir import ModelDir
from spoofkit.scoring.calibration import Calibration, calibrate
from spoofkit.scoring.error_rates import error_rates
from spoofkit.scoring.metrics import eer
from spoofkit.scoring.trials import Key, Scores, is_data_dir, read_key, read_own_scores, read_scores, write_scores
from spoofkit.sheets.labels import bare_id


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
    model.write_calibration(calibration, measure_dev_errors(calibration, dev_scores, key, dev_key), typical_spoof)
    write_calibrated(calibration, conversions)


def write_calibrated(calibration: Calibration, conversions: Sequence[tuple[Path, Path]]) -> None:
    for source, target in conversions:
        write_scores(target, ((name, calibration.apply(score)) for name, score in read_own_scores(source).items()))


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
