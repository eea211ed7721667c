#!/usr/bin/env python3
"""Usage: tests/benchmarks/adapting.py MODEL_DIR SOURCE:COUNT...

Make the table of docs/adapt.md. Each of ten draws adapts on COUNT recordings of each class, and is tested on the rest.
SOURCE is a data directory, or a folder as `adapt` takes it. If it holds only bona fide speech, a simulated replay of
each recording is added. If it names its speakers, a draw takes half of them, and is tested on the others.

Example: tests/benchmarks/adapting.py exp/recommended wavefake:10 data/eval:20
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from spoofkit.adaptation.adapting import measure_adaptation, predict_all, utterance_groups
from spoofkit.adaptation.fitting import Adapter
from spoofkit.adaptation.settings import AdaptSettings
from spoofkit.audio.reader import read_audio
from spoofkit.augment.simulation import rms
from spoofkit.augment.transforms import simulate_replay
from spoofkit.base.console import suppress_logging
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.corpora.prepare import prepare_labelled
from spoofkit.scoring.metrics import eer
from spoofkit.systems.model import load_model

RATE, DRAWS = 16000, 10


def labelled(source, scratch):
    data = prepare_labelled(source, scratch / "given", SourceOptions())
    if not all(data.is_bonafide()):
        return data
    for number, audio in enumerate(data.audio().values()):
        samples = read_audio(audio, RATE)
        replayed = simulate_replay(samples, RATE, np.random.default_rng(number))
        for label, each in (("bonafide", samples), ("spoof", replayed * rms(samples) / rms(replayed))):
            (scratch / "pairs" / label).mkdir(parents=True, exist_ok=True)
            soundfile.write(scratch / f"pairs/{label}/{label}{number}.wav", each, RATE, "FLOAT")
    return prepare_labelled(scratch / "pairs", scratch / "paired", SourceOptions())


def drawn(is_bonafide, groups, count, seed):
    rng, speakers = np.random.default_rng(seed), groups.get("speaker")
    allowed = np.ones(len(is_bonafide), bool)
    if speakers is not None:
        allowed = np.isin(speakers, rng.permutation(np.unique(speakers))[: len(set(speakers)) // 2])
    sides = (np.flatnonzero(allowed & side) for side in (is_bonafide, ~is_bonafide))
    own = np.concatenate([rng.permutation(side)[:count] for side in sides])
    return own, np.setdiff1d(np.arange(len(allowed)), own) if speakers is None else np.flatnonzero(~allowed)


def rates(scores, calibration, is_bonafide):
    accepted = np.array(list(map(calibration.apply, scores))) > calibration.threshold
    return eer(scores, is_bonafide), np.mean(~accepted[is_bonafide]), np.mean(accepted[~is_bonafide])


def draw(outputs, is_bonafide, groups, calibration, count, learn, seed):
    """The three rates on the other recordings, whether each stated interval held its rate, and whether it learned."""
    own, others = drawn(is_bonafide, groups, count, seed)
    scores, own_groups = (
        np.array([outputs[row].score for row in others]),
        {unit: each[own] for unit, each in groups.items()},
    )
    if not learn:
        return [*rates(scores, calibration, is_bonafide[others]), 0, 0, 0, 0]
    settings, everything = AdaptSettings(learn), np.arange(len(own))
    adapter = Adapter([outputs[row] for row in own], is_bonafide[own], list(own_groups.values()), settings, calibration)
    fit = adapter.fit(everything)
    if fit.penalty is not None:
        correction = adapter.ridge.adaptation_head(everything, fit.penalty)
        scores = np.array([correction.apply(outputs[row].score, outputs[row].embeddings) for row in others])
    found, stated = (
        rates(scores, fit.calibration, is_bonafide[others]),
        measure_adaptation(adapter, own_groups, adapter.outputs, calibration, False),
    )
    held = (
        each["interval"][0] <= rate <= each["interval"][1]
        for rate, each in zip(found, stated["after"].values(), strict=True)
    )
    return [*found, *held, fit.penalty is not None]


def lines(outputs, is_bonafide, groups, calibration, count):
    for learn in ("", "false", "auto", "true"):
        with suppress_logging():
            means = np.mean(
                [draw(outputs, is_bonafide, groups, calibration, count, learn, seed) for seed in range(DRAWS)], 0
            )
        line = f"  {learn or 'before':6}" + " EER {:.1%}, rejected {:.1%}, accepted {:.1%}".format(*means)
        yield line + "; intervals held {:.0%}, {:.0%}, {:.0%}; learned in {:.0%}".format(*means[3:]) * bool(learn)


def main(folder, *sources):
    model = load_model(Path(folder), "cpu", full_length=True)
    for source, _, count in (word.rpartition(":") for word in sources):
        with tempfile.TemporaryDirectory() as scratch:
            data = labelled(Path(source), Path(scratch))
            found = predict_all(model, data), np.array(data.is_bonafide()), utterance_groups(data)
        print(source, *lines(*found, model.calibration, int(count)), sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
