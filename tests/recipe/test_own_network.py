import shutil

import pytest

import spoofkit
from examples import OWN_NETWORK
from helpers import TINY_CORPUS, TINY_GMM, refusal, run, scores_in

MINE = "mine=tdnn_relu,architecture=my_net.py,hidden=4,epochs=1"
QUICK = [*TINY_CORPUS, "--audit", "false", "--stress", "false", "--stop-stage", "6"]


def test_its_copy_runs_only_where_it_is_trusted(tmp_path):
    marker, work = tmp_path / "ran", tmp_path / "work"
    (tmp_path / "my_net.py").write_text(f"{OWN_NETWORK}\nopen({str(marker)!r}, 'w').close()\n")
    run("./run.sh", "--work", work, *QUICK, "--systems", f"{MINE} {TINY_GMM}", cwd=tmp_path)
    marker.unlink()
    model, fusion, data = work / "exp/mine", work / "exp/fusion", work / "data/eval"
    for words in (
        ("local/score.py", fusion, data, tmp_path / "scores"),
        ("local/extract_vectors.py", model, data, "ark:/dev/null"),
        ("local/adapt.py", model, data, tmp_path / "adapted"),
        ("local/plot_attention.py", model, "a.wav", tmp_path / "a.png"),
        *(
            ("./run.sh", "--work", tmp_path / "b", "--systems", word)
            for word in (f"{fusion},train=false", f"x={model}")
        ),
    ):
        assert ("no attention" if "attention" in words[0] else "--trust-code") in refusal(*words)
    with pytest.raises(spoofkit.SpoofkitError, match="trust_code=True"):
        spoofkit.load(fusion)
    assert not marker.exists()

    run("local/score.py", "--trust-code", fusion, data, tmp_path / "scores")
    assert scores_in(tmp_path / "scores") == pytest.approx(scores_in(fusion / "scores/eval.txt"), abs=1e-4)
    assert marker.exists() and not list(work.rglob("*.pyc"))
    (shutil.copytree(model, tmp_path / "changed") / "architecture.py").write_text(OWN_NETWORK)
    with pytest.raises(spoofkit.SpoofkitError, match="not the file that was trained"):
        spoofkit.load(tmp_path / "changed", trust_code=True)

    (tmp_path / "my_net.py").write_text(OWN_NETWORK.replace("mean(dim=2)", "mean(dim=7)"))
    said = refusal("./run.sh", "--work", work, *QUICK, "--systems", MINE, cwd=tmp_path)
    assert "my_net.py line 15: IndexError" in said and (work / "exp/_earlier/mine.1/architecture.py").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class MyNet", "clas MyNet", "my_net.py line 6 is not valid Python"),
        ("option(32", "option(2 * n", "my_net.py line 7: an option needs"),
        ("hidden = ", "dropout = ", "one of our options"),
        ("hidden = ", "hiden = ", "Did you mean --hiden"),
        ("least=1", "least=8", "--hidden must be at least 8"),
    ],
)
def test_faults_of_the_file_show_at_planning(tmp_path, old, new, message):
    (tmp_path / "my_net.py").write_text(OWN_NETWORK.replace(old, new))
    assert message in refusal("local/plan_run.py", f"--systems={MINE}", tmp_path, cwd=tmp_path)


def test_a_config_finds_the_file_beside_it(tmp_path):
    (tmp_path / "my_net.py").write_text(OWN_NETWORK)
    (tmp_path / "mine.conf").write_text("--base=tdnn_relu\n--architecture=my_net.py\n--hidden=8\n")
    run("local/plan_run.py", f"--systems={tmp_path}/mine.conf", "--stage=2", "--stop-stage=2", tmp_path)
    conf = (tmp_path / "exp/conf/systems/mine.conf").read_text()
    assert f"--architecture={tmp_path}/my_net.py" in conf and "--hidden=8" in conf
