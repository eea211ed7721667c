"""Fitting a model to a user's own source: a correction, the calibration, the threshold and what is familiar."""

import math
import tempfile
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.audio.cue_tables import CUE_RATE, measure_all_cues
from spoofkit.audio.recording import Recording
from spoofkit.audio.statistics import Cues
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
from spoofkit.kaldi.datadir import AudioSource, DataDir
from spoofkit.nnet.network_settings import SCORED_TOGETHER
from spoofkit.scoring.calibration import Calibration
from spoofkit.scoring.cue_table import CUES
from spoofkit.scoring.shortcuts import LabelledCues, audit_cues
from spoofkit.systems.front_end import FeatureReader
from spoofkit.systems.model import Model, load_model
from spoofkit.systems.model_dir import ModelDir, made_now
from spoofkit.systems.model_names import locate
from spoofkit.systems.ood import OodDetector, SpectralStats
from spoofkit.systems.run_options import ModelOptions
from spoofkit.training.adapt_fitting import Adapter, folds_of
from spoofkit.training.adapt_metrics import as_text, error_metrics
from spoofkit.training.adapt_settings import DEFAULT_REJECT_SHARE, AdaptSettings

_FEWEST_OF_A_CLASS = 5
_SHORTCUT_EER = 0.25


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
    with tempfile.TemporaryDirectory() as scratch:
        data = prepare_labelled(source, Path(scratch), reading)
        is_bonafide = np.array(data.is_bonafide())
        groups = utterance_groups(data)
        _check_recordings(is_bonafide, groups["recording"], settings, source)
        outputs = predict_all(model, data, needs_embeddings=settings.learn == "true")
        measured = [_measure_recording(audio, model.top_frequency) for audio in data.audio().values()]
    spectral_stats = [stats for stats, _ in measured]

    original = _describe_original(base)
    earlier_calibration = Calibration(**original["calibration"]) if original["calibration"] else None
    identity = Calibration(scale=1.0, offset=0.0, threshold=0.0)
    adapter = Adapter(outputs, is_bonafide, list(groups.values()), settings, earlier_calibration or identity)
    all_recordings = np.arange(len(outputs))
    fit = adapter.fit(all_recordings)
    head = None if fit.penalty is None else adapter.ridge.adaptation_head(all_recordings, fit.penalty)._asdict()

    record = {
        "model": original["model"],
        "source": str(source.absolute()),
        **made_now(),
        "asked": as_dict(settings),
        "original": original,
        "learned": head is not None,
        "penalty": fit.penalty,
    }
    if head is None:
        record["not_learned_since"] = _why_not_learned(adapter)
    record |= measure_adaptation(adapter, groups, earlier_calibration, is_imported=bool(base.metadata.imported_sha256))
    record["shortcuts"] = _warn_of_shortcuts(LabelledCues([cues for _, cues in measured], is_bonafide))

    bandwidths = np.array([stats.bandwidth for stats in spectral_stats])
    bandwidth = min(float(np.median(bandwidths[is_bonafide])), model.top_frequency)
    strictest_groups = next(iter(groups.values()))
    ood_detector = OodDetector.fit(np.array([stats.spectrum for stats in spectral_stats]), strictest_groups.tolist())
    with locked(out_dir), target.replacing() as new:
        base.copy_to(new)
        new.write_adaptation(head, bandwidth, original["format_version"], record)
        new.write_calibration(fit.calibration)
        new.write_ood_statistics(ood_detector._asdict())
    return f"{as_text(record)}\nThe adapted model is {target}"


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


def _measure_recording(audio: AudioSource, top_frequency: float) -> tuple[SpectralStats, Cues]:
    recording = Recording.of(audio, keep=True)
    return SpectralStats.of(recording, top_frequency), measure_all_cues(audio, recording.at(CUE_RATE))


def _warn_of_shortcuts(recordings: LabelledCues) -> list[dict[str, Any]]:
    """Warn of each cue that tells the classes apart, and return their entries for adapted.json."""
    if recordings.is_bonafide.all():
        return []
    shortcuts = []
    for name, cue in audit_cues(recordings, reference=recordings).items():
        if not cue.separates_classes(_SHORTCUT_EER):
            continue
        title, unit = CUES[name]
        shortcut = {
            "cue": f"{title} in {unit}" if unit else title,
            "error": cue.eer,
            "bonafide": cue.typical_value(is_bonafide=True),
            "spoof": cue.typical_value(is_bonafide=False),
        }
        log.warning(
            f"the {shortcut['cue']} alone tells your classes apart, with {cue.eer:.0%} errors: it is typically "
            f"{shortcut['bonafide']} for bona fide speech, and {shortcut['spoof']} for spoofs. The model may use that "
            "and nothing else, and then the figures mean little. Record and store both classes in the same way."
        )
        shortcuts.append(shortcut)
    return shortcuts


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


def _why_not_learned(adapter: Adapter) -> str:
    if adapter.settings.learn == "false":
        return "--learn is false"
    if adapter.is_bonafide.all():
        return "there are no spoofs to learn from"
    if not adapter.can_learn:
        return "this model has no embedding to learn on"
    return "cross-validation showed no gain from a correction"


def measure_adaptation(
    adapter: Adapter, groups: dict[str, np.ndarray], calibration: Calibration | None, is_imported: bool
) -> dict[str, Any]:
    """Return the errors before and after adapting, as adapted.json records them."""
    is_bonafide = adapter.is_bonafide
    splittable = [unit for unit, labels in groups.items() if folds_of(labels, is_bonafide) is not None]
    unit = splittable[0] if splittable else "utterance"
    group_labels = groups.get(unit, np.arange(len(is_bonafide)))

    accepted_before = None
    if calibration:
        accepted_before = calibration.accepts(adapter.scores)
    elif is_imported:  # it decides by its own log odds
        accepted_before = np.array([output.log_odds > 0 for output in adapter.outputs])
    scores_after, accepted_after = adapter.cross_validated()
    return {
        "bonafide": int(is_bonafide.sum()),
        "spoof": int((~is_bonafide).sum()),
        "speakers": len(set(groups.get("speaker", ()))),
        "kept_apart": unit,
        "before": error_metrics(adapter.scores, accepted_before, is_bonafide, group_labels),
        "after": error_metrics(scores_after, accepted_after, is_bonafide, group_labels),
    }
