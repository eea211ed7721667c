"""What the release of format 1 made, against this code. That release is taken from the git history."""

import ast
import importlib
import json
import re
import shutil

import pytest

from helpers import ROOT, TINY_CORPUS, TINY_GMM, all_scores, run, scores_in
from spoofkit.systems._plan import make_plan

RELEASE = "ed0c096"
CHEN = "chen=cqcc_dnn,features=lfcc,width=0.02,epochs=1"  # at size paper, its shipped config has changed since
pytestmark = pytest.mark.xdist_group("upgrades")


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    if run("git", "archive", f"--output={folder}/tree.tar", RELEASE, check=False).returncode:
        pytest.skip(f"needs a git clone with commit {RELEASE}")
    run("tar", "-xf", "tree.tar", cwd=folder)
    return folder


def test_its_work_folder_keeps_what_is_unchanged_and_loses_no_model(release, tmp_path):
    words = ["--work", tmp_path, *TINY_CORPUS, "--nj", "1", "--size", "paper", "--audit", "false", "--stop-stage", "6"]
    words += ["--systems", f"{TINY_GMM} {CHEN}"]
    run(release / "run.sh", *words)
    old_scores, exp = all_scores(tmp_path), tmp_path / "exp"
    untouched = {path: path.stat().st_mtime_ns for path in (*exp.glob("gmm/*.json"), *exp.glob("gmm/log/*"))}

    words += ["--stress", "false"]
    said = run("./run.sh", *words, "--storage", "none").stderr
    assert re.findall(r"exp/(\w+) held .* moved to (.*)", said) == [
        (name, f"{exp}/_earlier/{name}.1") for name in ("chen", "fusion")
    ]
    assert json.loads((exp / "chen/model.json").read_text())["settings"]["epoch-of"] == "frames"
    run("local/score.py", exp / "_earlier/fusion.1", tmp_path / "data/eval", tmp_path / "again")
    assert scores_in(tmp_path / "again") == pytest.approx(old_scores["exp/fusion/scores/eval.txt"], abs=1e-4)

    untouched |= {path: path.stat().st_mtime_ns for path in exp.glob("chen/log/*")}
    assert "moved" not in run("./run.sh", *words, "--storage", "float").stderr and list(
        tmp_path.glob("feats/*/*/*.ark")
    )
    assert untouched == {path: path.stat().st_mtime_ns for path in untouched}

    # Its checkpoint is still resumed, although the features have changed places twice.
    shutil.copytree(exp / "gmm", tmp_path / "resumed")
    train = ["local/train_gmm.py", f"--config={exp}/conf/systems/gmm.conf", tmp_path / "data/train_lfcc"]
    assert "resuming after pass 3" in run(*train, tmp_path / "resumed").stderr


def test_the_papers_systems_at_size_small_are_as_they_were(release, tmp_path):
    names = " ".join(path.stem for path in release.glob("conf/systems/*.conf") if path.stem != "recommended")
    environment = {"PYTHONPATH": str(release / "steps"), "SPOOFKIT_ROOT": str(release)}
    run(release / "local/plan_systems.py", f"--systems={names}", "--size=small", tmp_path / "old", env=environment)
    list(make_plan(names, "1", "small", "replay").write(tmp_path / "new"))
    old, new = ({path.name: path.read_text() for path in tmp_path.glob(f"{age}/systems/*")} for age in ("old", "new"))
    assert len(old) > 50 and old == new


def test_its_recipe_folder_runs_on_this_library(release, tmp_path, tiny_run):
    recipe = shutil.copytree(release, tmp_path / "recipe", ignore=shutil.ignore_patterns("spoofkit", "tests"))
    for node in (node for path in recipe.glob("local/*.py") for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.ImportFrom):
            importlib.import_module(node.module)
            exec(ast.unparse(node), {})
    run(
        recipe / "run.sh", *TINY_CORPUS, "--systems", TINY_GMM, "--stop-stage", "5", env={"PYTHONPATH": f"{ROOT}/steps"}
    )
    assert all_scores(recipe / "egs/mini").items() <= all_scores(tiny_run).items()
