"""The work folders and recipe folders that earlier releases made, against this code."""

import json
import re
import shutil
import tarfile

import pytest

from frozen import FROZEN
from helpers import ROOT, all_scores, refusal, run, scores_in, steps_due
from spoofkit.backends.table import NETWORK
from spoofkit.base.options import read_conf
from spoofkit.models.config import resolve
from spoofkit.models.run_options import NetworkRunOptions
from spoofkit.training import migration
from spoofkit.training.network_job import network_training

RELEASES = ["ed0c096", "f169240", "7d17e82", "f704d2f"]
_FEATURES = "num-filters=4,num-ceps=4,delta-order=0"
SYSTEMS = {
    "gmm": f"lfcc_gmm,{_FEATURES},num-components=2,num-iters=2",
    "copies": f"lfcc_gmm,{_FEATURES},num-components=2,num-iters=1,augmented-copies=1",  # ed0c096's folder has none
    "net": f"tdnn_relu,features=lfcc,{_FEATURES},width=0.01,frames=20,batch-size=4,epochs=2",
}


def unpack(release, folder):
    with tarfile.open(FROZEN / f"work/{release}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "work"


def run_again(work, *words, systems=None):
    """Run the command that made the folder."""
    listed = " ".join(f"{name}={SYSTEMS[name]}" for name in systems or SYSTEMS if (work / "exp" / name).is_dir())
    options = ["--recipe", "custom", "--corpus", work / "corpus", "--work", work, "--nj", "1", "--num-threads", "1"]
    run("./run.sh", *options, "--size", "small", "--audit", "false", "--stress", "false", "--systems", listed, *words)


@pytest.mark.parametrize("release", RELEASES)
def test_a_work_folder_is_taken_over_in_another_place_with_no_work_done_again(release, tmp_path):
    work = unpack(release, tmp_path)
    results = [path for pattern in ("exp/*/*.safetensors", "feats/**/*.ark") for path in work.glob(pattern)]
    written = {path: path.stat().st_mtime_ns for path in results}
    scores = all_scores(work)
    run_again(work, "--stop-stage", "1")
    assert not steps_due(work)
    run_again(work)
    assert len(written) > 6 and written == {path: path.stat().st_mtime_ns for path in results}
    assert all_scores(work) == scores and not (work / "exp/_earlier").exists()

    run("local/score.py", work / "exp/fusion", work / "data/eval", tmp_path / "again")
    assert scores_in(tmp_path / "again") == pytest.approx(scores["exp/fusion/scores/eval.txt"], abs=1e-4)


@pytest.mark.parametrize("release", ["f169240", "7d17e82"])
def test_what_was_stale_before_the_migration_is_stale_after_it(release, tmp_path):
    work = unpack(release, tmp_path)
    (work / "exp/gmm/scores/raw/eval.txt").write_text("")
    (work / "exp/net/weights.safetensors").write_bytes((work / "exp/gmm/weights.safetensors").read_bytes())
    run_again(work, "--stop-stage", "1")
    due = steps_due(work)
    assert [stamp for stamp in due if stamp.endswith(".train.done")] == ["exp/net/.train.done"]
    assert [stamp for stamp in due if stamp.startswith("exp/gmm/scores")] == ["exp/gmm/scores/raw/.eval.done"]


def test_the_systems_of_an_earlier_run_stay_in_the_report(tmp_path):
    work = unpack("7d17e82", tmp_path)
    run_again(work, "--auto-fusion", "false", systems=["gmm"])
    assert set(json.loads((work / "exp/results.json").read_text())["systems"]) == {*SYSTEMS, "fusion"}


@pytest.mark.parametrize(("release", "system"), [("f169240", "gmm"), ("7d17e82", "copies"), ("f704d2f", "net")])
def test_a_checkpoint_is_resumed(release, system, tmp_path):
    work = unpack(release, tmp_path)
    checkpoint = work / "exp" / system / "checkpoint.safetensors"
    conf = work / f"exp/conf/systems/{system}.conf"
    conf.write_text(conf.read_text().replace("varied-", "augmented-"))
    suffix = "_varied1" if system == "copies" else ""
    data = [next(work.glob(f"data/{name}{suffix}_lfcc*")) for name in ("train", "dev")]
    if release in ("7d17e82", "f704d2f"):  # format 1 knew its data by their paths, and so did not outlive a move
        run_again(work, "--stop-stage", "0")
    program = ["local/train_nnet.py", *data] if system == "net" else ["local/train_gmm.py", data[0]]
    (tmp_path / "unfinished").mkdir()
    shutil.copy(checkpoint, tmp_path / "unfinished")
    said = run(*program, f"--config={conf}", tmp_path / "unfinished", check=False).stderr
    assert "resuming after" in said, said


def test_a_networks_checkpoint_of_format_1_is_resumed(tmp_path, monkeypatch):
    """It holds a hash of tables with absolute paths. So those are hashed as stored, and read from the new place."""
    work = unpack("ed0c096", tmp_path)
    as_stored = shutil.copytree(work / "data", tmp_path / "as_stored")
    hash_tables = migration._hash_tables
    monkeypatch.setattr(migration, "_hash_tables", lambda data, *rest: hash_tables(as_stored / data.name, *rest))
    for script in work.glob("data/*/*.scp"):
        script.write_text(re.sub(r" /\S*/work/", f" {work}/", script.read_text()))
    data = [next(work.glob(f"data/{name}_lfcc*")) for name in ("train", "dev")]
    config = resolve(read_conf(work / "exp/conf/systems/net.conf"), NETWORK, [NetworkRunOptions], data[0])
    (folder := tmp_path / "unfinished").mkdir()
    shutil.copy(work / "exp/net/checkpoint.safetensors", folder)
    with network_training(config, *data, folder) as training:
        fingerprint = migration.checkpoint_fingerprint(folder, training.config, data, training.train.front_end)
        history = training.trainer.train(folder / "checkpoint.safetensors", fingerprint, 600)
    stored = json.loads((work / "exp/net/history.json").read_text())
    assert [epoch["seconds"] for epoch in history["epochs"]] == [epoch["seconds"] for epoch in stored["epochs"]]


@pytest.fixture
def earlier_recipe(recipe_copy):
    """As 0.2.0 recorded it."""
    record = json.loads((recipe_copy / ".spoofkit.json").read_text())
    for name in ("local/score.py", "conf/systems/recommended.conf", "local/place_jobs.py"):
        (recipe_copy / name).write_bytes((recipe_copy / "local/score.py").read_bytes() + b"\n")
        record["files"][name] = "another"
    (recipe_copy / ".spoofkit.json").write_text(json.dumps(record | {"contract": 1}))
    return recipe_copy


def test_an_earlier_recipe_folder_asks_for_the_update_in_one_line(earlier_recipe):
    asking = f".*spoofkit init --update {earlier_recipe}\n"
    for script in ("run.sh", "local/score.py", "local/place_jobs.py"):
        done = run("bash" if script == "run.sh" else "python3", earlier_recipe / script, check=False)
        assert done.returncode and re.fullmatch(asking, done.stderr), script

    (earlier_recipe / ".spoofkit.json").unlink()  # the first release's had none, and its scripts were no launchers
    (earlier_recipe / "local/plan_systems.py").write_text("from spoofkit._cli import program")
    assert re.fullmatch(asking, refusal("python3", earlier_recipe / "local/plan_systems.py"))


def test_an_update_keeps_the_users_choices_and_results(earlier_recipe):
    edits = {"cmd.sh": "default_nj=1\n", "conf/systems/lfcc_gmm.conf": "--variance-floor=0.001\n"}
    edits |= {"conf/systems/recommended.conf": "# mine\n", "local/score.py": "# mine\n", "conf/systems/own.conf": "\n"}
    edits["egs/mini/results.txt"] = "1\n"
    for name, line in edits.items():
        with open(earlier_recipe / name, "a") as file:
            file.write(line)
    edited = {name: (earlier_recipe / name).read_text() for name in edits}

    said = run("spoofkit", "init", "--update", cwd=earlier_recipe).stderr
    edited["local/score.py.edited"] = edited.pop("local/score.py")
    assert edited == {name: (earlier_recipe / name).read_text() for name in edited} and "score.py.edited" in said
    shipped = (ROOT / "conf/systems/recommended.conf").read_text()
    assert (earlier_recipe / "conf/systems/recommended.conf.new").read_text() == shipped
    assert "0 files changed" in run("spoofkit", "init", "--update", earlier_recipe).stderr
    assert "Usage" in run(earlier_recipe / "local/score.py", "--help").stdout


def test_only_a_recipe_folder_is_updated(tmp_path):
    assert "not a recipe folder" in refusal("spoofkit", "init", "--update", tmp_path)
    assert "checkout" in refusal("spoofkit", "init", "--update", ROOT)
