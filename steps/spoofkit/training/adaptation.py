"""Fitting a model to a user's own source: a correction, the calibration, the threshold and what is familiar."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.backends.backend import ModelOutput
from spoofkit.base.atomic_dir import is_empty_dir
from spoofkit.base.console import log, progress
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked
from spoofkit.base.options import as_dict
from spoofkit.base.streams import split_into_batches
from spoofkit.corpora.corpus import CorpusSet, SourceOptions
from spoofkit.corpora.groups import split_groups
from spoofkit.corpora.prepare import prepare_labelled
from spoofkit.kaldi.datadir import DataDir
from spoofkit.nnet.network_settings import SCORED_TOGETHER
from spoofkit.scoring.calibration import Calibration
from spoofkit.scoring.metrics import eer
from spoofkit.systems.front_end import FeatureReader
from spoofkit.systems.model import Model, load_model
from spoofkit.systems.model_dir import ModelDir, made_now
from spoofkit.systems.model_names import locate
from spoofkit.systems.ood import OodDetector
from spoofkit.systems.run_options import ModelOptions
from spoofkit.training.adapt_fitting import IDENTITY, Adapter, folds_of
from spoofkit.training.adapt_metrics import as_text, error_metrics
from spoofkit.training.adapt_settings import DEFAULT_REJECT_SHARE, AdaptSettings
from spoofkit.training.adapt_shortcuts import find_shortcuts, lasting_doubts, level_or_silence_differ, measure_recording
from spoofkit.training.calibrating import typical_spoof_score

_FEWEST_OF_A_CLASS = 5


def adapt(
    folder: Path, source: Path, out_dir: Path, settings: AdaptSettings, options: ModelOptions, reading: SourceOptions
) -> str:
    """Write the adapted model to `out_dir`, and return a summary to print."""
    target = ModelDir.for_writing(out_dir)
    base = ModelDir(locate(folder))
    if target.overlaps(base):
        raise SpoofkitError(f"{target} would overwrite part of {base}. Name another folder.")
    if not target.is_adapted and not is_empty_dir(out_dir):
        raise SpoofkitError(f"{target} exists, and is neither empty nor an adapted model. Name a new folder.")

    model = load_model(base.path, options.device, options.trust_code, full_length=True)
    original = _describe_original(base)
    earlier = Calibration(**original["calibration"]) if original["calibration"] else None
    with tempfile.TemporaryDirectory() as scratch:
        data = prepare_labelled(source, Path(scratch), reading)
        is_bonafide = np.array(data.is_bonafide())
        groups = utterance_groups(data)
        _check_recordings(is_bonafide, groups["recording"], settings, source)
        facts = [measure_recording(audio, model.top_frequency) for audio in data.audio().values()]
        model.use_speech_only(False)
        ignores_level = all(front_end.settings.speech_only for front_end in model.front_ends())
        outputs = predict_all(model, data, needs_embeddings=settings.learn == "true")
        is_imported = bool(base.metadata.imported_sha256)
        if not earlier and is_imported and all(output.score == output.log_odds for output in outputs):
            earlier = IDENTITY
        adapter = Adapter(outputs, is_bonafide, list(groups.values()), settings, earlier)
        if not ignores_level:
            adapter = _blind_to_level(adapter, model, data, level_or_silence_differ(facts, is_bonafide))
    is_speech_only = adapter.outputs is not outputs
    fit = adapter.final_fit
    head = None
    if fit.penalty is not None:
        head = adapter.ridge.adaptation_head(np.arange(len(outputs)), fit.penalty)._asdict()
    shortcuts = find_shortcuts(facts, is_bonafide, is_speech_only or ignores_level)
    record = {
        "model": original["model"],
        "source": str(source.absolute()),
        **made_now(),
        "asked": as_dict(settings),
        "original": original,
        "learned": head is not None,
        "penalty": fit.penalty,
        "keeps_threshold": fit.keeps_threshold,
        "speech_only": is_speech_only,
        **measure_adaptation(adapter, groups, outputs, earlier, is_imported),
        "shortcuts": shortcuts,
        "doubts": lasting_doubts(shortcuts, adapter.cross_validated[0], is_bonafide),
    }
    if head is None:
        record["not_learned_since"] = _why_not_learned(adapter, settings)
    for reason in record["doubts"].values():
        log.warning(f"every answer of this model will be inconclusive, since {reason}")

    spectral_stats = [recording.spectral_stats for recording in facts]
    bandwidths = np.array([stats.bandwidth for stats in spectral_stats])
    bandwidth = min(float(np.median(bandwidths[is_bonafide])), model.top_frequency)
    strictest_groups = next(iter(groups.values()))
    ood_detector = OodDetector.fit(np.array([stats.spectrum for stats in spectral_stats]), strictest_groups.tolist())
    with locked(out_dir), target.replacing() as new:
        base.copy_to(new)
        new.write_adaptation(head, bandwidth, record)
        new.write_calibration(
            fit.calibration, typical_spoof=typical_spoof_score(fit.calibration, fit.scores, is_bonafide)
        )
        new.write_ood_statistics(ood_detector._asdict())
    return f"{as_text(record)}\nThe adapted model is {target}"


def _blind_to_level(adapter: Adapter, model: Model, data: DataDir, classes_differ: bool) -> Adapter:
    """Return an adapter that can learn neither the level nor the silence at the ends.

    A correction is only ever learned on the speech alone, at one level, and the adapted model then scores so too.
    Without a correction the model may keep its own input, unless those cues differ between the classes.
    """
    uncorrected = replace(adapter, settings=replace(adapter.settings, learn="false"))
    if not classes_differ and not adapter.can_learn:
        return adapter
    model.use_speech_only(True)
    on_speech = replace(adapter, outputs=predict_all(model, data), earlier=None)
    if classes_differ or adapter.settings.learn == "true":
        return on_speech
    if on_speech.final_fit.penalty is None:
        return uncorrected
    before, after = (eer(candidate.cross_validated[0], adapter.is_bonafide) for candidate in (uncorrected, on_speech))
    return on_speech if after < before else uncorrected


def utterance_groups(data: DataDir) -> dict[str, np.ndarray]:
    """Return each utterance's `speaker`, if any are known, and its `recording`. Both are (utterances,)."""
    tables = {name: data.table(name) for name in data.table_names()}
    pairs = zip(data.utterances, data.talkers(), strict=True)
    tables["utt2talker"] = {name: speaker for name, speaker in pairs if speaker != name}
    units = split_groups(CorpusSet("", "", tables, {}))
    return {unit: np.array([groups[name] for name in data.utterances]) for unit, groups in units.items() if groups}


