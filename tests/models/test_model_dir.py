"""The one type for a model directory: its kinds, its digest, and what may replace or copy it."""

import json
import shutil

import pytest

import spoofkit
from frozen import FORMAT_2
from helpers import run, write_wav
from speech import prompts
from spoofkit.base.atomic_dir import list_files
from spoofkit.models.metadata import ModelKind
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.names import locate
from spoofkit.training.copying import copy_model

KINDS = {
    "channel_svm": (ModelKind.SINGLE, False),
    "encoder_svm": (ModelKind.SINGLE, True),
    "adapted": (ModelKind.SINGLE, False),
    "and_fusion": (ModelKind.AND_FUSION, False),
    "veto": (ModelKind.LINEAR_FUSION, True),
    "external": (ModelKind.EXTERNAL_SCORES, False),
}


def copied(name, tmp_path):
    return ModelDir(shutil.copytree(FORMAT_2 / name, tmp_path / name))


def contents(folder):
    return {name: (folder / name).read_bytes() for name in list_files(folder) if name != ".lock"}


@pytest.mark.parametrize("name", KINDS)
def test_it_knows_its_kind_and_whether_it_needs_torch(name):
    model = ModelDir(FORMAT_2 / name)
    assert (model.kind, model.needs_torch) == KINDS[name]


@pytest.mark.parametrize("name", [name for name in KINDS if name != "adapted"])
def test_the_metadata_of_an_earlier_format_loses_nothing_when_it_is_written_anew(name, tmp_path):
    frozen, model = ModelDir(FORMAT_2 / name), copied(name, tmp_path)
    model.metadata_file.unlink()
    model.write_metadata(frozen.config, frozen.metadata)
    assert (model.config.as_conf(), model.metadata) == (frozen.config.as_conf(), frozen.metadata)


@pytest.mark.parametrize("name", KINDS)
def test_the_digest_covers_every_file_but_the_records(name, tmp_path):
    model = copied(name, tmp_path)
    digest, raw_digest = model.digest(), model.digest(raw=True)
    for file, content in contents(model.path).items():
        (model.path / file).write_bytes(content + b" ")
        counts = not file.endswith(("provenance.json", "adapted.json"))
        assert (ModelDir(model.path).digest() != digest) == counts, file
        assert (ModelDir(model.path).digest(raw=True) != raw_digest) == (counts and file != "calibration.json"), file
        (model.path / file).write_bytes(content)


def test_external_scores_are_no_detector():
    with pytest.raises(spoofkit.SpoofkitError, match="only imported scores"):
        spoofkit.load(FORMAT_2 / "external")


def adapt(model, target):
    source = target.parent / "calls/bonafide"
    source.mkdir(parents=True, exist_ok=True)
    for seed in range(5):
        write_wav(source / f"{seed}.wav", prompts()[seed])
    run("spoofkit", "adapt", model, source.parent, target)


def test_no_model_shares_storage_with_another(tmp_path):
    source = copied("and_fusion", tmp_path).path
    adapt(source, tmp_path / "adapted")
    run("spoofkit", "fuse", source, tmp_path / "adapted", tmp_path / "fused")
    copy_model(source, tmp_path / "copy")
    copy_model(tmp_path / "fused", tmp_path / "copy")  # which archives the first copy
    assert (tmp_path / "_earlier/copy.1/model.json").is_file()
    assert {path.stat().st_nlink for path in tmp_path.rglob("*") if path.is_file()} == {1}


def test_a_copy_follows_its_sources_calibration_but_may_have_its_own(tmp_path):
    source, copy = copied("channel_svm", tmp_path), ModelDir(tmp_path / "copy")
    copy_model(source.path, copy.path)
    copy.write_calibration(source.calibration._replace(threshold=1.0))
    copy_model(source.path, copy.path)
    assert ModelDir(copy.path).threshold == 1.0
    source.write_calibration(source.calibration._replace(threshold=0.5))
    copy_model(source.path, copy.path)
    assert ModelDir(copy.path).threshold == 0.5 and ModelDir(tmp_path / "_earlier/copy.1").threshold == 1.0


def _change_a_setting(folder):
    stored = json.loads((folder / "model.json").read_text())
    stored["settings"]["frames"] += 1
    (folder / "model.json").write_text(json.dumps(stored))


def _as_an_earlier_release_left_it(damage):
    return lambda folder: ((folder / ".sha256").unlink(), damage(folder))


DAMAGES = {
    "no weights": lambda folder: (folder / "weights.safetensors").unlink(),
    "no metadata": lambda folder: (folder / "model.json").unlink(),
    "cut weights": lambda folder: (folder / "weights.safetensors").write_bytes(b"cut"),
    "cut metadata": lambda folder: (folder / "model.json").write_bytes(b"{"),
    "another model": lambda folder: shutil.copytree(FORMAT_2 / "channel_svm", folder, dirs_exist_ok=True),
}


def test_a_damaged_model_in_the_cache_is_fetched_again(mirror, monkeypatch, tmp_path):
    monkeypatch.setenv("SPOOFKIT_MIRROR", mirror["SPOOFKIT_MIRROR"])
    monkeypatch.setenv("SPOOFKIT_CACHE", str(tmp_path))
    folder = locate("pretrained:aasist_l").path
    digest = ModelDir(folder).digest()
    (folder / "notes.txt").write_text("mine")
    for damage in (*DAMAGES.values(), _change_a_setting, *map(_as_an_earlier_release_left_it, DAMAGES.values())):
        damage(folder)
        assert locate("pretrained:aasist_l").digest() == digest
    assert (folder / "notes.txt").is_file()

    (folder / ".sha256").unlink()
    monkeypatch.setenv("SPOOFKIT_MIRROR", str(tmp_path / "absent"))
    assert locate("pretrained:aasist_l").digest() == digest  # a whole one needs no download
