"""Fitting a model to a user's own source: a correction, the calibration, the threshold and what is familiar."""

import math
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.audio._listening import Recording
from spoofkit.audio._measures import measure_cues
from spoofkit.audio._reader import file_format
from spoofkit.backends._backend import Heard
from spoofkit.base._console import log, progress
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import locked, read_json, write_json
from spoofkit.base._options import as_dict
from spoofkit.base._own_files import is_vacant
from spoofkit.base._streams import in_groups
from spoofkit.base._tensors import save_arrays
from spoofkit.corpora._corpus import CorpusSet, SourceOptions
from spoofkit.corpora._kinship import units_to_keep_whole
from spoofkit.corpora._prepare import prepare_labelled
from spoofkit.jobs._digests import digest_of
from spoofkit.kaldi._datadir import AudioSource, DataDir
from spoofkit.nnet._network_settings import SCORED_TOGETHER
from spoofkit.scoring._calibration import Calibration
from spoofkit.systems import _store
from spoofkit.systems._familiarity import Excerpt, Familiarity
from spoofkit.systems._frontend import FeatureReader
from spoofkit.systems._locating import locate
from spoofkit.systems._model import Model, load_model
from spoofkit.systems._run_options import ModelOptions
from spoofkit.training._adapt_figures import as_text, figures
from spoofkit.training._adapt_fitting import Adapter, folds_of
from spoofkit.training._adapt_settings import DEFAULT_REJECT_SHARE, AdaptSettings
from spoofkit.training._shortcuts import separating_cues

_FEWEST_OF_A_CLASS = 5
_CUE_RATE = 16000


