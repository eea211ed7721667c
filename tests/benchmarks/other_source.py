#!/usr/bin/env python3
"""Usage: tests/benchmarks/other_source.py DATA BONAFIDE_FOLDER MODEL_DIR...

Measure what the PA results say of another source: the shares of DATA and of the folder that are unfamiliar, and
both errors on the folder before and after adapting on 20 of its recordings, as a mean of ten draws. The spoofs are
simulated replays of the folder's recordings.

Example: tests/benchmarks/other_source.py data/eval librispeech/bonafide exp/recommended
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import spoofkit
from spoofkit.audio._reader import read_audio
from spoofkit.augment._effects import simulate_replay
from spoofkit.augment._simulation import rms
from spoofkit.corpora._corpus import SourceOptions
from spoofkit.kaldi._datadir import AudioSource, DataDir
from spoofkit.systems._model import load_model
from spoofkit.systems._run_options import ModelOptions
from spoofkit.training._adaptation import adapt

RATE, DRAWS, ADAPTED_ON, REJECT_SHARE = 16000, 10, 20, 0.05


def replays(files, folder):
    for number, file in enumerate(files):
        samples = read_audio(AudioSource(str(file)), RATE)
        replayed = simulate_replay(samples, RATE, np.random.default_rng(number))
        soundfile.write(folder / f"{number}.wav", replayed * rms(samples) / rms(replayed), RATE, "FLOAT")
        yield folder / f"{number}.wav"


def adapted_errors(model, files, raw_scores, draw, scratch):
    chosen = np.random.default_rng(draw).permutation(len(files)) < ADAPTED_ON
    source = Path(tempfile.mkdtemp(dir=scratch))
    (source / "bonafide").mkdir()
    for index in np.flatnonzero(chosen):
        shutil.copy(files[index], source / "bonafide")
    adapt(model, source, scratch / "adapted", REJECT_SHARE, ModelOptions(device="cpu"), SourceOptions())
    calibration = load_model(scratch / "adapted", "cpu").calibration
    accepted = np.vectorize(calibration.apply)(raw_scores[:, ~chosen]) > calibration.threshold
    return 1 - accepted[0].mean(), accepted[1].mean()


def measure(model, data, files, spoofs, scratch):
    detector, calibration = spoofkit.load(model), load_model(model, "cpu").calibration
    matched = [detector.detect(file) for file in DataDir(data).table("wav.scp").values()]
    live, replayed = ([detector.detect(file) for file in side] for side in (files, spoofs))
    print(f"{model}\n  unfamiliar: {np.mean([each.unfamiliar for each in matched]):.1%} of {data}", end=", ")
    print(f"{np.mean([each.unfamiliar for each in live]):.1%} of the folder")
    scores = np.array([[each.score for each in side] for side in (live, replayed)])
    accepted = scores > detector.threshold
    print(f"  before: {1 - accepted[0].mean():.1%} rejected, {accepted[1].mean():.1%} accepted")
    raw = (np.vectorize(calibration.unbounded)(scores) - calibration.offset) / calibration.scale
    errors = np.mean([adapted_errors(model, files, raw, draw, scratch) for draw in range(DRAWS)], axis=0)
    print("  after: {:.1%} rejected, {:.1%} accepted".format(*errors))


def main(data, folder, *models):
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    with tempfile.TemporaryDirectory() as scratch:
        spoofs = list(replays(files, Path(scratch)))
        for model in models:
            measure(model, data, files, spoofs, Path(scratch))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:])) if len(sys.argv) > 3 else sys.exit(__doc__)
