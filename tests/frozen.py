"""The audio and the measurements behind the frozen results in tests/systems."""

from functools import partial
from pathlib import Path

import numpy as np

import spoofkit
from spoofkit.audio.reader import Stream
from spoofkit.audio.recording import Recording
from spoofkit.models.front_end import WholeRecording
from spoofkit.models.model import load_model
from spoofkit.pretrained.names import locate

FROZEN = Path(__file__).with_name("systems")
FORMAT_2 = FROZEN / "format2"
FORMAT_3 = FROZEN / "format3"


def probes():
    """Samples at 16 kHz, by name. The long one is cut at its pauses, and the short one has few frames."""
    live = spoofkit.audio.read(FORMAT_2 / "live.flac")
    replayed = spoofkit.audio.read(FORMAT_2 / "replayed.flac")
    return {
        "live": live,
        "replayed": replayed,
        "long": np.concatenate([live, replayed / 2] * 4),
        "short": live[3000:7000],
    }


def whole_recording(samples):
    return WholeRecording(Recording(partial(Stream, 16000, [samples])))


def scores(model):
    """What the model itself makes of each probe, taken whole."""
    loaded = load_model(locate(model), full_length=True)
    recordings = {name: whole_recording(samples) for name, samples in probes().items()}
    outputs = loaded.predict([loaded.extractor(recording) for recording in recordings.values()])
    return {name: output.score for name, output in zip(recordings, outputs, strict=True)}


def answers(model):
    """What `detect` says of each probe that is one utterance, and so gets its own score."""
    detector = spoofkit.load(model)
    fields = ("score", "probability", "decision", "unfamiliar")
    result = {}
    for name, samples in probes().items():
        if name == "long":
            continue
        detection = detector.detect(samples, rate=16000)
        result[name] = {field: getattr(detection, field) for field in fields}
        result[name]["rejected_by"] = " ".join(detection.rejected_by)
    return result


def feature_summaries(front_end):
    """For each probe: the shape of its features, and the mean of each dimension. For one, also three whole frames."""
    summaries = {}
    for name, samples in probes().items():
        matrix = spoofkit.features.compute(front_end, samples, 16000)
        summaries[f"{name}.shape"] = np.array(matrix.shape)
        summaries[f"{name}.mean"] = matrix.mean(axis=0, dtype=np.float64).astype(np.float32)
        if name == "live":
            summaries["live.frames"] = matrix[[0, len(matrix) // 2, -1]]
    return summaries
