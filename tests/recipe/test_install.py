"""From a wheel, in a new environment, outside the checkout."""

import json
import os
import re
import shutil
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement

from examples import OWN_COMMANDS, OWN_FILES, PAGES, blocks, promised_lines
from helpers import ROOT, TINY_CORPUS, TINY_GMM, refusal, run, scores_in
from wheel_install import CLEAN, install

pytestmark = pytest.mark.xdist_group("install")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={folder}")
    install(next(folder.glob("*.whl")), folder / "env")
    return folder


def test_every_python_example_prints_what_it_says(installed, tiny_run, tmp_path):
    (page,) = (page for page in PAGES if blocks(page, "python") and "Save this as" not in page.read_text())
    (tmp_path / "egs").mkdir()
    (tmp_path / "egs/mini").symlink_to(tiny_run)
    program = "\n".join(blocks(page, "python"))
    printed = iter(run(installed / "env/bin/python3", "-c", program, cwd=tmp_path, env=CLEAN).stdout.splitlines())
    assert promised_lines(program) and all(line in printed for line in promised_lines(program))


def test_mini_runs_with_the_network_the_loss_and_the_front_end_of_the_docs(installed, tmp_path):
    run(installed / "env/bin/spoofkit", "init", "recipe", cwd=tmp_path, env=CLEAN)
    recipe, work = tmp_path / "recipe", tmp_path / "recipe/egs/mini"
    for name, code in OWN_FILES.items():
        (recipe / name).write_text(code)
    smaller = f"./run.sh {' '.join(TINY_CORPUS)} --stress-trials 2 "
    commands = OWN_COMMANDS.replace("./run.sh ", smaller).replace("local/", ". ./path.sh; local/")
    said = run("bash", "-ec", commands, cwd=recipe, env=CLEAN).stdout
    assert "Eval EER" in said and said.count(".wav") == 20 and (work / "speech/CREDITS.md").exists()
    assert json.loads((work / "exp/mine/model.json").read_text())["settings"]["hidden"] == 64

    assert json.loads((work / "exp/gmm/model.json").read_text())["rows"] == 12

    for name in OWN_FILES:
        (recipe / name).unlink()
    detect = (
        installed / "env/bin/spoofkit",
        "detect",
        "--json",
        work / "exp/fusion",
        next(work.glob("data/mini*/eval*")),
    )
    assert "--trust-code" in refusal(*detect, cwd=tmp_path, env=CLEAN)
    answers = map(json.loads, run(*detect, "--trust-code", cwd=tmp_path, env=CLEAN).stdout.splitlines())
    expected = scores_in(work / "exp/fusion/scores/eval.txt").values()
    assert sorted(answer["score"] for answer in answers) == pytest.approx(sorted(expected), abs=1e-4)


def test_a_recipe_folder_outlives_a_release_in_which_private_modules_move(installed, tmp_path):
    package = install(next(installed.glob("*.whl")), tmp_path / "env")
    run(tmp_path / "env/bin/spoofkit", "init", "recipe", cwd=tmp_path, env=CLEAN)
    for room, name in (
        ("base", "entry_point"),
        ("base", "files"),
        ("pipeline", "step_helper"),
        ("kaldi", "data_tools"),
    ):
        shutil.move(package / room / f"{name}.py", package / room / f"{name}_moved.py")
        for path in package.rglob("*.py"):
            path.write_text(path.read_text().replace(f".{room}.{name} ", f".{room}.{name}_moved "))
    command = tmp_path / "recipe/run.sh", *TINY_CORPUS, "--systems", TINY_GMM, "--stress", "false", "--audit", "false"
    assert "Eval EER" in run(*command, cwd=tmp_path, env=CLEAN).stdout

    launcher = package / "cli/launcher.py"
    launcher.write_text(launcher.read_text().replace("\nCONTRACT = ", "\nCONTRACT = 1 + "))
    (line,) = refusal(*command, cwd=tmp_path, env=CLEAN).splitlines()
    run(tmp_path / "env/bin/spoofkit", *line.partition("with: spoofkit ")[2].split(), cwd=tmp_path, env=CLEAN)
    assert "wrote" not in run(*command, cwd=tmp_path, env=CLEAN).stderr


def test_the_shipped_speech_is_within_its_limit():
    assert 0 < sum(path.stat().st_size for path in ROOT.glob("egs/mini/speech/*/*")) <= 6_000_000


def test_a_pretrained_detector_works_from_the_wheel(installed, shared, mirror, tmp_path):
    shutil.copy(next(shared.glob("data/PA/*/flac/PA_D_0000030.flac")), tmp_path / "call.wav")
    variables = CLEAN | mirror | {"SPOOFKIT_CACHE": str(tmp_path / "cache")}
    said = run(
        installed / "env/bin/spoofkit",
        "detect",
        "--report=page.html",
        "pretrained:rawnet_lrpd",
        "call.wav",
        cwd=tmp_path,
        env=variables,
    ).stdout
    assert re.search(r"\d\.\d+ +- +bonafide +call.wav", said) and "<style>" in (tmp_path / "page.html").read_text()


def test_the_commands_for_pipes(installed, tiny_run, tmp_path):
    (tmp_path / "egs").mkdir()
    (tmp_path / "egs/mini").symlink_to(tiny_run)
    (commands,) = blocks(ROOT / "docs/detect.md", "bash")
    said = run("bash", "-ec", commands, cwd=tmp_path, env=CLEAN | {"PATH": f"{installed}/env/bin:/usr/bin:/bin"}).stdout
    assert "start" in said and '"channel": 0' in said and "Trained on" in said


def test_the_smallest_install_judges_without_kaldiio_and_torch(installed, tiny_run, tmp_path):
    """Only the packages that the page lists, and what they require, can be imported."""
    wanted = re.search(r"pip install (av .*)", (ROOT / "docs/install.md").read_text())[1].split()
    for name in wanted:
        required = map(Requirement, metadata.requires(name) or ())
        wanted += [each.name for each in required if not each.marker or each.marker.evaluate({"extra": ""})]
    assert not {"torch", "kaldiio"} & set(wanted)
    (tmp_path / "packages").mkdir()
    for found in map(metadata.distribution, wanted):
        for top in {path.parts[0] for path in found.files} - {"..", *os.listdir(tmp_path / "packages")}:
            (tmp_path / "packages" / top).symlink_to(found.locate_file(top))
    for ours in installed.glob("env/lib/*/site-packages/spoofkit*"):
        (tmp_path / "packages" / ours.name).symlink_to(ours)
    small = sys.executable, "-S", "-m", "spoofkit", "detect", "--json", "--verdict"
    options = {"cwd": tmp_path, "env": CLEAN | {"PYTHONPATH": str(tmp_path / "packages")}}
    run(
        "local/train_svm.py",
        "--config=conf/systems/channel_svm.conf",
        "--augmented-copies=0",
        tiny_run / "data/dev",
        tmp_path / "svm",
    )
    run("steps/score.sh", tmp_path / "svm", f"dev={tiny_run}/data/eval")
    call = next(tiny_run.glob("data/mini_audio/eval*/*.wav"))
    for model in (tiny_run / "exp/gmm", tiny_run / "exp/ivector", tmp_path / "svm"):
        whole = run(installed / "env/bin/spoofkit", *small[4:], model, call, cwd=tmp_path, env=CLEAN)
        assert run(*small, model, call, **options).stdout == whole.stdout
    assert "needs torch, which is not installed" in refusal(*small, tiny_run / "exp/net", call, **options)
