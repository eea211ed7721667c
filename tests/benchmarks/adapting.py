#!/usr/bin/env python3
"""Usage: tests/benchmarks/adapting.py MODEL_DIR SOURCE:COUNT...

Make the table of docs/adapt.md. Each of ten draws adapts on COUNT recordings of each class, and is tested on the rest.
SOURCE is a data directory, or a folder as `adapt` takes it. If it holds only bona fide speech, a simulated replay of
each recording is added. If it names its speakers, a draw takes half of them, and is tested on the others.

Example: tests/benchmarks/adapting.py exp/recommended wavefake:10 data/eval:20
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from spoofkit.adaptation.adapting import utterance_groups
from spoofkit.adaptation.fitting import Adapter
from spoofkit.adaptation.measuring import answers_after, error_metrics
from spoofkit.adaptation.recordings import ScoredRecordings
from spoofkit.adaptation.settings import AdaptSettings
from spoofkit.audio.reader import read_audio
from spoofkit.augment.simulation import rms
from spoofkit.augment.transforms import SimulatedReplay
from spoofkit.base.console import suppress_logging
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.corpora.prepare import prepare_labelled
from spoofkit.detection.rule import Rule, bounded
from spoofkit.models.model import load_model
from spoofkit.pretrained.names import locate

RATE, DRAWS = 16000, 10


def labelled(source, scratch):
    data = prepare_labelled([source], scratch / "given", SourceOptions())
    if not all(data.is_bonafide()):
        return data
    for number, audio in enumerate(data.audio().values()):
        samples = read_audio(audio, RATE)
        replayed = SimulatedReplay().apply(samples, RATE, np.random.default_rng(number))
        for label, each in (("bonafide", samples), ("spoof", replayed * rms(samples) / rms(replayed))):
            (scratch / "pairs" / label).mkdir(parents=True, exist_ok=True)
            soundfile.write(scratch / f"pairs/{label}/{label}{number}.wav", each, RATE, "FLOAT")
    return prepare_labelled([scratch / "pairs"], scratch / "paired", SourceOptions())


def drawn(is_bonafide, groups, count, seed):
    rng, speakers = np.random.default_rng(seed), groups.get("speaker")
    allowed = np.ones(len(is_bonafide), bool)
    if speakers is not None:
        allowed = np.isin(speakers, rng.permutation(np.unique(speakers))[: len(set(speakers)) // 2])
    sides = (np.flatnonzero(allowed & side) for side in (is_bonafide, ~is_bonafide))
    own = np.concatenate([rng.permutation(side)[:count] for side in sides])
    return own, np.setdiff1d(np.arange(len(allowed)), own) if speakers is None else np.flatnonzero(~allowed)


def rates(answers, scores, is_bonafide):
    metrics = error_metrics(answers, scores, is_bonafide, np.arange(len(answers)))
    return [metric["rate"] for metric in metrics.values()]


def draw(recordings, groups, rule, count, learn, seed):
    """The four rates on the other recordings, whether each stated interval held its rate, and whether it learned."""
    is_bonafide = recordings.is_bonafide
    own, others = drawn(is_bonafide, groups, count, seed)

    def on_others(rule, head=None):
        def corrected(output):
            return output.map_scores(partial(head.apply, embeddings=output.embeddings)) if head else output

        answers = [recordings.answer(number, rule, corrected if learn else None) for number in others]
        return rates(answers, np.array([answer.score for answer in answers]), is_bonafide[others])

    if not learn:
        return [*on_others(rule), 0, 0, 0, 0, 0]
    chosen = ScoredRecordings([recordings.channels[number] for number in own], is_bonafide[own])
    owners, outputs = chosen.owners, [example.output for example in chosen.examples]
    own_groups = [labels[own] for labels in groups.values()]
    by_example = [labels[owners] for labels in own_groups]
    adapter = Adapter(outputs, chosen.is_bonafide[owners], owners, by_example, AdaptSettings(learn), rule.calibration)
    calibration, head = bounded(adapter.final_fit.calibration), adapter.final_fit.head
    found = on_others(replace(rule, calibration=calibration, threshold=calibration.threshold), head)
    stated = error_metrics(*answers_after(chosen, adapter, rule), chosen.is_bonafide, own_groups[0])
    pairs = zip(found, stated.values(), strict=True)
    return [*found, *(metric["interval"][0] <= rate <= metric["interval"][1] for rate, metric in pairs), bool(head)]


def lines(recordings, groups, rule, count):
    for learn in ("", "false", "auto"):
        with suppress_logging():
            means = np.mean([draw(recordings, groups, rule, count, learn, seed) for seed in range(DRAWS)], 0)
        line = f"  {learn or 'before':6}"
        line += " EER {:.1%}, rejected {:.1%}, accepted {:.1%}, inconclusive {:.1%}".format(*means)
        held = "; intervals held {:.0%}, {:.0%}, {:.0%}, {:.0%}; learned in {:.0%}".format(*means[4:])
        yield line + held * bool(learn)


def main(folder, *sources):
    model = load_model(locate(folder), "cpu", full_length=True)
    for source, _, count in (word.rpartition(":") for word in sources):
        with tempfile.TemporaryDirectory() as scratch:
            data = labelled(Path(source), Path(scratch))
            found = ScoredRecordings.of(model, data), utterance_groups(data)
        print(source, *lines(*found, Rule.of(model, model.calibration), int(count)), sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)
