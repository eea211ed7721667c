"""Writing a trained system into its model directory."""

import os
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError
from spoofkit.base._files import write_bytes, write_json
from spoofkit.base._own_code import source_as_run
from spoofkit.base._own_files import link
from spoofkit.base._tensors import Arrays, save_arrays
from spoofkit.corpora._pooling import SOURCES, pooled_counts
from spoofkit.jobs._digests import digest_of
from spoofkit.kaldi._datadir import NOT_APPLICABLE, DataDir
from spoofkit.systems import _store
from spoofkit.systems._config import OWN_CODE, Config
from spoofkit.systems._familiarity import Excerpt, Familiarity
from spoofkit.training._labelled_data import LabelledData

_BANDWIDTH_UTTERANCES = 25
_SUMMARISED_UTTERANCES = 400


def _excerpts(train: LabelledData, indices: np.ndarray, count: int) -> list[Excerpt]:
    from spoofkit.audio._listening import Recording  # jobs on stored features start faster without the decoders

    top = train.front_end.settings.sample_frequency / 2
    sources = (train.reader.audio[train.names[index]] for index in indices[:: len(indices) // count + 1])
    return [Excerpt.of(Recording.of(source, warn=lambda warning: None), top) for source in sources]


def _is_original(data: DataDir) -> np.ndarray:
    """Where there are only copies, all of them are."""
    changes = data.column("utt2change") if data.has("utt2change") else [NOT_APPLICABLE] * len(data.utterances)
    is_original = np.array(changes) == NOT_APPLICABLE
    return is_original | (not is_original.any())


def _describe_audio(train: LabelledData) -> tuple[float, Familiarity | None]:
    """The bandwidth of its bona fide speech, and the summary of all of it."""
    top = train.front_end.settings.top
    if not train.data.has("wav.scp") or train.front_end.is_external:
        return top, None
    originals = np.flatnonzero(_is_original(train.data))  # with its changed copies, little would be unlike it
    sample = np.sort(np.random.default_rng(0).permutation(originals)[:_SUMMARISED_UTTERANCES])
    try:
        widths = [
            each.bandwidth for each in _excerpts(train, originals[train.is_bonafide[originals]], _BANDWIDTH_UTTERANCES)
        ]
        spectra = np.array([each.spectrum for each in _excerpts(train, sample, len(sample) + 1)])
    except SpoofkitError as error:  # the features may have outlived the audio
        log.warning(f"cannot measure the training audio, so the model will not tell what is unlike it: {error}")
        return top, None
    return min(top, float(np.median(widths))), Familiarity.fit(spectra, np.array(train.data.talkers())[sample].tolist())


def _training_data(data: DataDir, config: Config) -> dict[str, Any]:
    """Changed copies are counted apart."""
    sources = data.column(SOURCES) if data.has(SOURCES) else ["train"] * len(data.utterances)
    files = (
        {name: audio.location for name, audio in data.audio().items() if not audio.is_command}
        if data.has("wav.scp")
        else {}
    )
    sets: dict[str, list[str]] = {}
    for name, source in compress(zip(data.utterances, sources, strict=True), is_original := _is_original(data)):
        sets.setdefault(source, []).append(os.path.abspath(files[name]) if name in files else str(data.path.absolute()))
    is_bonafide = np.array(data.is_bonafide())[is_original]
    attacks = set(data.column("utt2attack")) if data.has("utt2attack") else set()
    return {
        "folders": [os.path.commonpath(paths) for paths in sets.values()],
        "bonafide": int(is_bonafide.sum()),
        "spoof": int((~is_bonafide).sum()),
        "copies": int((~is_original).sum()),
        "speakers": len(set(data.talkers()) - set(data.utterances)),
        "attacks": sorted(attacks - {NOT_APPLICABLE}),
        "started_from": str(config.init_from or ""),
    }


def save_model(folder: Path, config: Config, weights: Arrays, train: LabelledData, history: dict[str, Any]) -> None:
    bandwidth, familiarity = _describe_audio(train)
    facts: dict[str, Any] = {
        "format_version": 1 if train.is_as_in_format_1 else 2,
        "rows": train.matrix(0).shape[1],
        "bandwidth": bandwidth,
        "train_utterances": len(train.names),
    }
    if train.data.has(SOURCES):
        facts["train_sets"] = pooled_counts(train.data)
    if train.is_stored and not train.data.has("features.conf") and not config.is_external:
        facts[_store.UNVOUCHED] = True
        log.warning(
            f"nothing says that {train.data.path}/feats.scp is of the front end that you named. If it was made "
            "elsewhere, train with --features=external, or the scores of audio will mean nothing."
        )
    with _store.writing_model(folder) as new:
        for option, path in config.own_files.items():
            write_bytes(copy := new / OWN_CODE[option], source_as_run(path))
            facts[_store.digest_fact(copy.name)] = digest_of(copy)
        if familiarity:
            familiarity.write(new)
        save_arrays(new / _store.WEIGHTS, weights)
        if train.front_end.has_encoder:
            train.front_end.encoder.export(new / _store.ENCODER)
        if (folder / _store.CALIBRATION).is_file():  # it still holds if a finished training was merely run again
            link(folder / _store.CALIBRATION, new / _store.CALIBRATION)
        write_json(new / _store.HISTORY, history)
        _store.write_description(
            new, config, _training_data(train.data, config), weights_sha256=digest_of(new / _store.WEIGHTS), **facts
        )
    log.info(f"wrote the model {folder}")
