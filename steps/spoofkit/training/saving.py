"""Writing a trained system into its model directory."""

import os
from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spoofkit.audio.surroundings import Silences
from spoofkit.audio.vad import VAD_RATE, find_speech
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import source_as_run
from spoofkit.base.tensors import Arrays
from spoofkit.corpora.audio_digests import SeenAudio, audio_of
from spoofkit.corpora.pooling import SOURCES, is_original, pooled_counts
from spoofkit.jobs.digests import digest_of
from spoofkit.kaldi.datadir import NOT_APPLICABLE, DataDir
from spoofkit.models.config import AUGMENT, Config
from spoofkit.models.frames import frame_shift_of
from spoofkit.models.metadata import ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.ood import OodDetector, SpectralStats, narrowest_bandwidth
from spoofkit.models.origin import Origin
from spoofkit.training.labelled_data import LabelledData

_BANDWIDTH_UTTERANCES = 25
_SUMMARISED_UTTERANCES = 400


class _TrainingAudio(NamedTuple):
    """What a model keeps of its training audio, to tell when a recording is unlike it."""

    bandwidth: float  # of the bona fide speech, in Hz
    narrowest_bandwidth: float | None = None
    silences: Silences | None = None
    ood_detector: OodDetector | None = None


def _measure(train: LabelledData, index: int) -> tuple[SpectralStats, Silences | None]:
    from spoofkit.audio.recording import Recording  # jobs on stored features start faster without the decoders

    recording = Recording.of(train.reader.audio[train.names[index]], keep=True, warn=lambda warning: None)
    stats = SpectralStats.of(recording, train.front_end.settings.sample_frequency / 2)
    if train.front_end.trims_silence:
        return stats, None
    speech = find_speech(recording.at(VAD_RATE))
    seconds = sum(map(len, recording.at(VAD_RATE))) / VAD_RATE
    return stats, Silences.of(speech, (0.0, seconds)) if speech else None


def _describe_audio(train: LabelledData) -> _TrainingAudio:
    analysed_top = train.front_end.settings.high_freq_hz
    if not train.data.has("wav.scp") or train.front_end.is_external:
        return _TrainingAudio(analysed_top)
    originals = np.flatnonzero(is_original(train.data))  # with the augmented copies, little would be unlike it
    bonafide = originals[train.is_bonafide[originals]]
    bonafide = bonafide[:: len(bonafide) // _BANDWIDTH_UTTERANCES + 1]
    sample = np.sort(np.random.default_rng(0).permutation(originals)[:_SUMMARISED_UTTERANCES])
    try:
        measured = {index: _measure(train, index) for index in {*bonafide, *sample}}
    except SpoofkitError as error:  # the features may have outlived the audio
        log.warning(f"cannot measure the training audio, so the model will not tell what is unlike it: {error}")
        return _TrainingAudio(analysed_top)
    of_bonafide = [stats for index, (stats, _) in measured.items() if train.is_bonafide[index]]
    silences = [silence for _, silence in measured.values() if silence]
    spectra = np.array([measured[index][0].spectrum for index in sample])
    return _TrainingAudio(
        bandwidth=min(analysed_top, float(np.median([measured[index][0].bandwidth for index in bonafide]))),
        narrowest_bandwidth=min(analysed_top, narrowest_bandwidth(of_bonafide)),
        silences=Silences.limits_of(silences) if silences else None,
        ood_detector=OodDetector.fit(spectra, np.array(train.data.talkers())[sample].tolist()),
    )


def _source_folders(data: DataDir, originals: np.ndarray) -> list[str]:
    """Return the folder that holds the audio of each pooled set."""
    set_names = data.column(SOURCES) if data.has(SOURCES) else ["train"] * len(data.utterances)
    audio = data.audio() if data.has("wav.scp") else {}
    paths_by_set: dict[str, list[str]] = {}
    for utterance, set_name in compress(zip(data.utterances, set_names, strict=True), originals):
        is_file = utterance in audio and not audio[utterance].is_command
        path = audio[utterance].location if is_file else data.path
        paths_by_set.setdefault(set_name, []).append(os.path.abspath(path))
    return [os.path.commonpath(paths) for paths in paths_by_set.values()]


def _training_record(data: DataDir, config: Config) -> dict[str, Any]:
    """Describe the training data for provenance.json. Augmented copies are counted apart."""
    originals = np.array(is_original(data))
    is_bonafide = np.array(data.is_bonafide())[originals]
    attacks = set(data.column("utt2attack")) if data.has("utt2attack") else set()
    return {
        "folders": _source_folders(data, originals),
        "bonafide": int(is_bonafide.sum()),
        "spoof": int((~is_bonafide).sum()),
        "copies": int((~originals).sum()),
        "speakers": len(set(data.talkers()) - set(data.utterances)),
        "attacks": sorted(attacks - {NOT_APPLICABLE}),
        "started_from": str(config.init_from or ""),
    }


def _seen_audio(config: Config, sets: Sequence[LabelledData]) -> SeenAudio:
    seen = SeenAudio()
    if config.init_from:
        initial = ModelDir(config.init_from)
        seen = initial.read_seen_audio()
        if initial.metadata.imported_sha256:  # we have no digests of its own training
            seen = seen._replace(is_complete=False)
    for labelled in sets:
        seen = seen.plus(audio_of(labelled.data))
    return seen


def save_model(
    folder: Path,
    config: Config,
    weights: Arrays,
    train: LabelledData,
    history: dict[str, Any],
    origin: Origin,
    dev: LabelledData | None = None,
) -> None:
    audio = _describe_audio(train)
    is_unverified = train.is_stored and not train.data.has("features.conf") and not config.has_external_features
    if is_unverified:
        log.warning(
            f"nothing says that {train.data.path}/feats.scp is of the front end that you named. If it was made "
            "elsewhere, train with --features=external, or the scores of audio will mean nothing."
        )
    metadata = ModelMetadata(
        feat_dim=train.matrix(0).shape[1],
        bandwidth=audio.bandwidth,
        narrowest_bandwidth=audio.narrowest_bandwidth,
        silences=audio.silences,
        train_utterances=len(train.names),
        train_sets=pooled_counts(train.data) if train.data.has(SOURCES) else {},
        has_unverified_features=is_unverified,
        frame_shift=frame_shift_of(config) or None,
    )
    record = _training_record(train.data, config)
    config, augmentation = config.split_off_augmentation()
    if augmentation:
        record["augmentation"] = augmentation | {"sha256": digest_of(augmentation[AUGMENT])}
    target = ModelDir(folder)
    with target.writing(origin) as new:
        new.write_weights(weights)
        new.write_history(history)
        new.write_seen_audio(_seen_audio(config, list(filter(None, [train, dev]))))
        for option, path in config.plugin_files.items():
            new.write_plugin(option, source_as_run(path))
        if audio.ood_detector:
            new.write_ood_statistics(audio.ood_detector._asdict())
        if train.front_end.has_encoder:
            train.front_end.encoder.export(new.encoder_dir)
        new.keep_calibration_of(target)  # it still holds if a finished training was merely run again
        if config.init_from:
            new.keep_notice_of(ModelDir(config.init_from))
        new.write_metadata(config, metadata, {"training": record})
    log.info(f"wrote the model {folder}")
