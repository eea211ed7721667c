"""What earlier releases made, against this code. They are taken from the git history."""

import json
import pickle
import re
import shutil
from itertools import product

import pytest

import spoofkit
from frozen import FORMAT_2
from helpers import ROOT, TINY_CORPUS, TINY_GMM, TINY_IVECTOR, all_scores, noise, refusal, run, scores_in, write_wav

CHEN = "chen=cqcc_dnn,features=lfcc,width=0.02,epochs=1"  # at size paper, its shipped config has changed since
pytestmark = pytest.mark.xdist_group("upgrades")


@pytest.fixture
def release(releases):
    return releases("ed0c096")


def test_its_work_folder_keeps_what_is_unchanged_and_loses_no_model(release, tmp_path):
    words = ["--work", tmp_path, *TINY_CORPUS, "--size", "paper", "--audit", "false", "--stop-stage", "6"]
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


@pytest.mark.parametrize(
    ("commit", "size", "attack_type"),
    [("ed0c096", "small", "replay"), *product(["f169240", "7d17e82"], ["paper", "small"], ["replay", "synthetic"])],
)
def test_the_shipped_systems_are_as_they_were(releases, request, tmp_path, commit, size, attack_type):
    release = releases(commit)
    left_out = {"channel_svm_telephone", "whisper_linear_telephone"}  # plan_systems.py has no line for their copies
    if attack_type == "replay" and commit != "7d17e82":
        left_out.add("recommended")
    names = " ".join(path.stem for path in release.glob("conf/systems/*.conf") if path.stem not in left_out)
    options = f"--systems={names}", f"--size={size}", f"--attack-type={attack_type}"
    environment = {"PYTHONPATH": str(release / "steps"), "SPOOFKIT_ROOT": str(release)}
    # The third release fetches a model as it plans the replay systems.
    cache = request.getfixturevalue("mirror") if commit == "7d17e82" else {}
    run(release / "local/plan_systems.py", *options, tmp_path / "old", env=environment | cache)
    run("local/plan_systems.py", *options, tmp_path / "new", env=cache)
    old, new = ({path.name: path.read_text() for path in tmp_path.glob(f"{age}/systems/*")} for age in ("old", "new"))
    if commit != "7d17e82":
        new = {name: text.replace("--align-corners=true\n", "") for name, text in new.items()}  # as Lai's own
    assert len(old) > 50 and old == new


@pytest.fixture
def old_folder(release, tmp_path):
    init = "import sys; from spoofkit._cli import main; main()"
    run("python3", "-c", init, "init", tmp_path / "recipe", env={"PYTHONPATH": str(release / "steps")})
    return tmp_path / "recipe"


def test_every_script_of_its_recipe_folder_works_or_asks_for_the_update_in_one_line(old_folder):
    scripts = [*old_folder.glob("local/*.py"), *old_folder.glob("utils/*.py"), *old_folder.glob("utils/*_data*.sh")]
    asked = 0
    for script, *words in [*([script, "--help"] for script in scripts), [old_folder / "run.sh"]]:
        done = run(script, *words, cwd=old_folder, check=False)
        asked += bool(done.returncode)
        assert not done.returncode or re.fullmatch(f".*spoofkit init --update {old_folder}\n", done.stderr), script
    assert asked > 20


def test_an_update_keeps_the_users_choices_and_results(release, old_folder, tiny_run):
    edits = {"cmd.sh": "default_nj=1\n", "conf/systems/lfcc_gmm.conf": "--variance-floor=0.001\n"}
    edits |= {"conf/systems/recommended.conf": "# mine\n", "local/score.py": "# mine\n", "conf/systems/own.conf": "\n"}
    for name, line in edits.items():
        with open(old_folder / name, "a") as file:
            file.write(line)
    edited = {name: (old_folder / name).read_text() for name in edits}
    words = [*TINY_CORPUS, "--systems", TINY_GMM, "--stop-stage", "5", "--audit", "false"]
    run(old_folder / "run.sh", *words, env={"PYTHONPATH": str(release / "steps")})
    results = {path: path.read_bytes() for path in old_folder.glob("egs/mini/exp/**/*") if path.is_file()}

    said = run("spoofkit", "init", "--update", cwd=old_folder).stderr
    edited["local/score.py.edited"] = edited.pop("local/score.py")
    assert edited == {name: (old_folder / name).read_text() for name in edited} and "score.py.edited" in said
    assert results == {path: path.read_bytes() for path in results}
    for ours, shipped in (("recommended.conf.new", "recommended.conf"), ("cqcc_dnn.conf", "cqcc_dnn.conf")):
        assert (old_folder / "conf/systems" / ours).read_text() == (ROOT / "conf/systems" / shipped).read_text()
    assert "0 files changed" in run("spoofkit", "init", "--update", old_folder).stderr

    assert "wrote the model" not in run(old_folder / "run.sh", *words, "--stress", "false").stderr
    raw = "exp/gmm/scores/raw/dev.txt"
    assert scores_in(old_folder / "egs/mini" / raw) == pytest.approx(scores_in(tiny_run / raw), abs=1e-4)


