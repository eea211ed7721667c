#!/usr/bin/env python3
"""Measure the figures of docs/product.md, with MODEL_DIR, which is channel_svm as trained on the PA subset.

  doubts   the shares of made sounds, and of PA and LA eval, that are flagged as holding nothing to score
  dev      the verdict's rules on calls that are joined from PA dev; ours was chosen by this
  eval     our rule on calls from PA eval
  speed    a warm call, beside the same call to the release f169240; run it on an idle machine

Example: tests/benchmarks/calls.py WORK/exp/channel_svm doubts eval
"""

import itertools
import os
import sys
import tempfile
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np

import non_speech
import spoofkit
from helpers import RATE, ROOT, SHARED, run, write_wav
from spoofkit.kaldi.datadir import DataDir
from spoofkit.systems.segment_aggregation import PASSAGE_SECONDS, THRESHOLD, passage_evidence, recording_score

MINUTE, REPLAY, STRETCHES_A_MINUTE = 60 * RATE, 8 * RATE, 30
CALLS = 20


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


def calls(model, data):
    """For each call of one speaker: the margins of its ten minutes, and for each minute those with a replay in it."""
    detector, rng, spoken = spoofkit.load(model), np.random.default_rng(0), {}
    for path, talker, is_bonafide in zip(data.column("wav.scp"), data.talkers(), data.is_bonafide(), strict=True):
        spoken.setdefault(talker, ([], []))[not is_bonafide].append(spoofkit.audio.read(path))

    def margins(samples):
        found = detector.scan(samples, rate=RATE)
        return np.array([np.nan if each.decision == "silent" else each.score - detector.threshold for each in found])

    for live, replays in itertools.islice(itertools.cycle(filter(all, spoken.values())), CALLS):
        samples = joined(live, 10 * MINUTE, rng)
        genuine, attacked = margins(samples), []
        for minute in range(10):
            start = minute * MINUTE + rng.integers(4 * RATE, 46 * RATE)
            changed = samples.copy()
            changed[start : start + REPLAY] = joined(replays, REPLAY, rng)
            first = start // (2 * RATE) - 1  # of the six windows that can hear the replay
            attacked.append(genuine.copy())
            attacked[-1][first : first + 6] = margins(changed[2 * RATE * first : 2 * RATE * (first + 7)])
        yield genuine, attacked


def shares_accused(scanned, is_accused):
    def minute(margins, number):
        return margins[STRETCHES_A_MINUTE * number :][: STRETCHES_A_MINUTE - 1]

    groups = {
        "1 minute, genuine": [minute(genuine, n) for genuine, _ in scanned for n in range(10)],
        "10 minutes, genuine": [genuine for genuine, _ in scanned],
        "1 minute, replay": [minute(each, n) for _, attacked in scanned for n, each in enumerate(attacked)],
        "10 minutes, replay": [each for _, attacked in scanned for each in attacked],
    }
    counts = {name: sum(is_accused(each[~np.isnan(each)]) for each in group) for name, group in groups.items()}
    return "; ".join(f"{name} {counts[name]} of {len(group)}" for name, group in groups.items())


def rule(seconds, threshold):
    return lambda margins: recording_score(passage_evidence(margins, 4, 2, seconds)[0]) <= threshold


def verdicts(model, folder, name):
    scanned = list(calls(model, prepared("pa", name, folder)))
    yield f"Any window rejected: {shares_accused(scanned, lambda margins: margins.min() <= 0)}"
    tried = itertools.product((4, 6, 8, 10), (0, -1, -2, -3, -4))
    for seconds, threshold in tried if name == "dev" else [(PASSAGE_SECONDS, THRESHOLD)]:
        yield f"Passages of {seconds} s, threshold {threshold}: {shares_accused(scanned, rule(seconds, threshold))}"


_WARM_CALL = """import sys, timeit, spoofkit
detector = spoofkit.load(sys.argv[1])
print(sorted(timeit.repeat(lambda: detector.detect(sys.argv[2]), number=1, repeat=60))[30])"""


def speed(model, folder):
    run("bash", "-c", f"git archive f169240 steps conf | tar -x -C {folder}")
    speech = np.concatenate([spoofkit.audio.read(path) for path in sorted(SHARED.glob("data/PA/*_dev/flac/*"))[:2]])
    words = "python3", "-c", _WARM_CALL, model, write_wav(folder / "call.wav", speech[: 4 * RATE])
    rounds = [
        [float(run(*words, env={"PYTHONPATH": f"{tree}/steps"}).stdout) for tree in (ROOT, folder)] for _ in "abc"
    ]
    ours, released = 1000 * np.min(rounds, axis=0)
    yield f"A warm call on 4 s takes {ours:.1f} ms, or {ours / released:.2f} times the {released:.1f} ms of f169240"


if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= {"doubts", "dev", "eval", "speed"}:
        sys.exit(__doc__)
    for part in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as scratch:
            places = Path(sys.argv[1]).absolute(), Path(scratch)
            lines = (
                verdicts(*places, part)
                if part in ("dev", "eval")
                else {"doubts": doubts, "speed": speed}[part](*places)
            )
            print(*lines, sep="\n", flush=True)
