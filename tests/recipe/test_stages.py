"""run.sh from end to end: its stages, resuming, and being killed."""

import json
import os
import re
import shutil
import signal
import subprocess

import pytest

from helpers import (
    ENVIRONMENT,
    ROOT,
    TINY,
    TINY_GMM,
    TINY_NET,
    TINY_SYSTEMS,
    all_scores,
    count_starts,
    refusal,
    run,
    scores_in,
    start,
    wait_until,
)

ENTRY_POINTS = [
    path
    for pattern in ("run.sh", "local/*.py", "steps/*.sh", "utils/*")
    for path in sorted(ROOT.glob(pattern))
    if path.is_file() and os.access(path, os.X_OK)
]


@pytest.mark.parametrize("program", ENTRY_POINTS, ids=lambda path: path.name)
def test_help_has_an_example_and_imports_nothing_heavy(program):
    done = run(program, "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "Example:" in done.stdout + done.stderr and not re.search(r"\| +(numpy|torch)\n", done.stderr)


def changed_since(work, before):
    return {name for name, stamp in stamps(work).items() if before.get(name) != stamp}


def stamps(work):
    patterns = ("data/*/feats.scp", "exp/*/model.json", "exp/*/log/*.log", "exp/*/scores/*.txt", "exp/report.html")
    return {str(path.relative_to(work)): path.stat().st_mtime_ns for pattern in patterns for path in work.glob(pattern)}


def test_one_stage_at_a_time_then_only_what_is_stale(tmp_path, tiny_run):
    work = tmp_path / "it's a, $(work) *é"
    words = ["./run.sh", "--work", work, *TINY]
    assert "Run stage 1 first" in refusal(*words, "--stage", "2")
    for stage in range(8):
        said = run(*words, "--stage", stage, "--stop-stage", stage)
    assert all_scores(work) == all_scores(tiny_run) and "Eval EER" in said.stdout

    before = stamps(work)
    assert run(*words, "--stage", "7", "--stop-stage", "7").stdout == said.stdout
    run(*words, "--stop-stage", "6", "--nj", "3")
    assert not changed_since(work, before)

    words += ["--stop-stage", "6", "--systems", TINY_SYSTEMS.replace("num-iters=3", "num-iters=2")]
    run(*words)
    assert {name.split("/")[1] for name in changed_since(work, before)} == {"gmm", "fusion"}

    before = stamps(work)
    (work / "exp/ivector/scores/raw/eval.txt").write_text("damaged\n")
    run(*words)
    assert changed_since(work, before) == {f"exp/ivector/log/score.{task}.log" for task in (1, 2)}

    before, dropped = stamps(work), min(scores_in(work / "exp/gmm/scores/eval.txt"))
    run("sed", "-i", "1d", work / "data/eval/wav.scp")
    run("utils/fix_data_dir.sh", work / "data/eval")
    run(*words)
    assert dropped not in scores_in(work / "exp/fusion/scores/eval.txt")
    redone = {name for name in changed_since(work, before) if "/fusion/" not in name}
    assert redone and all("eval" in name or "/score." in name for name in redone)


def test_kill_9_in_every_stage_ends_with_the_undisturbed_scores(tmp_path, tiny_run):
    def logged(pattern, text=""):
        return lambda: any(text.encode() in path.read_bytes() for path in tmp_path.glob(pattern))

    moments = [
        logged("feats/*/train/log/make_feats.1.log"),
        logged("exp/gmm/checkpoint.safetensors"),
        logged("exp/ivector/checkpoint.safetensors"),
        logged("exp/net/log/train.log", "epoch 1:"),
        logged("exp/ivector/log/score.1.log"),
        logged("exp/fusion/.lock"),
    ]
    words = [ROOT / "run.sh", "--work", tmp_path, *TINY, "--stop-stage", "6"]
    for stage, moment in enumerate(moments, 1):
        process = start(*words)
        wait_until(moment)
        os.killpg(process.pid, signal.SIGKILL)
        assert re.findall(r"stage (\d):", process.communicate()[1])[-1] == str(stage)
    run(*words)
    assert all_scores(tmp_path) == all_scores(tiny_run)
    epochs = re.findall(r"epoch (\d):", "".join(path.read_text() for path in tmp_path.glob("exp/net/log/train*.log")))
    assert (
        len(epochs) == len(set(epochs)) and "resuming after epoch" in (tmp_path / "exp/net/log/train.log").read_text()
    )


def test_two_runs_in_one_folder_take_turns_and_jobs_and_storage_do_not_matter(tmp_path, tiny_run):
    words = [
        ROOT / "run.sh",
        "--work",
        tmp_path,
        *TINY,
        "--systems",
        TINY_GMM,
        "--stop-stage",
        "6",
        "--nj",
        "3",
        "--storage",
        "none",
    ]
    both = [start(*words), start(*words)]
    said = "".join(process.communicate()[1] for process in both)
    assert [process.returncode for process in both] == [0, 0] and "another run is using" in said
    assert said.count("wrote the model") == 1 and not list(tmp_path.glob("feats/[!_]*/*/*.ark"))
    assert all(
        scores == pytest.approx(all_scores(tiny_run)[name], abs=1e-4) for name, scores in all_scores(tmp_path).items()
    )


def test_an_interrupt_stops_the_training(tmp_path, tiny_run):
    shutil.copytree(tiny_run / "data", tmp_path / "data")
    process = start(ROOT / "run.sh", "--work", tmp_path, *TINY, "--stage", "4", "--systems", TINY_NET + ",epochs=9999")
    log = tmp_path / "exp/net/log/train.log"
    wait_until(lambda: log.exists() and "epoch 1:" in log.read_text())
    process.terminate()
    assert process.wait(60) == 130 and "# Ended (code" in log.read_text()


def test_seeds_compression_a_weighted_fusion_and_further_test_sets(tmp_path, tiny_run):
    shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    shutil.copytree(tmp_path / "data/eval", tmp_path / "data/blind", ignore=shutil.ignore_patterns("utt2label"))
    systems = f"{TINY_GMM} low=lfcc_gmm,num-components=2,num-iters=1,high-freq=4000 fusion,method=weighted"
    options = [
        "--stage",
        "1",
        "--nj",
        "1",
        "--seeds",
        "1 2",
        "--storage",
        "compressed",
        "--test-sets",
        "blind",
        "--audit",
        "false",
        "--stress",
        "false",
    ]
    said = run(
        "./run.sh", "--work", tmp_path, "--systems", systems.replace("fusion,", "fusion=fusion,"), *options
    ).stdout
    assert "Mean ± SD" in said and "blind has no labels" in said
    results = json.loads((tmp_path / "exp/results.json").read_text())
    assert results["systems"]["fusion"]["seeds"] == [1, 2] and sum(
        results["systems"]["fusion"]["weights"].values()
    ) == pytest.approx(1)
    scores = all_scores(tmp_path)
    assert (
        scores["exp/fusion/scores/blind.txt"]
        == scores["exp/fusion/scores/eval.txt"]
        != scores["exp/fusion.seed2/scores/eval.txt"]
    )
    compressed, plain = (
        sum(path.stat().st_size for path in work.glob("feats/lfcc/train/*.ark")) for work in (tmp_path, tiny_run)
    )
    assert compressed < 0.3 * plain


def test_features_without_room_are_made_on_the_fly_unless_floats_were_demanded(tmp_path, tiny_run):
    shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    run("sed", "-i", "s/ .*/ 1e12/", tmp_path / "data/train/utt2dur")
    words = ["./run.sh", "--work", tmp_path, "--stage", "1", "--stop-stage", "1", "--systems", TINY_GMM]
    assert "--storage none" in refusal(*words, "--storage", "float")
    assert not list(tmp_path.glob("feats/*"))
    assert "stored: lfcc (dev and eval); made on the fly: lfcc (train)" in run(*words).stderr

    shutil.copy(tiny_run / "data/train/utt2dur", tmp_path / "data/train")  # there is room now, but the choice stands
    run(*words)
    assert {path.parent.name for path in tmp_path.glob("feats/*/*/*.ark")} == {"dev", "eval"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--recipe", "nope"], "Choose from"),
        (["--stage", "x"], "--stage must be"),
        (["--systems", "cqcc_gm"], "Did you mean cqcc_gmm"),
        (["--systems", "cqcc_gmm,epochs=3"], "--epochs is not an option"),
        (["--size", "huge"], "paper, small"),
        (["--recipe", "custom"], "needs --corpus"),
    ],
)
def test_bad_options(tmp_path, words, message):
    assert message in refusal("./run.sh", "--work", tmp_path, *words)


def test_a_small_run_starts_few_programs_and_splits_no_set(tmp_path):
    counter = count_starts(tmp_path / "counter")
    words = "--prepare-opts", "--prompts=2", "--nj", "2", "--stress", "false", "--systems", TINY_GMM
    run("./run.sh", "--work", tmp_path, *words, env={"PYTHONPATH": f"{ROOT}/steps:{counter}"})
    assert 10 < len((counter / "starts").read_text().splitlines()) <= 22
    assert not list(tmp_path.rglob("*.2.log"))


def test_a_terminal_gets_a_progress_bar(tmp_path):
    terminal, stderr = os.openpty()
    run("stty", "cols", "80", "rows", "24", stdin=stderr)
    command = [ROOT / "utils/run.py", tmp_path / "log", "echo", "progress: work 3/4", ";", "sleep", "2"]
    subprocess.run(command, stderr=stderr, env=ENVIRONMENT, check=True)
    assert "3/4" in os.read(terminal, 9999).decode()
