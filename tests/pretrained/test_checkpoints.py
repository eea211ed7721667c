"""Known weights in the files that training programs save, and the order of their classes."""

import argparse
import json

import numpy as np
import pytest
import safetensors.torch
import torch
import transformers

import spoofkit
from helpers import RATE, noise, run
from pretrained.test_pretrained import classifier
from spoofkit.pretrained.checkpoint_files import read_state_dict, unwrapped
from spoofkit.pretrained.classifiers import import_classifier
from spoofkit.pretrained.importing import convert

WEIGHTS = {"layer.weight": torch.arange(6.0).view(2, 3), "layer.bias": torch.ones(2)}


def prefixed(prefix):
    return {prefix + name: tensor for name, tensor in WEIGHTS.items()}


@pytest.mark.parametrize(
    "checkpoint",
    [
        {"state_dict": prefixed("model."), "epoch": 3},
        {"model": prefixed("module._orig_mod."), "args": argparse.Namespace(rate=0.1)},
        {"model_state_dict": WEIGHTS, "optimizer_state_dict": {"state": {}}},
        {"state_dict": WEIGHTS, "best_eer": np.float64(0.01), "history": np.arange(3)},
        {"my_network": WEIGHTS, "epoch": 3},
        None,
    ],
)
def test_weights_are_found_in_the_usual_wrappers(tmp_path, checkpoint):
    if checkpoint:
        torch.save(checkpoint, tmp_path / "file")
    else:
        safetensors.torch.save_file(WEIGHTS, tmp_path / "file")
    (found,) = (each for each, _ in unwrapped(read_state_dict(tmp_path / "file")) if each.keys() == WEIGHTS.keys())
    assert all(torch.equal(found[name], tensor) for name, tensor in WEIGHTS.items())


def test_no_code_of_a_checkpoint_is_run(tmp_path):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    torch.save({"state_dict": WEIGHTS, "extra": Touch()}, tmp_path / "file")
    with pytest.raises(spoofkit.SpoofkitError, match="None of it was run"):
        read_state_dict(tmp_path / "file")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("file", "changes", "cause"),
    [
        ("lcnn2021/pa_trained_network.pt", {"m_frontend.0.lfcc_fb": torch.ones(257, 20)}, "another front end"),
        ("lcnn2021/pa_trained_network.pt", {"m_frontend.0.lfcc_fb": torch.ones(256, 20)}, "holds other values"),
        ("lcnn2021/pa_trained_network.pt", {"input_std": torch.tensor([2.0])}, "input_std holds other values"),
        ("lcnn2021/pa_trained_network.pt", {"m_frontend.0.window": torch.ones(3)}, "a network that we know"),
        ("aasist/AASIST-L.pth", {"encoder.1.0.bn1.weight": torch.full([32], 0.9)}, "has been trained"),
    ],
)
def test_no_stored_tensor_is_dropped_unchecked(shared, file, changes, cause):
    weights = read_state_dict(shared / "reference" / file)
    with pytest.raises(spoofkit.SpoofkitError, match=cause):
        convert(weights | changes, file)
    wrapped = {f"model.{name}": tensor for name, tensor in weights.items()}
    assert convert(wrapped | {"criterion.weight": torch.ones(2)}, file)
    with pytest.raises(spoofkit.SpoofkitError, match="has front_end.gain beside its network"):
        convert(wrapped | {"front_end.gain": torch.ones(1)}, file)


def test_the_class_order_of_other_weights_is_stated_and_can_be_given(shared, tmp_path):
    published = shared / "reference/lrpd/model.ckpt"
    weights = read_state_dict(published)
    last_layer = [name for name, tensor in weights.items() if tensor.shape[:1] == (2,)]
    torch.save(weights | {name: weights[name].flip(0) for name in last_layer}, tmp_path / "own.pt")
    assert "--bonafide-label" not in run("spoofkit", "import", published, tmp_path / "published").stderr
    said = run("spoofkit", "import", tmp_path / "own.pt", tmp_path / "assumed").stderr
    assert "--bonafide-label" in said and "assumed: replay. If that is wrong, give --attack-type=synthetic" in said
    told = "--bonafide-label=1", "--attack-type=replay"
    assert "warning" not in run("spoofkit", "import", *told, tmp_path / "own.pt", tmp_path / "told").stderr
    score = {
        name: spoofkit.load(tmp_path / name).detect(noise(), rate=RATE).score
        for name in ("published", "assumed", "told")
    }
    assert score["told"] == pytest.approx(score["published"]) == -score["assumed"]
    assert "MIT" in (tmp_path / "published/WEIGHTS_NOTICE.txt").read_text()


def test_the_input_settings_of_a_processor_are_read(tmp_path):
    logits = classifier("hubert", tmp_path / "theirs", ["fake", "real"])  # it does not normalise, against the default
    settings = json.loads((tmp_path / "theirs/preprocessor_config.json").read_text())
    (tmp_path / "theirs/preprocessor_config.json").unlink()
    (tmp_path / "theirs" / transformers.utils.PROCESSOR_NAME).write_text(json.dumps({"feature_extractor": settings}))
    import_classifier(str(tmp_path / "theirs"), tmp_path / "ours", "", "synthetic")
    quiet = noise() / 300
    spoof, bonafide = logits(quiet)
    assert spoofkit.load(tmp_path / "ours").detect(quiet, rate=RATE).score == pytest.approx(
        float(bonafide - spoof), abs=1e-4
    )
