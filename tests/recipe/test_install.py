import json
import site
import sys

from helpers import ROOT, TINY, TINY_GMM, run


def test_the_wheel_carries_the_whole_recipe(tmp_path):
    """The new environment borrows this one's dependencies, so nothing is downloaded."""
    run(sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={tmp_path}")
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    (wheel,), (packages,) = tmp_path.glob("*.whl"), tmp_path.glob("env/lib/*/site-packages")
    clean = {"PYTHONPATH": "", "PATH": "/usr/bin:/bin", "SPOOFKIT_ROOT": ""}
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        tmp_path / "env/bin/python3",
        "install",
        "--no-deps",
        "--no-index",
        wheel,
        env=clean,
    )
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    run(tmp_path / "env/bin/spoofkit", "init", "recipe", cwd=tmp_path, env=clean)
    assert "Eval EER" in run(tmp_path / "recipe/run.sh", *TINY, "--systems", TINY_GMM, cwd=tmp_path, env=clean).stdout
    work = tmp_path / "recipe/egs/mini"
    said = run(
        tmp_path / "env/bin/spoofkit",
        "detect",
        "--json",
        work / "exp/gmm",
        next(work.glob("data/mini_audio/eval*")),
        cwd=tmp_path,
        env=clean,
    )
    assert {json.loads(line)["decision"] for line in said.stdout.splitlines()} == {"bonafide", "spoof"}
    assert (tmp_path / "recipe/egs/mini/speech/CREDITS.md").exists()


def test_the_shipped_speech_is_within_its_limit():
    assert 0 < sum(path.stat().st_size for path in ROOT.glob("egs/mini/speech/*/*")) <= 6_000_000
