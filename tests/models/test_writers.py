"""No program loses a model: it replaces only its own earlier output from the same source."""

import re
import shutil
from functools import cache

import pytest

from frozen import FORMAT_2
from helpers import run, write_wav
from speech import prompts, train_gmm
from spoofkit.base.atomic_dir import list_files
from spoofkit.base.errors import SpoofkitError
from spoofkit.models.model_dir import ModelDir
from spoofkit.scoring.calibration import Calibration
from tiny_networks import random_model

pytestmark = pytest.mark.xdist_group("writers")
REFUSING = ("fuse", "import", "export", "adapt")
WRITERS = ("train", "copy", "scores", *REFUSING)
STORED = {"adapt": "adapted", "fuse": "and_fusion", "scores": "external", "train": "channel_svm"}


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """Gives a function that runs a writer on one of two sources, and tells whether it wrote."""
    folder = tmp_path_factory.mktemp("sources")
    models = train_gmm(folder), FORMAT_2 / "veto/members/1"
    for number, samples in enumerate(prompts()[:10]):
        write_wav(folder / f"calls{number % 2}/bonafide/{number}.wav", samples[:24000])
    (folder / "scores1").write_text(re.sub(r" \S+", " 0.5", (folder / "scores").read_text(), count=1))
    commands = {
        "train": lambda n: ("local/train_gmm.py", "--features=lfcc", f"--num-components={n + 1}", "--num-iters=1"),
        "copy": lambda n: ("local/copy_model.py", models[n]),
        "fuse": lambda n: ("spoofkit", "fuse", models[n], FORMAT_2 / "adapted"),
        "export": lambda n: ("spoofkit", "export", models[n]),
        "adapt": lambda n: ("spoofkit", "adapt", models[0], folder / f"calls{n}"),
    }

    def write(writer, source, target):
        if writer == "import":
            try:
                return bool(random_model(("frame_dnn", "tdnn")[source], target))
            except SpoofkitError:
                return False
        if writer == "scores":
            words = "local/import_scores.py", folder, target, f"dev={folder / ('scores', 'scores1')[source]}"
        else:
            words = *commands[writer](source), *[folder / "train"] * (writer == "train"), target
        return not run(*words, check=False).returncode

    return write


@pytest.fixture(scope="module")
def written(write, tmp_path_factory):
    @cache
    def written(writer):
        target = tmp_path_factory.mktemp(writer) / "model"
        assert write(writer, 0, target)
        return target

    return written


def contents(folder):
    return {name: (folder / name).read_bytes() for name in list_files(folder) if name != ".lock"}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_model_of_another_origin_is_refused_or_moved_aside_whole(write, written, tmp_path, writer):
    held = [(name, written(name)) for name in WRITERS] + [(name, FORMAT_2 / STORED[name]) for name in STORED]
    for number, (earlier_writer, model) in enumerate(held):
        target = shutil.copytree(model, tmp_path / f"model{number}")
        is_refused = writer in REFUSING and writer != earlier_writer
        assert write(writer, 1, target) != is_refused, earlier_writer
        kept = target if is_refused else tmp_path / f"_earlier/model{number}.1"
        assert contents(kept) == contents(model), earlier_writer


@pytest.mark.parametrize("writer", WRITERS)
def test_its_own_output_is_replaced_but_not_a_calibration_that_was_added(write, written, tmp_path, writer):
    target = shutil.copytree(written(writer), tmp_path / "model")
    assert write(writer, 0, target) and not (tmp_path / "_earlier").exists()
    ModelDir(target).write_calibration(Calibration(2.0, 1.0, 0.25))
    assert write(writer, 0, target)
    assert 0.25 in [ModelDir(folder).threshold for folder in (target, *tmp_path.glob("_earlier/*"))]


def test_an_export_that_was_then_adapted_is_no_earlier_export(write, written, tmp_path):
    calls = ModelDir(written("adapt")).read_adaptation_record()["source"]
    run("spoofkit", "adapt", written("export"), calls, tmp_path / "mine")
    assert not write("export", 0, tmp_path / "mine") and ModelDir(tmp_path / "mine").is_adapted
