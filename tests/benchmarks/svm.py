"""The SVM system on as many vectors as a full corpus and its copies give."""

import kaldiio
import numpy as np

from benchmarks.timing import front_end, measure
from helpers import run, write_tables
from spoofkit.classic.settings import SvmSettings
from spoofkit.classic.svm import (
    choose_landmarks,
    fit_kernel_svm,
    normal_equations,
    nystroem_map,
    solve_nystroem_svm,
)
from spoofkit.kaldi.datadir import DataDir
from spoofkit.scoring import eer

DISTINCT = 27_000


def vectors_of(data):
    stored = kaldiio.load_scp(f"{data.path}/feats.scp")
    return np.array([stored[name].mean(axis=0) for name in data.utterances])


def scale(bench):
    """The vectors are those of PA train with noise added, and for the linear form repeated to Whisper's length."""
    train, rng = DataDir(bench.stored(front_end("channel_speech"))), np.random.default_rng(0)
    real, is_bonafide = vectors_of(train), train.is_bonafide()
    forms = [
        ("linear", 5028, []),
        ("gaussian", real.shape[1], []),
        ("gaussian", real.shape[1], ["--most-vectors=4000"]),
    ]
    for kernel, size, options in forms:
        spread, archive = np.resize(real.std(axis=0), size) / 2, bench.folder / "vectors"
        with kaldiio.WriteHelper(f"ark,scp:{archive}.ark,{archive}.scp") as write:
            for number in range(DISTINCT):
                write(str(number), np.float32([np.resize(real[number % len(real)], size) + rng.normal(0, spread)]))
        entries = [line.split()[1] for line in archive.with_suffix(".scp").read_text().splitlines()]
        for count in (DISTINCT, 10 * DISTINCT)[: 1 if options else 2]:
            sources = {f"u{number:06}": number % DISTINCT for number in range(count)}
            data = write_tables(
                bench.folder / "many",
                utt2spk={name: name for name in sources},
                feats_scp={name: entries[source] for name, source in sources.items()},
                utt2label={name: ("spoof", "bonafide")[is_bonafide[n % len(real)]] for name, n in sources.items()},
            )
            words = "--feature-type=channel", f"--kernel={kernel}", *options, data, bench.folder / f"svm{count}"
            seconds, megabytes = measure("local/train_svm.py", *words)
            yield f"SVM, {' '.join([kernel, *options])}, {count} × {size}: {seconds:.0f} s, {megabytes:.0f} MB"


def fold_errors(sets, caps=(2000, 1000, 500)):
    vectors = np.concatenate(list(map(vectors_of, sets)))
    is_bonafide = np.concatenate([data.is_bonafide() for data in sets])
    is_original = np.concatenate([data.column("utt2change") for data in sets]) == "-"
    fold_of = np.unique(np.concatenate([data.talkers() for data in sets]), return_inverse=True)[1] % 4
    for cap in (len(vectors), *caps):
        settings, scores = SvmSettings(most_vectors=cap), np.zeros(len(vectors))
        for held_out in (fold_of == fold for fold in range(4)):
            train, labels = vectors[~held_out], is_bonafide[~held_out]
            if cap >= len(train):
                machine = fit_kernel_svm(train, labels, settings)
            else:
                machine = nystroem_map(train[choose_landmarks(labels, settings, 1)], settings)
                rows = np.column_stack([train, np.where(labels, 1, -1)])
                equations = normal_equations([rows], labels.mean(), machine.similarities)
                machine = solve_nystroem_svm(machine, equations, settings)
            scores[held_out] = machine.score(vectors[held_out])
        plain, changed = (
            eer(scores[part & is_bonafide], scores[part & ~is_bonafide]) for part in (is_original, ~is_original)
        )
        form = "exact" if cap == len(vectors) else f"{cap} landmarks"
        yield f"channel_svm on four folds of speakers, {form}: EER {plain:.1%}, and {changed:.1%} on the copies"


def folds(bench):
    work = bench.data.parent
    run("./run.sh", "--work", work, "--stage", "1", "--stop-stage", "1", "--systems", "channel_svm")
    yield from fold_errors([DataDir(work / f"data/{name}_varied4_channel_speech") for name in ("train", "dev")])


BENCHMARKS = {"svm": scale, "svm_folds": folds}
