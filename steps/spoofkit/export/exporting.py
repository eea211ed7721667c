"""Turning a model directory into one whose networks are ONNX files."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from spoofkit.audio.reader import Stream, read_audio
from spoofkit.audio.recording import Recording
from spoofkit.backends.backend import ModelOutput
from spoofkit.backends.network import NetworkBackend
from spoofkit.backends.transformers import TransformersBackend, most_samples
from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import locked
from spoofkit.base.options import as_conf, as_text
from spoofkit.base.recipe import shipped_recipe
from spoofkit.base.tensors import add_prefix
from spoofkit.export import graphs
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.config import SystemSettings
from spoofkit.models.extraction import Inputs
from spoofkit.models.front_end import WholeRecording
from spoofkit.models.model import FusionModel, Model, SingleModel, load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.models.origin import Origin, Writer
from spoofkit.pretrained.names import locate

TOLERANCE = 1e-3
_RATE = 16000
_CHECKED_SECONDS = (0.45, 2.3, 4.1, 9.7)
_EXAMPLE_SECONDS = 2


def _metadata(model: SingleModel) -> dict[str, str]:
    """Return what a program in another language needs beside the graph."""
    directory = model.directory
    settings = model.front_end.settings
    calibration = directory.calibration
    has_threshold = calibration or directory.decides_uncalibrated
    further_steps = {
        "speech_only": settings.speech_only,
        "trim_silence": settings.trim_silence,
        "normalise_level": settings.normalise_level,
        "lowest_frames": bool(model.scoring_run),
        "band_pass": settings.band_pass,
        "gaussian_scorer": bool(getattr(model.backend, "classifier", None)),
        "adaptation_head": directory.has_adaptation_head,
    }
    of_frames = {}
    if shift := directory.metadata.frame_shift:
        frame_calibration = directory.frame_calibration
        of_frames = {
            "frame_shift": str(shift),
            "lowest_frames": str(model.scoring_run),
            "frame_calibration": json.dumps(frame_calibration and frame_calibration.as_dict()),
        }
    return {
        **of_frames,
        "sample_rate": str(settings.sample_frequency),
        "attack_type": model.config[SystemSettings].attack_type,
        "front_end": as_conf(settings.with_digest()),
        "calibration": json.dumps(calibration and calibration.as_dict()),
        "threshold": as_text(directory.threshold if has_threshold else None),
        "steps_outside_the_graph": " ".join(name for name, is_needed in further_steps.items() if is_needed),
    }


def _export_network(model: SingleModel, backend: NetworkBackend, target: ModelDir) -> None:
    network = backend.inference.network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    settings = model.config[FeatureSettings]
    is_whole = network.settings.long_input == "whole"
    frames = max(network.settings.frames, 4 * network.min_frames, 8) if is_whole else network.settings.frames
    metadata = _metadata(model) | {
        "window": "0" if is_whole else str(network.settings.frames),
        "window_overlap": str(network.settings.window_overlap),
        "min_length": str(network.min_frames),
    }
    write = partial(graphs.write_graph, target.network_graph, outputs=graphs.SCORING_OUTPUTS, metadata=metadata)
    if graphs.takes_samples(settings):
        write(graphs.WaveformGraph(network, settings), "samples", torch.zeros(1, frames + 2), is_dynamic=True)
    else:
        write(graphs.FeatureGraph(network), "features", torch.zeros(1, frames, model.feat_dim), is_dynamic=is_whole)
    target.write_weights(add_prefix("classifier", backend.classifier.arrays() if backend.classifier else {}))


def _export_classifier(model: SingleModel, backend: TransformersBackend, target: ModelDir) -> None:
    most = str(most_samples(backend.extractor))
    metadata = _metadata(model) | {"window": most, "max_length": most}
    example = torch.zeros(1, _EXAMPLE_SECONDS * _RATE)
    graph = graphs.ClassifierGraph(backend)
    graphs.write_graph(target.network_graph, graph, "samples", example, graphs.SCORING_OUTPUTS, True, metadata)
    target.write_weights(backend.score_weights())


def _export_encoder(model: SingleModel, target: ModelDir) -> None:
    encoder = model.front_end.encoder
    metadata = {
        "sample_rate": str(encoder.input.rate),
        "normalised_input": as_text(encoder.input.normalise),
        "max_length": str(encoder.input.max_length),
    }
    example = torch.zeros(1, _EXAMPLE_SECONDS * _RATE)
    graph = graphs.EncoderGraph(encoder)
    graphs.write_graph(target.encoder_graph, graph, "samples", example, ("features",), True, metadata)


def _export(model: Model, target: ModelDir) -> None:
    if not model.directory.needs_torch:
        model.directory.copy_to(target)
        return
    if isinstance(model, FusionModel):
        for number, member in enumerate(model.members, 1):
            _export(member, target.member(number))
    elif isinstance(model, SingleModel):
        if model.front_end.has_encoder:
            _export_encoder(model, target)
        if isinstance(model.backend, NetworkBackend):
            _export_network(model, model.backend, target)
        elif isinstance(model.backend, TransformersBackend):
            _export_classifier(model, model.backend, target)
    target.write_export(model.directory)


class _Features(NamedTuple):
    matrix: np.ndarray

    def pieces(self, front_end: object) -> list[np.ndarray]:
        return [self.matrix]

    def decoded_once(self) -> "_Features":
        return self


def _probes(model: Model) -> Iterator[tuple[float, Inputs]]:
    """Yield the inputs for speech of several lengths. A system with external features is given random ones."""
    files = sorted(shipped_recipe().glob("egs/mini/speech/en/*.g722"))[:8]
    speech = np.concatenate([read_audio(AudioSource(str(path)), _RATE) for path in files])
    singles = [model] if isinstance(model, SingleModel) else []
    for seconds in _CHECKED_SECONDS:
        if singles and singles[0].front_end.is_external:
            matrix = np.random.default_rng(0).standard_normal((round(100 * seconds), singles[0].feat_dim), np.float32)
            yield seconds, singles[0].extractor(_Features(matrix))
        else:
            recording = Recording(partial(Stream, _RATE, [np.resize(speech, round(seconds * _RATE))]))
            yield seconds, model.extractor(WholeRecording(recording))


def _outputs(model: Model) -> dict[float, list[float]]:
    """Return every score that an answer depends on, for each probe. The soft clipping would hide a difference."""

    def scores_of(output: ModelOutput) -> list[float]:
        score = model.calibration.linear(output.score) if model.calibration else output.score
        return [
            output.score,
            output.log_odds,
            score,
            *output.margins,
            *(() if output.frames is None else output.frames),
        ]

    return {seconds: scores_of(model.predict([probe], raw=True)[0]) for seconds, probe in _probes(model)}


def export_model(folder: Path, out_dir: Path, trust_code: bool = False) -> float:
    """Write the exported model, and return its largest difference from the original, which must be small."""
    target = ModelDir.for_writing(out_dir, Writer.EXPORT)
    original = locate(folder)
    if target.overlaps(original):
        raise SpoofkitError(f"{target} would overwrite part of {original}. Name another folder.")
    if not original.needs_torch:
        log.info(f"{original} needs no torch as it is, so it is only copied")
    model = load_model(original, "cpu", trust_code, full_length=True)
    expected = _outputs(model)
    is_new = not out_dir.exists()
    try:
        with locked(out_dir), target.writing(Origin(Writer.EXPORT, original.digest())) as new:
            _export(model, new)
            del model  # so that only one of the two is in memory
            actual = _outputs(load_model(new, "cpu", trust_code, full_length=True))
            differences = {seconds: np.abs(np.subtract(actual[seconds], expected[seconds])).max() for seconds in actual}
            for seconds, difference in differences.items():
                if not difference <= TOLERANCE:
                    raise SpoofkitError(
                        f"the export of {original} differs from it by {difference:.2g} on {seconds} s of speech, so "
                        "nothing was written. Use the model as it is; if the network is your own, look for a step "
                        "that depends on the length of its input in Python."
                    )
    except BaseException:
        if is_new and [path.name for path in out_dir.glob("*")] == [".lock"]:
            (out_dir / ".lock").unlink()
            out_dir.rmdir()
        raise
    return float(max(differences.values()))
