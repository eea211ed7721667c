"""The tutorials, with their own commands and files, on five recordings of each speaker and with less training."""

import json
import re
import shutil

import pytest

from examples import as_script
from frozen import FORMAT_2
from helpers import ROOT, SHARED, TINY_CORPUS, run, scores_in

# The scheduler is a stand-in that runs each job at once. tests/jobs/test_clusters.py has the real one.
SBATCH = '#!/bin/sh\necho "$@" >>submitted\nexec utils/run.py "$@"\n'


def follow(page, folder, *changes, env=None):
    script = as_script(ROOT / f"docs/{page}.md").replace("./run.sh", f"./run.sh {' '.join(TINY_CORPUS)}")
    if not shutil.which("pdflatex"):
        script = script.replace("\npdflatex", "\n: pdflatex")
    for old, new in changes:
        assert old in script
        script = script.replace(old, new)
    done = run("bash", "-c", script, cwd=folder, env=env, check=False, input="")
    assert done.returncode == 0 and "Traceback" not in done.stdout, done.stdout
    for start in re.findall(r"<!-- from: ([^;\n]*?)(?:;.*)? -->", (ROOT / f"docs/{page}.md").read_text()):
        assert start in done.stdout
    for picture in re.findall(r"<!-- picture: (\S+) -->", (ROOT / f"docs/{page}.md").read_text()):
        assert (folder / picture).is_file()
    return done.stdout


def test_from_recordings_to_a_report(recipe_copy, request):
    changes = [("prepare_data.py mini", "prepare_data.py --prompts=5 mini"), ("head -n 60", "head -n 12")]
    mirror = request.getfixturevalue("mirror") if (SHARED / "reference").is_dir() else {}
    if not mirror:
        changes.append(("pretrained:rawnet_lrpd", str(FORMAT_2 / "channel_svm")))
    assert follow("tutorial_recordings", recipe_copy, *changes, env=mirror).count("# 8 recordings: ") == 2
    assert (recipe_copy / "tutorial/page.html").read_text().count("<article") == 8


def test_from_the_demonstration_to_a_papers_table(recipe_copy):
    (recipe_copy / "utils/slurm.py").write_text(SBATCH)
    demonstration = "--num-threads 1\n", "--num-threads 1 --stress-trials 2\n"
    rehearsal = "--rehearse true", "--rehearse true --systems cqcc_dnn"
    follow("tutorial_paper", recipe_copy, demonstration, rehearsal, ("--device cpu", "--device cpu --audit false"))
    assert "train_nnet.py" in (recipe_copy / "submitted").read_text()
    tables = recipe_copy / "chen/exp/paper/chen"
    assert "16.26" in (tables / "table2.tex").read_text() and "not run" not in (tables / "table2.tex").read_text()
    assert len(re.findall(r"filters \| \**\d+\.\d\d", (tables / "filters.md").read_text())) == 2


def test_from_an_idea_to_an_ablation_table(recipe_copy):
    changes = ("epochs=6", "epochs=2,width=0.1"), ('"1 2 3"', '"1 2"'), ("--seed=2", '"--seed=2 --prompts=5"')
    said = follow("tutorial_ablation", recipe_copy, *changes)
    exp = recipe_copy / "ablation/exp"
    assert said.count("train_nnet.sh: training") == 8  # all in the first run
    results = json.loads((exp / "results.json").read_text())
    assert results["test_sets"] == ["eval", "other_rooms"] and results["baseline"] == "mine_adversary_0"
    on_dev = {name: entry["sets"]["dev"]["eer"] for name, entry in results["systems"].items() if name != "plain"}
    assert on_dev[results["sweeps"]["mine"]["choice_on_dev"]] == pytest.approx(min(on_dev.values()))
    scores = [scores_in(exp / name / "scores/raw/eval.txt") for name in on_dev]
    assert scores[0] != scores[1] != scores[2]

    table = (exp / "paper/my_paper/ablation.tex").read_text()
    assert all(part in table for part in (r"\lambda", r"\pm", r"\textbf", r"\label", "over 2 seeds"))
    assert "ublished" not in table and "cannot be compared" not in table
    assert "microphone" in (exp / "mine_adversary_1/log/train.log").read_text()
    assert not (exp / "mine_adversary_1/augment.py").exists()
