#!/usr/bin/env python3
"""Measure the figures of docs/answers.md, with MODEL_DIR, which is channel_svm in its work folder of the PA subset.

  doubts   the shares of made sounds, and of PA and LA eval, that are flagged as holding nothing to score
  dev      the verdict's rules on calls from PA dev, and from folds of train's speakers; ours was chosen by this
  eval     our rule on calls from PA eval

It gives the share of calls whose outcome is spoof, and in brackets inconclusive.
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
from spoofkit.adaptation.fitting import Adapter
from spoofkit.adaptation.recordings import ScoredRecordings
from spoofkit.adaptation.settings import AdaptSettings
from spoofkit.audio.input import AudioInput
from spoofkit.audio.spans import total_seconds
from spoofkit.base.console import suppress_logging
from spoofkit.detection.judge import Judge
from spoofkit.detection.rule import Rule, bounded
from spoofkit.detection.scanning import Scan
from spoofkit.detection.segments import ENOUGH_SPEECH_SECONDS
from spoofkit.detection.verdict import Verdict
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.model import load_model
from spoofkit.pretrained.names import locate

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


def calls(model, data):
    """Yield the speaker, the scores of a genuine call's windows, and those with a replay in each minute."""
    rng, spoken = np.random.default_rng(0), {}
    for path, talker, is_bonafide in zip(data.column("wav.scp"), data.talkers(), data.is_bonafide(), strict=True):
        spoken.setdefault(talker, ([], []))[not is_bonafide].append(spoofkit.audio.read(path))

    def outputs(samples):
        windows = Scan(Judge(model, is_base=True), AudioInput(samples, RATE), None, 4.0, 2.0).windows()
        counted = (window for window in windows if window.span[0] % 2 == 0)
        return [
            window.segments[0] if total_seconds(window.speech) >= ENOUGH_SPEECH_SECONDS else None for window in counted
        ]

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


def margin_function(model, calibration, head=None):
    """Return a function that gives the margins of a call's windows, and its borderline margins."""
    rule, known = Rule.of(model, calibration), {}

    def margin(window):
        if id(window) not in known:
            output = window.output
            corrected = output.map_scores(partial(head.apply, embeddings=output.embeddings)) if head else output
            known[id(window)] = rule.margins([window._replace(output=corrected)])[0]
        return known[id(window)]

    borderline = sorted([0, -bounded(calibration).undo_soft_clip(calibration.threshold)])
    return lambda windows: (np.array([margin(window) for window in windows if window]), borderline)


def adapted(model, recordings, data, speaker, learn, seed):
    rng, owners = np.random.default_rng(seed), recordings.owners
    is_bonafide, talkers = recordings.is_bonafide[owners], np.array(data.talkers())[owners]
    sides = [np.flatnonzero(side & (talkers != speaker)) for side in (is_bonafide, ~is_bonafide)]
    rows = np.concatenate([rng.permutation(side)[:10] for side in sides])
    chosen = [recordings.examples[row].output for row in rows]
    adapter = Adapter(chosen, is_bonafide[rows], owners[rows], [talkers[rows]], AdaptSettings(learn), model.calibration)
    with suppress_logging():
        return margin_function(model, adapter.final_fit.calibration, adapter.final_fit.head)


def outcome(verdict, margins, borderline):
    """As `Rule` gives it for a recording that raises no doubt of its own."""
    margin = verdict.margin(margins)
    if borderline[0] < margin <= borderline[1] or (margin > 0 and verdict.is_contested(margins)):
        return "inconclusive"
    return "bonafide" if margin > 0 else "spoof"


def is_alarmed(margins):
    """Tell whether the outcome so far is ever spoof. A borderline one counts too."""
    return any(Verdict().is_sure_early(margins[:count]) for count in range(1, len(margins) + 1))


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
    model = load_model(locate(folder_of_model), full_length=True)
    scanned, recordings = list(calls(model, data)), ScoredRecordings.of(model, data)

    def draws(learn, speaker, number):
        return [adapted(model, recordings, data, speaker, learn, DRAWS * number + draw) for draw in range(DRAWS)]

    forms = {"as it is": lambda *_: [margin_function(model, model.calibration)]}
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
    tried = itertools.product([8], [8], [8], (1, 1.5, 2, 2.5, 3, 4), [3], (0, 0.5, 1, 1.5, 2))
    rules = [Verdict(*values) for values in tried] if name == "dev" else [Verdict()]
    for form, verdict in itertools.product(parts[0], rules):
        shares = []
        for kind in parts[0][form]:
            found = np.array([outcome(verdict, *call) for part in parts for call in part[form][kind]])
            shares.append(f"{kind} {np.mean(found == 'spoof'):.1%} ({np.mean(found == 'inconclusive'):.1%})")
        yield f"{form}, {tuple(verdict)}: " + "; ".join(shares)
    for form in parts[0]:
        for kind in ("10 minutes, genuine", "1 minute, 8 s"):
            alarms = [is_alarmed(margins) for part in parts for margins, _ in part[form][kind]]
            yield f"{form}, watched throughout: {kind} {np.mean(alarms):.1%}"


if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[2:]) <= {"doubts", "dev", "eval"}:
        sys.exit(__doc__)
    for part in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as scratch:
            places = Path(sys.argv[1]).absolute(), Path(scratch)
            lines = verdicts(*places, part) if part in ("dev", "eval") else doubts(*places)
            print(*lines, sep="\n", flush=True)
