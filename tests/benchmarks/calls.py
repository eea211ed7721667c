#!/usr/bin/env python3
"""Measure the figures of docs/answers.md, with MODEL_DIR, which is channel_svm in its work folder of the PA subset.

  doubts   the shares of made sounds, and of PA and LA eval, that are flagged as holding nothing to score
  dev      the verdict's rules on calls from PA dev, and from folds of train's speakers; ours was chosen by this
  eval     our rule on calls from PA eval

Each call is judged by the model as it is, and adapted on ten recordings of each class from the set's other speakers.

Example: tests/benchmarks/calls.py WORK/exp/channel_svm doubts eval
"""

import itertools
import os
import sys
import tempfile
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from functools import partial

import numpy as np

import non_speech
import spoofkit
from helpers import RATE, SHARED, run
from spoofkit.audio.reader import Stream
from spoofkit.audio.recording import Recording
from spoofkit.audio.vad import measure_speech
from spoofkit.base.console import suppress_logging
from spoofkit.kaldi.datadir import DataDir
from spoofkit.systems.front_end import FrontEnd
from spoofkit.systems.segment_aggregation import VerdictRule, margin_of
from spoofkit.training.adapt_fitting import Adapter
from spoofkit.training.adapt_settings import AdaptSettings
from spoofkit.training.adaptation import predict_all

MINUTE, WINDOW, HOP, WINDOWS_A_MINUTE = 60 * RATE, 4 * RATE, 2 * RATE, 30
PASSAGE_SECONDS = (8, 3)
CALLS, DRAWS, FOLDS = 20, 5, 3


def prepared(task, name, folder):
    run("local/prepare_data.py", f"asvspoof2019_{task}", SHARED / "data", folder / task)
    return DataDir(folder / task / name)


def doubts(model, folder):
    detector = spoofkit.load(model)
    sounds = {kind.__name__: [non_speech.made(kind, seed) for seed in range(100)] for kind in non_speech.KINDS}
    for task in ("pa", "la"):
        sounds[f"{task} eval"] = list(
            map(spoofkit.audio.read, prepared(task, "eval", folder).table("wav.scp").values())
        )
    for name, group in sounds.items():
        found = [detector.detect(samples, rate=RATE).doubts for samples in group]
        empty, short = (sum(kind in each for each in found) for kind in ("no_speech", "too_short"))
        yield f"{name}: of {len(found)}, {empty} have no_speech and {short} too_short"


