"""Installing the wheel into a new environment."""

import site
import sys

from helpers import run

CLEAN = {"PYTHONPATH": "", "PATH": "/usr/bin:/bin", "SPOOFKIT_ROOT": ""}


def install(wheel, folder):
    """The new environment borrows this one's dependencies, so nothing is downloaded."""
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        folder / "bin/python3",
        "install",
        "--no-deps",
        "--no-index",
        wheel,
        env=CLEAN,
    )
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return packages / "spoofkit"
