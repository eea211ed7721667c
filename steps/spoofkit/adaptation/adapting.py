"""Fitting a model to a user's own source: a correction, the calibration, the threshold and what is familiar."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.adaptation.fitting import IDENTITY, Adapter, folds_of
from spoofkit.adaptation.measuring import answers_after, error_metrics, why_worse
from spoofkit.adaptation.recordings import ScoredRecordings
from spoofkit.adaptation.settings import DEFAULT_REJECT_SHARE, AdaptSettings
from spoofkit.adaptation.shortcuts import find_shortcuts, lasting_doubts, level_or_silence_differ, measure_recording
from spoofkit.adaptation.summary import as_text
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked
from spoofkit.base.options import as_dict
from spoofkit.corpora.audio_digests import audio_of
from spoofkit.corpora.corpus import CorpusSet, SourceOptions
from spoofkit.corpora.groups import split_groups
from spoofkit.corpora.prepare import prepare_labelled
from spoofkit.detection.answer import TOO_MUCH_SILENCE
from spoofkit.detection.rule import Rule
from spoofkit.jobs.digests import fingerprint
from spoofkit.jobs.stamps import Inputs
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model import Model, load_model
from spoofkit.models.model_dir import ModelDir, made_now
from spoofkit.models.ood import OodDetector, narrowest_bandwidth
from spoofkit.models.origin import Origin, Writer
from spoofkit.models.run_options import ModelOptions
from spoofkit.pretrained.names import locate
from spoofkit.scoring.calibration import Calibration
from spoofkit.scoring.metrics import eer
from spoofkit.training.calibrating import typical_spoof_score

_FEWEST_OF_A_CLASS = 5
_MOST_WITH_TOO_MUCH_SILENCE = 0.1  # the share of a source that a model may be left unable to judge


def adapt(
    folder: Path,
    sources: Sequence[Path],
    out_dir: Path,
    settings: AdaptSettings,
    options: ModelOptions,
    reading: SourceOptions,
) -> str:
    """Write the adapted model to `out_dir`, and return a summary to print."""
    target = ModelDir.for_writing(out_dir, Writer.ADAPT)
    base = locate(folder)
    if target.overlaps(base):
        raise SpoofkitError(f"{target} would overwrite part of {base}. Name another folder.")

    settings = _with_earlier_share(settings, base)
    model = load_model(base, options.device, options.trust_code, full_length=True, precision=options.precision)
    with tempfile.TemporaryDirectory() as scratch:
        data = prepare_labelled(sources, Path(scratch), reading)
        inputs = Inputs(files=[data.path / "utt2label"], audio=[data.path], models=[base.digest])
        origin = Origin(Writer.ADAPT, fingerprint(inputs.digests()))
        adaptation = _Adaptation(model, " and ".join(str(source.absolute()) for source in sources), data, settings)
        seen = audio_of(data)
    record = adaptation.record() | {"audio_digests": sorted(seen.digests)}
    _warn_of_dropped_recordings(base, record)
    _refuse_if_no_use(record, settings)

    adapter = adaptation.adapter
    fit = adapter.final_fit
    stats = [example.stats for example in adaptation.recordings.examples]
    of_bonafide = [stats[row] for row in np.flatnonzero(adapter.is_bonafide)]
    bandwidths = {
        "bandwidth": min(model.top_frequency, float(np.median([example.bandwidth for example in of_bonafide]))),
        "narrowest_bandwidth": min(model.top_frequency, narrowest_bandwidth(of_bonafide)),
    }
    ood_detector = OodDetector.fit(np.array([example.spectrum for example in stats]), adapter.groups[0].tolist())
    typical_spoof = typical_spoof_score(fit.calibration, fit.scores, adapter.is_bonafide)
    of_frames = base.frame_calibration  # the recordings have no labels in time to fit another on
    with locked(out_dir), target.writing(origin) as new:
        base.copy_to(new)
        new.add_seen_audio(seen)
        new.write_adaptation(fit.head._asdict() if fit.head else None, bandwidths, record)
        new.write_calibration(fit.calibration, None, typical_spoof, settings.has_target, of_frames)
        new.write_ood_statistics(ood_detector._asdict())
    return f"{as_text(record)}\nThe adapted model is {target}"


def _with_earlier_share(settings: AdaptSettings, base: ModelDir) -> AdaptSettings:
    if settings.has_target or not settings.keep_share or not base.has_chosen_threshold:
        return settings
    asked = base.read_adaptation_record().get("asked", {})
    for flag in filter(asked.get, ("reject-share", "accept-share")):
        log.info(f"keeping --{flag}={asked[flag]:g}, for which {base} was adapted; --keep-share=false drops it")
        return replace(settings, reject_share=asked.get("reject-share"), accept_share=asked.get("accept-share"))
    log.warning(f"{base} is a copy without the record of its operating point. Give its share again, or that is lost.")
    return settings


def _warn_of_dropped_recordings(base: ModelDir, record: dict[str, Any]) -> None:
    """A model keeps none of its audio, so adapting it again starts from the original."""
    earlier = base.read_adaptation_record()
    source = earlier.get("source") or base.read_provenance().get("adapted_on")
    if "audio_digests" in earlier:
        dropped = len(set(earlier["audio_digests"]) - set(record["audio_digests"]))
        which = f"{dropped} of the {len(earlier['audio_digests'])} recordings" if dropped else ""
    else:
        which = "the recordings" if source and source not in record["source"].split(" and ") else ""
    if which:
        log.warning(
            f"the result is no longer fitted to {which} that {base} was adapted on ({source}). To keep them, name "
            "them as a further source."
        )


def _refuse_if_no_use(record: dict[str, Any], settings: AdaptSettings) -> None:
    faults = [f"every answer of the result would be inconclusive, since {why}" for why in record["doubts"].values()]
    # At an operating point that the user asked for, more errors of one kind are the price of fewer of the other.
    compares_errors = not settings.has_target and not record["keeps_threshold"]
    if reason := why_worse(record["before"], record["after"], compares_errors):
        faults.append(f"the result is worse than the original: {reason}. Keep the original, or add recordings.")
    if settings.force:
        for fault in faults:
            log.warning(fault)
    elif faults:
        reasons = " Also, ".join(faults)
        raise SpoofkitError(f"{reasons} Nothing was written; --force writes it all the same.\n{as_text(record)}")


class _Adaptation:
    """It scores the recordings with the original, and chooses what the adapted model is to be fitted on."""

    def __init__(self, model: Model, source: str, data: DataDir, settings: AdaptSettings) -> None:
        self._model = model
        self._source = source
        self._settings = settings
        self._is_bonafide = np.array(data.is_bonafide())
        self._groups = utterance_groups(data)
        self._original = _describe_original(model.directory)
        _check_recordings(self._is_bonafide, self._groups["recording"], settings, source)
        self._facts = [measure_recording(audio) for audio in data.audio().values()]

        model.use_speech_only(False)
        front_ends = model.front_ends()
        trims_itself = all(front_end.settings.speech_only for front_end in front_ends)
        self._ignores_level = all(end.settings.speech_only or end.surroundings.is_speech_only for end in front_ends)
        # If only `detect` trims for it, the adapted model must do so everywhere, as it was fitted.
        self._is_speech_only = self._ignores_level and not trims_itself
        model.use_speech_only(self._is_speech_only)

        stored = self._original["calibration"]
        earlier = Calibration(**stored) if stored else None
        is_imported = bool(model.directory.metadata.imported_sha256)
        self._had_threshold = bool(earlier) or is_imported
        self.recordings = ScoredRecordings.of(model, data)
        self._check_examples()
        rule = Rule.of(model, earlier)
        if model.directory.was_ever_adapted:  # those doubts are not the original's
            rule = replace(rule, model_warnings=(), is_calibrated=bool(earlier), is_threshold_chosen=False)
        self._before = [self.recordings.answer(number, rule) for number in range(len(self._is_bonafide))]

        outputs = [example.output for example in self.recordings.examples]
        if not earlier and is_imported and all(output.score == output.log_odds for output in outputs):
            earlier = IDENTITY
        self.adapter = self._adapter(self.recordings, earlier)
        if not self._ignores_level:
            self._blind_to_level(data)
        model.use_speech_only(self._is_speech_only)

    def _check_examples(self) -> None:
        has_speech = np.isin(np.arange(len(self._is_bonafide)), self.recordings.owners)
        for label, side in (("bona fide", self._is_bonafide), ("spoofed", ~self._is_bonafide)):
            if side.any() and (count := has_speech[side].sum()) < _FEWEST_OF_A_CLASS:
                raise SpoofkitError(
                    f"only {count} of the {label} recordings of {self._source} hold speech. Give at least "
                    f"{_FEWEST_OF_A_CLASS} that do."
                )
        if self._settings.learn == "true" and not self.recordings.examples[0].output.embeddings:
            raise SpoofkitError(f"{self._model.directory} has no embedding, so it cannot learn. Leave --learn out.")

    def _adapter(self, recordings: ScoredRecordings, earlier: Calibration | None) -> Adapter:
        owners = recordings.owners
        outputs = [example.output for example in recordings.examples]
        groups = [labels[owners] for labels in self._groups.values()]
        return Adapter(outputs, self._is_bonafide[owners], owners, groups, self._settings, earlier)

    def _blind_to_level(self, data: DataDir) -> None:
        """Make sure that neither the level nor the silence at the ends can be learned.

        A correction is only ever learned on the speech alone, at one level, and the adapted model then scores so too.
        Without a correction the model may keep its own input, unless those cues differ between the classes, or the
        source has more silence than the model can take.
        """
        unjudged = np.mean([TOO_MUCH_SILENCE in answer.doubts for answer in self._before])
        must_trim = level_or_silence_differ(self._facts, self._is_bonafide) or unjudged > _MOST_WITH_TOO_MUCH_SILENCE
        if not must_trim and not self.adapter.can_learn:
            return
        self._model.use_speech_only(True)
        speech = ScoredRecordings.of(self._model, data)
        on_speech = self._adapter(speech, None)
        self.adapter = replace(self.adapter, settings=replace(self._settings, learn="false"))

        def gains() -> bool:
            if not on_speech.final_fit.head:
                return False
            before, after = (eer(fit.held_out_scores, fit.is_bonafide) for fit in (self.adapter, on_speech))
            return after < before

        if must_trim or self._settings.learn == "true" or gains():
            self.recordings = speech
            self.adapter = on_speech
            self._is_speech_only = True

    def record(self) -> dict[str, Any]:
        """Return what adapted.json holds."""
        adapter = self.adapter
        fit = adapter.final_fit
        is_trimmed = self._is_speech_only or self._ignores_level
        shortcuts = find_shortcuts(self._facts, self._is_bonafide, is_trimmed, "replay" in self._model.attack_types)
        record = {
            "model": self._original["model"],
            "source": self._source,
            **made_now(),
            "asked": as_dict(self._settings),
            "original": self._original,
            "learned": bool(fit.head),
            "penalty": fit.penalty,
            "keeps_threshold": fit.keeps_threshold,
            "speech_only": self._is_speech_only,
            **self._measure(),
            "shortcuts": shortcuts,
            "doubts": lasting_doubts(shortcuts, adapter.held_out_scores, adapter.is_bonafide),
        }
        if not fit.head:
            record["not_learned_since"] = _why_not_learned(adapter, self._settings)
        return record

    def _measure(self) -> dict[str, Any]:
        is_bonafide = self._is_bonafide
        splittable = [unit for unit, labels in self._groups.items() if folds_of(labels, is_bonafide) is not None]
        unit = splittable[0] if splittable else "utterance"
        groups = self._groups.get(unit, np.arange(len(is_bonafide)))
        rule = replace(Rule.of(self._model, None), is_threshold_chosen=self._settings.has_target)
        scores_before = np.array([answer.score for answer in self._before])
        return {
            "bonafide": int(is_bonafide.sum()),
            "spoof": int((~is_bonafide).sum()),
            "speakers": len(set(self._groups.get("speaker", ()))),
            "kept_apart": unit,
            "before": error_metrics(self._before, scores_before, is_bonafide, groups, self._had_threshold),
            "after": error_metrics(*answers_after(self.recordings, self.adapter, rule), is_bonafide, groups),
        }


def utterance_groups(data: DataDir) -> dict[str, np.ndarray]:
    """Return each utterance's `speaker`, if any are known, and its `recording`. Both are (utterances,)."""
    tables = {name: data.table(name) for name in data.table_names()}
    pairs = zip(data.utterances, data.talkers(), strict=True)
    tables["utt2talker"] = {name: speaker for name, speaker in pairs if speaker != name}
    units = split_groups(CorpusSet("", "", tables, {}))
    return {unit: np.array([groups[name] for name in data.utterances]) for unit, groups in units.items() if groups}


def _check_recordings(is_bonafide: np.ndarray, recordings: np.ndarray, settings: AdaptSettings, source: str) -> None:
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


def _describe_original(model: ModelDir) -> dict[str, Any]:
    """Return what adapting replaces, as it was before any adapting."""
    earlier = model.read_adaptation_record()
    if earlier.get("original"):
        return earlier["original"]
    return {
        "model": earlier.get("model", str(model.path.absolute())),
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
