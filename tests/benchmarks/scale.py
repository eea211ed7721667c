"""Time and memory at the size of the full corpora."""

import shutil
from itertools import cycle, pairwise

import numpy as np

from benchmarks.timing import measure
from helpers import ROOT, SHARED, write_tables
from spoofkit.kaldi.archives import archive_writer
from spoofkit.kaldi.time_labels import Stretch, rttm_line

PROTOCOLS = SHARED / "data/protocols"


def linked_corpus(root, step):
    """Every `step`th id of the full PA train protocol, linked to audio of its class. Dev and eval are the subset's."""
    source = SHARED / "data/PA"
    name = "ASVspoof2019_PA_cm_protocols/ASVspoof2019.PA.cm.train.trn.txt"
    shutil.copytree(
        source / "ASVspoof2019_PA_cm_protocols", root / "ASVspoof2019_PA_cm_protocols", copy_function=shutil.copyfile
    )
    for part in ("dev", "eval"):
        (root / f"ASVspoof2019_PA_{part}").symlink_to(source / f"ASVspoof2019_PA_{part}")
    known = [line.split() for line in (source / name).read_text().splitlines()]
    audio = {label: cycle(row[1] for row in known if row[4] == label) for label in ("bonafide", "spoof")}
    lines = (PROTOCOLS / "ASVspoof2019.PA.cm.train.trn.txt").read_text().splitlines(keepends=True)[::step]
    (root / name).write_text("".join(lines))
    (root / "ASVspoof2019_PA_train/flac").mkdir(parents=True)
    for row in map(str.split, lines):
        link = f"ASVspoof2019_PA_train/flac/{row[1]}.flac"
        (root / link).symlink_to(source / f"ASVspoof2019_PA_train/flac/{next(audio[row[4]])}.flac")
    return len(lines)


def scale(bench):
    for step in (10, 1):
        work = bench.folder / f"scale{step}"
        count = linked_corpus(work / "PA", step)
        words = [
            ROOT / "run.sh",
            "--recipe",
            "asvspoof2019_pa",
            "--corpus",
            work / "PA",
            "--work",
            work,
            "--size",
            "small",
            "--nj",
            "2",
        ]
        words += ["--systems", "gmm=lfcc_gmm,num-iters=3 net=tdnn_relu,features=lfcc,epochs=1"]
        commands = {f"stage {stage}": [*words, "--stage", stage, "--stop-stage", stage] for stage in (0, 1, 2, 4)}
        for system in ("gmm", "net"):
            sets = [f"{name}={work}/data/{name}_lfcc" for name in ("dev", "train")]
            commands[f"scoring with {system}"] = [ROOT / "steps/score.sh", "--nj", "2", work / "exp" / system, *sets]
        for what, command in commands.items():
            yield "{} utterances, {}: {:.1f} s, {:.0f} MB".format(count, what, *measure(*command))
        shutil.rmtree(work)


def metrics(bench):
    rng, folder = np.random.default_rng(0), bench.folder / "metrics"
    genuine = {f"E_{number:010d}": rng.random() < 0.2 for number in range(700_000)}
    key = {
        f"S_{n % 700} {name}": "F - - - - bonafide bonafide -" if side else f"F - - - - A{n % 16} spoof -"
        for n, (name, side) in enumerate(genuine.items())
    }
    write_tables(folder, key=key, scores={name: rng.normal() + 2 * side for name, side in genuine.items()})
    yield "Metrics of 700,000 trials: {:.1f} s, {:.0f} MB".format(
        *measure(ROOT / "local/compute_metrics.py", folder / "scores", folder / "key")
    )


def frames(bench):
    """PartialSpoof's eval has 71,237 utterances, and about 12 million frames."""
    rng, folder = np.random.default_rng(0), bench.folder / "frames"
    folder.mkdir()
    with (
        open(folder / "rttm", "w") as rttm,
        open(folder / "lines", "w") as lines,
        archive_writer(folder / "ark") as write,
    ):
        for number in range(71_237):
            name, count = f"CON_E_{number:07}", int(rng.integers(70, 270))
            edges = np.array([0, *np.sort(rng.uniform(0, count / 50, 7)), count / 50]).round(3)
            for index, stretch in enumerate(pairwise(edges)):
                rttm.write(rttm_line(name, Stretch(*stretch, is_bonafide=index % 2 == 0)))
            scores = rng.normal(size=count) + 2 * (np.searchsorted(edges, (np.arange(count) + 0.5) / 50) % 2)
            write(name, scores)
            lines.writelines(f"{name} {index} {score:.6f}\n" for index, score in enumerate(scores.tolist()))
    for form in ("ark", "lines"):
        seconds, megabytes = measure(
            ROOT / "local/compute_metrics.py", "--frame-shift=0.02", folder / form, folder / "rttm"
        )
        yield f"Metrics of 12 million frames, from {form}: {seconds:.1f} s, {megabytes:.0f} MB"


def groups(bench):
    rng, work = np.random.default_rng(0), bench.folder / "groups"
    speakers = {f"E_{number:010d}": number % 700 for number in range(700_000)}
    genuine = {name: rng.random() < 0.2 for name in speakers}
    write_tables(
        work / "data/eval",
        utt2spk={name: name for name in speakers},
        utt2talker=speakers,
        utt2label={name: "bonafide" if side else "spoof" for name, side in genuine.items()},
        utt2language={name: f"language{speaker % 10}" for name, speaker in speakers.items()},
    )
    scores = {name: rng.normal() + 2 * side for name, side in genuine.items()}
    write_tables(work / "exp/system/scores", **{"eval.txt": scores})
    for program, words in {
        "compute_metrics.py": (work / "exp/system/scores/eval.txt", work / "data/eval"),
        "make_report.py": (work / "data", work / "exp"),
    }.items():
        seconds, megabytes = measure(ROOT / "local" / program, "--by=language", *words)
        yield f"{program} on 700,000 trials in ten groups: {seconds:.1f} s, {megabytes:.0f} MB"


def report(bench):
    rng, work = np.random.default_rng(0), bench.folder / "report"
    for name in ("dev", "eval"):
        rows = [line.split() for line in (PROTOCOLS / f"ASVspoof2019.LA.cm.{name}.trl.txt").read_text().splitlines()]
        columns = {"utt2talker": 0, "utt2spk": 1, "utt2attack": 3, "utt2label": 4}
        write_tables(
            work / "data" / name, **{table: {row[1]: row[column] for row in rows} for table, column in columns.items()}
        )
        is_bonafide = np.array([row[4] == "bonafide" for row in rows])
        for system in range(30):
            for file in (name, "eval_trimmed") if name == "eval" else (name,):
                scores = rng.normal(size=len(rows)) + (2 + system / 10) * is_bonafide
                write_tables(
                    work / f"exp/system{system}/scores",
                    **{f"{file}.txt": {row[1]: score for row, score in zip(rows, scores, strict=True)}},
                )
    yield "Report of 30 systems on 71,237 trials: {:.1f} s, {:.0f} MB".format(
        *measure(ROOT / "local/make_report.py", work / "data", work / "exp")
    )


BENCHMARKS = {"scale": scale, "metrics": metrics, "frames": frames, "groups": groups, "report": report}