def joined(utterances, length, rng):
    """In a new order each time round, with pauses of up to half a second."""
    parts = []
    while sum(map(len, parts)) < length:
        parts += (np.pad(utterances[n], (0, rng.integers(RATE // 2))) for n in rng.permutation(len(utterances)))
    return np.concatenate(parts)[:length]


def calls(detector, data):
    """Yield the speaker, the outputs of a genuine call's windows, and those with a replay in each minute."""
    rng, spoken = np.random.default_rng(0), {}
    for path, talker, is_bonafide in zip(data.column("wav.scp"), data.talkers(), data.is_bonafide(), strict=True):
        spoken.setdefault(talker, ([], []))[not is_bonafide].append(spoofkit.audio.read(path))

    def output(samples):
        if measure_speech([samples])[0]:
            provider = partial(FrontEnd.extract_recording, recording=Recording(partial(Stream, RATE, [samples])))
            return detector._model.predict_base([provider])[0]
        return None

    def outputs(samples):
        return [output(samples[start : start + WINDOW]) for start in range(0, len(samples) - WINDOW + 1, HOP)]

    speakers = [speaker for speaker in spoken if all(spoken[speaker])]
    for speaker in itertools.islice(itertools.cycle(speakers), CALLS):
        live, replays = spoken[speaker]
        samples = joined(live, 10 * MINUTE, rng)
        genuine, attacked = outputs(samples), {seconds: [] for seconds in PASSAGE_SECONDS}
        for seconds, minute in itertools.product(PASSAGE_SECONDS, range(10)):
            start = minute * MINUTE + rng.integers(4 * RATE, 46 * RATE)
            changed = samples.copy()
            changed[start : start + seconds * RATE] = joined(replays, seconds * RATE, rng)
            first, end = start // HOP - 1, (start + seconds * RATE) // HOP + 1  # the windows that hold some of it
            attacked[seconds].append(
                [*genuine[:first], *outputs(changed[HOP * first : HOP * (end + 1)]), *genuine[end:]]
            )
        yield speaker, genuine, attacked


def margin_function(calibration, head=None):
    known = {}

    def margin(output):
        if id(output) not in known:
            score = head.apply(output.score, output.embeddings) if head else output.score
            known[id(output)] = margin_of(calibration.apply(score), calibration.threshold, calibration)
        return known[id(output)]

    return lambda outputs: [margin(output) for output in outputs if output]


def adapted(model, outputs, data, speaker, learn, seed):
    rng, is_bonafide, talkers = np.random.default_rng(seed), np.array(data.is_bonafide()), np.array(data.talkers())
    sides = [np.flatnonzero(side & (talkers != speaker)) for side in (is_bonafide, ~is_bonafide)]
    rows = np.concatenate([rng.permutation(side)[:10] for side in sides])
    chosen = [outputs[row] for row in rows]
    adapter = Adapter(chosen, is_bonafide[rows], [talkers[rows]], AdaptSettings(learn), model.calibration)
    with suppress_logging():
        fit = adapter.final_fit
    return margin_function(fit.calibration, fit.penalty and adapter.ridge.adaptation_head(np.arange(20), fit.penalty))


def trials(scanned, margins_for):
    """Return the margins of every call, by its length and what is in it."""
    groups = {}
    for number, (speaker, genuine, attacked) in enumerate(scanned):
        for margins in margins_for(speaker, number):
            for name, versions in {"genuine": [genuine] * 10, **{f"{n} s": attacked[n] for n in attacked}}.items():
                for minute, call in enumerate(versions):
                    part = call[WINDOWS_A_MINUTE * minute :][: WINDOWS_A_MINUTE - 1]
                    groups.setdefault(f"1 minute, {name}", []).append(margins(part))
                    if name != "genuine" or not minute:
                        groups.setdefault(f"10 minutes, {name}", []).append(margins(call))
    return groups


def margins_of_calls(folder_of_model, data):
    """Return the margins of every call, by the form of the model, and by the call's length and content."""
    detector = spoofkit.load(folder_of_model)
    model, scanned = detector._model, list(calls(detector, data))
    outputs = predict_all(model, data)

    def draws(learn, speaker, number):
        return [adapted(model, outputs, data, speaker, learn, DRAWS * number + draw) for draw in range(DRAWS)]

    forms = {"as it is": lambda *_: [margin_function(model.calibration)]}
    forms |= {f"--learn={learn}": partial(draws, learn) for learn in ("auto", "true")}
    return {form: trials(scanned, margins_for) for form, margins_for in forms.items()}


def folds(model, folder):
    """Yield a model that lacks some of train's speakers, and those speakers' recordings. Dev alone has only four."""
    data = model.parents[1] / "data"
    speakers = sorted(set(DataDir(data / "train").talkers()))
    for fold in range(FOLDS):
        held_out, place = speakers[fold::FOLDS], folder / f"fold{fold}"
        subsets = {"train": held_out, "train_varied4_channel_speech": set(speakers) - set(held_out)}
        for name, chosen in subsets.items():
            run("utils/subset_data_dir.sh", "--spk-list=-", data / name, place / name, input="\n".join(chosen))
        config = f"--config={model.parent}/conf/systems/channel_svm.conf"
        run("local/train_svm.py", config, place / "train_varied4_channel_speech", place / "model")
        run("steps/score.sh", place / "model", f"dev={data}/dev_varied4_channel_speech")
        yield place / "model", DataDir(place / "train")


def verdicts(model, folder, name):
    models_and_data = [(model, prepared("pa", name, folder)), *(folds(model, folder) if name == "dev" else ())]
    parts = list(itertools.starmap(margins_of_calls, models_and_data))
    tried = itertools.product([8], [8], (1, 4, 8), (1, 3, 3.5, 3.75, 4, 5), [3], (0, 1, 1.5, 2))
    rules = [VerdictRule(4, 2, *values) for values in tried] if name == "dev" else [VerdictRule(4, 2)]
    for form, rule in itertools.product(parts[0], rules):
        shares = {
            kind: np.mean([rule.score(call) <= 0 for part in parts for call in part[form][kind]])
            for kind in parts[0][form]
        }
        yield f"{form}, {rule[2:]}: " + "; ".join(f"{kind} {share:.1%}" for kind, share in shares.items())


if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= {"doubts", "dev", "eval"}:
        sys.exit(__doc__)
    for part in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as scratch:
            places = Path(sys.argv[1]).absolute(), Path(scratch)
            lines = verdicts(*places, part) if part in ("dev", "eval") else doubts(*places)
            print(*lines, sep="\n", flush=True)