def test_only_a_recipe_folder_is_updated(tmp_path):
    assert "not a recipe folder" in refusal("spoofkit", "init", "--update", tmp_path)
    assert "checkout" in refusal("spoofkit", "init", "--update", ROOT)


@pytest.mark.parametrize("module", ["spoofkit._cli", "spoofkit.cli._main"])
def test_the_command_that_a_release_installed_still_starts(module):
    assert "spoofkit" in run("python3", "-c", f"from {module} import main; main()", "--version").stdout


@pytest.mark.parametrize("commit", ["ed0c096", "f169240", "7d17e82"])
def test_a_detection_that_a_release_pickled_still_loads(releases, tmp_path, commit):
    audio = write_wav(tmp_path / "a.wav", noise(rate=8000), 8000)
    detect = f"spoofkit.load({str(ROOT / 'tests/systems/format1')!r}).detect({str(audio)!r})"
    program = f"import pickle, spoofkit; open('old.pickle', 'wb').write(pickle.dumps({detect}))"
    run("python3", "-c", program, cwd=tmp_path, env={"PYTHONPATH": str(releases(commit) / "steps")})
    old = pickle.loads((tmp_path / "old.pickle").read_bytes())
    new = spoofkit.load(ROOT / "tests/systems/format1").detect(audio)
    assert type(old) is spoofkit.Detection and old.score == pytest.approx(new.score, abs=1e-3)
    assert any("bandwidth" in warning for warning in old.warnings)


def test_a_recipe_folder_of_the_third_release_and_its_results_stay_current(releases, tiny_run, tmp_path):
    old = {"PYTHONPATH": str(releases("7d17e82") / "steps")}
    run("python3", "-m", "spoofkit", "init", tmp_path, env=old)
    command = [tmp_path / "run.sh", *TINY_CORPUS, "--stress", "false", "--systems"]
    run(*command, f"{TINY_GMM} {TINY_IVECTOR} copy={FORMAT_2 / 'encoder_svm'},train=false", env=old)
    work = tmp_path / "egs/mini"
    before = all_scores(work)

    # Its own shell scripts, with today's library.
    said = run(*command, f"{TINY_GMM} two={TINY_GMM[4:]},num-components=2", "--auto-fusion", "false").stderr
    assert re.findall(r"scored .* with (\w+)", said) == ["two"] and "leaves out" not in said
    reported = json.loads((work / "exp/results.json").read_text())["systems"]
    assert set(reported) == {"gmm", "two", "ivector", "copy", "fusion"}

    run("spoofkit", "init", "--update", tmp_path)
    said = run(*command, f"{TINY_GMM} {TINY_IVECTOR} copy={FORMAT_2 / 'encoder_svm'},train=false").stderr
    assert not re.search("made (train|dev|eval)|wrote the model|scored|moved|copied|weights", said)
    assert {name: scores for name, scores in all_scores(work).items() if "/two/" not in name} == before


def test_the_third_release_reads_what_needs_nothing_new_and_refuses_the_rest(releases, tiny_run, tmp_path):
    run("spoofkit", "fuse", tiny_run / "exp/gmm", tiny_run / "exp/fusion", tmp_path / "both")
    for seed in range(10):
        write_wav(tmp_path / f"calls/{('bonafide', 'spoof')[seed % 2]}/{seed}.wav", noise(seed=seed))
    run("spoofkit", "adapt", tmp_path / "both", tmp_path / "calls/bonafide", tmp_path / "threshold")
    run("spoofkit", "adapt", "--learn=true", tmp_path / "both", tmp_path / "calls", tmp_path / "learned")
    detect = "python3", "-m", "spoofkit", "detect", "--json"
    release = {"PYTHONPATH": str(releases("7d17e82") / "steps")}
    old = json.loads(run(*detect, tmp_path / "threshold", FORMAT_2 / "live.flac", env=release).stdout)
    new = json.loads(run(*detect, tmp_path / "threshold", FORMAT_2 / "live.flac").stdout)
    assert old["model_sha256"] == new["model_sha256"] and old["score"] == pytest.approx(new["score"], abs=1e-4)
    assert "Upgrade" in refusal(*detect, tmp_path / "learned", FORMAT_2 / "live.flac", env=release)


def test_the_last_release_reads_a_new_model_that_needs_nothing_new(releases, tiny_run, tmp_path):
    old, data = {"PYTHONPATH": str(releases("f169240") / "steps")}, tiny_run / "data/eval"
    run(releases("f169240") / "local/score.py", tiny_run / "exp/fusion", data, tmp_path / "scores", env=old)
    assert scores_in(tmp_path / "scores") == pytest.approx(scores_in(tiny_run / "exp/fusion/scores/eval.txt"), abs=1e-4)
    run("spoofkit", "fuse", tiny_run / "exp/gmm", tiny_run / "exp/net", tmp_path / "both")
    assert "Upgrade" in refusal(
        releases("f169240") / "local/score.py", tmp_path / "both", data, tmp_path / "x", env=old
    )