def _check_recordings(is_bonafide: np.ndarray, recordings: np.ndarray, settings: AdaptSettings, source: Path) -> None:
    bonafide_count = int(is_bonafide.sum())
    spoof_count = len(is_bonafide) - bonafide_count
    if bonafide_count < _FEWEST_OF_A_CLASS or 0 < spoof_count < _FEWEST_OF_A_CLASS:
        raise SpoofkitError(
            f"{source} has {bonafide_count} bona fide and {spoof_count} spoofed recordings. Give at least "
            f"{_FEWEST_OF_A_CLASS} of each class, or of bona fide speech alone; a few dozen are better."
        )
    if not spoof_count and (settings.accept_share or settings.learn == "true"):
        raise SpoofkitError(f"{source} has no spoofs, which --accept-share and --learn=true need. Add some.")

    if settings.accept_share:
        _warn_if_too_few(spoof_count, settings.accept_share, "accepted")
    elif settings.reject_share or not spoof_count:
        _warn_if_too_few(bonafide_count, settings.reject_share or DEFAULT_REJECT_SHARE, "rejected")
    if folds_of(recordings, is_bonafide) is None:
        log.warning(
            f"a class of {source} is all parts of one recording, so the figures are far too good. Add recordings."
        )


def _warn_if_too_few(count: int, share: float, error_name: str) -> None:
    if share * (count + 1) < 1:
        log.warning(
            f"{count} recordings cannot show a share of {share:.1%}, so about {1 / (count + 1):.1%} will be "
            f"{error_name}. Give {math.ceil(1 / share) - 1} or more."
        )


def predict_all(model: Model, data: DataDir, needs_embeddings: bool = False) -> list[ModelOutput]:
    """Score every utterance, without any earlier adaptation."""
    reader = FeatureReader(data)
    batches = split_into_batches(data.utterances, SCORED_TOGETHER)
    by_batch = (model.predict_base([reader.utterance(name, model.reuses_audio) for name in batch]) for batch in batches)
    outputs = []
    for output in progress(chain.from_iterable(by_batch), "scoring", len(data.utterances)):
        if needs_embeddings and not output.embeddings:
            raise SpoofkitError(f"{model.directory} has no embedding, so it cannot learn. Leave --learn out.")
        outputs.append(output)
    return outputs


def _describe_original(model: ModelDir) -> dict[str, Any]:
    """Return what adapting replaces, as it was before any adapting."""
    earlier = model.read_adaptation_record()
    if earlier.get("original"):
        return earlier["original"]
    return {
        "model": earlier.get("model", str(model.path.absolute())),  # earlier releases recorded only this
        "format_version": model.format_version,
        "calibration": None if model.has_adaptation_head else model.calibration_values,
    }


def _why_not_learned(adapter: Adapter, settings: AdaptSettings) -> str:
    if settings.learn == "false":
        return "--learn is false"
    if adapter.is_bonafide.all():
        return "there are no spoofs to learn from"
    if not adapter.outputs[0].embeddings:
        return "this model has no embedding to learn on"
    return "cross-validation showed no gain from a correction"


def measure_adaptation(
    adapter: Adapter,
    groups: dict[str, np.ndarray],
    before: Sequence[ModelOutput],
    calibration: Calibration | None,
    is_imported: bool,
) -> dict[str, Any]:
    """Return the errors before and after adapting, as adapted.json records them."""
    is_bonafide = adapter.is_bonafide
    splittable = [unit for unit, labels in groups.items() if folds_of(labels, is_bonafide) is not None]
    unit = splittable[0] if splittable else "utterance"
    group_labels = groups.get(unit, np.arange(len(is_bonafide)))

    scores_before = np.array([output.score for output in before])
    accepted_before = None
    if calibration:
        accepted_before = calibration.accepts(scores_before)
    elif is_imported:  # it decides by its own log odds
        accepted_before = np.array([output.log_odds > 0 for output in before])
    scores_after, accepted_after = adapter.cross_validated
    return {
        "bonafide": int(is_bonafide.sum()),
        "spoof": int((~is_bonafide).sum()),
        "speakers": len(set(groups.get("speaker", ()))),
        "kept_apart": unit,
        "before": error_metrics(scores_before, accepted_before, is_bonafide, group_labels),
        "after": error_metrics(scores_after, accepted_after, is_bonafide, group_labels),
    }