def adapt(
    folder: Path, source: Path, target: Path, settings: AdaptSettings, options: ModelOptions, reading: SourceOptions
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
        is_bonafide, groups = np.array(data.is_bonafide()), groups_of(data)
        _check(is_bonafide, groups["recording"], settings, source)
        heard = hear(model, data, settings.learn == "true")
        excerpts, cues = zip(*(_measured(audio, model.top_frequency) for audio in data.audio().values()), strict=True)

    original = _original(model)
    calibration = Calibration(**original["calibration"]) if original["calibration"] else None
    adapter = Adapter(heard, is_bonafide, list(groups.values()), settings, calibration or Calibration(1.0, 0.0, 0.0))
    everything = np.arange(len(heard))
    fit = adapter.fit(everything)
    record = {
        "model": original["model"],
        "source": str(source.absolute()),
        **_store.made_now(),
        "asked": as_dict(settings),
        "original": original,
    }
    record |= {"learned": fit.penalty is not None, "penalty": fit.penalty}
    record |= {} if record["learned"] else {"not_learned_since": _why_not_learned(adapter)}
    record |= measure(adapter, groups, calibration, _store.IMPORTED in model.description)
    record["shortcuts"] = list(separating_cues({name: [each[name] for each in cues] for name in cues[0]}, is_bonafide))
    for found in record["shortcuts"]:
        log.warning(
            f"the {found['cue']} alone tells your classes apart, with {found['error']:.0%} errors: it is typically "
            f"{found['bonafide']} for bona fide speech, and {found['spoof']} for spoofs. The model may use that and "
            "nothing else, and then the figures mean little. Record and store both classes in the same way."
        )

    bandwidth = float(np.median(np.array([each.bandwidth for each in excerpts])[is_bonafide]))
    with locked(target), _store.writing_model(target) as new:
        _store.copy_model(folder, new)
        description = read_json(new / _store.DESCRIPTION) | {"bandwidth": min(bandwidth, model.top_frequency)}
        description["format_version"] = original["format_version"]
        if description.pop(_store.CORRECTED, None):
            (new / _store.CORRECTION).unlink()
        if fit.penalty is not None:
            save_arrays(new / _store.CORRECTION, adapter.ridge.correction(everything, fit.penalty)._asdict())
            description |= {"format_version": 2, _store.CORRECTED: digest_of(new / _store.CORRECTION)}
        write_json(new / _store.DESCRIPTION, description)
        _store.write_calibration(new, fit.calibration._asdict())
        Familiarity.fit(np.array([each.spectrum for each in excerpts]), next(iter(groups.values())).tolist()).write(new)
        write_json(new / _store.ADAPTED, record)
    return f"{as_text(record)}\nThe adapted model is {target}"


def groups_of(data: DataDir) -> dict[str, np.ndarray]:
    """The speaker of each utterance, if any are known, and its recording."""
    tables = {name: data.table(name) for name in data.table_names()}
    named = {name: talker for name, talker in zip(data.utterances, data.talkers(), strict=True) if talker != name}
    units = units_to_keep_whole(CorpusSet("", "", tables | {"utt2talker": named}, {}))
    return {unit: np.array([groups[name] for name in data.utterances]) for unit, groups in units.items() if groups}


def _check(is_bonafide: np.ndarray, recordings: np.ndarray, settings: AdaptSettings, source: Path) -> None:
    counts = Counter(is_bonafide.tolist())
    if counts[True] < _FEWEST_OF_A_CLASS or 0 < counts[False] < _FEWEST_OF_A_CLASS:
        raise SpoofkitError(
            f"{source} has {counts[True]} bona fide and {counts[False]} spoofed recordings. Give at least "
            f"{_FEWEST_OF_A_CLASS} of each class, or of bona fide speech alone; a few dozen are better."
        )
    if not counts[False] and (settings.accept_share or settings.learn == "true"):
        raise SpoofkitError(f"{source} has no spoofs, which --accept-share and --learn=true need. Add some.")
    share = settings.accept_share or settings.reject_share or (0 if counts[False] else DEFAULT_REJECT_SHARE)
    if share and share * ((count := counts[not settings.accept_share]) + 1) < 1:
        log.warning(
            f"{count} recordings cannot show a share of {share:.1%}, so about {1 / (count + 1):.1%} will be "
            f"{'accepted' if settings.accept_share else 'rejected'}. Give {math.ceil(1 / share) - 1} or more."
        )
    if folds_of(recordings, is_bonafide) is None:
        log.warning(
            f"a class of {source} is all parts of one recording, so the figures are far too good. Add recordings."
        )


def hear(model: Model, data: DataDir, needs_vectors: bool = False) -> list[Heard]:
    reader, groups = FeatureReader(data), in_groups(data.utterances, SCORED_TOGETHER)
    each = (
        one
        for group in groups
        for one in model.uncorrected([reader.utterance(name, model.hears_twice) for name in group])
    )
    heard = []
    for one in progress(each, "scoring", len(data.utterances)):
        if needs_vectors and not one.vectors:
            raise SpoofkitError(
                f"{model.folder} has no vector for an utterance, so it cannot learn. Leave --learn out."
            )
        heard.append(one)
    return heard


def _measured(audio: AudioSource, top_frequency: float) -> tuple[Excerpt, dict[str, Any]]:
    recording = Recording.of(audio, keep=True)
    excerpt, cues = Excerpt.of(recording, top_frequency), measure_cues(recording.at(_CUE_RATE), _CUE_RATE)
    return excerpt, {
        "duration in seconds": cues.duration,
        "leading silence in seconds": cues.leading_silence,
        "trailing silence in seconds": cues.trailing_silence,
        "level in dB": cues.level,
        "count of zero samples": cues.zero_samples,
        "bandwidth in Hz": excerpt.bandwidth,
        "file format": file_format(audio),
    }


def _original(model: Model) -> dict[str, Any]:
    """What adapting replaces, as it was before any adapting. Earlier releases kept only the original's name."""
    earlier = read_json(model.folder / _store.ADAPTED) if (model.folder / _store.ADAPTED).is_file() else {}
    calibration = None if model.correction else _store.read_calibration(model.folder)
    return earlier.get("original") or {
        "model": earlier.get("model", str(model.folder.absolute())),
        "format_version": model.description["format_version"],
        "calibration": calibration,
    }


def _why_not_learned(adapter: Adapter) -> str:
    if adapter.settings.learn == "false":
        return "--learn is false"
    if adapter.is_bonafide.all():
        return "there are no spoofs to learn from"
    return (
        "cross-validation showed no gain from a correction"
        if adapter.can_learn
        else "this model has no vector to learn on"
    )


def measure(
    adapter: Adapter, groups: dict[str, np.ndarray], calibration: Calibration | None, is_imported: bool
) -> dict[str, Any]:
    """Before and after. Imported weights that were never calibrated decide by their own log odds."""
    is_bonafide, scores = adapter.is_bonafide, adapter.scores
    unit = next((unit for unit, each in groups.items() if folds_of(each, is_bonafide) is not None), "utterance")
    units = groups.get(unit, np.arange(len(scores)))
    accepted = np.array([each.log_odds > 0 for each in adapter.heard]) if is_imported else None
    if calibration:
        accepted = np.array([calibration.apply(score) > calibration.threshold for score in scores])
    after, accepted_after = adapter.cross_validated()
    return {
        "bonafide": int(is_bonafide.sum()),
        "spoof": int((~is_bonafide).sum()),
        "speakers": len(set(groups.get("speaker", ()))),
        "kept_apart": unit,
        "before": figures(scores, accepted, is_bonafide, units),
        "after": figures(after, accepted_after, is_bonafide, units),
    }
