"""Exported models give the scores of their originals, here and in plain onnxruntime."""

import json
import os
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import onnxruntime
import pytest

import spoofkit
from helpers import ROOT, run
from pretrained.test_pretrained import classifier
from spoofkit.audio.reader import Stream
from spoofkit.audio.recording import Recording
from spoofkit.base.onnx_runtime import OnnxGraph
from spoofkit.export import exporting, graphs
from spoofkit.export.exporting import export_model
from spoofkit.models.front_end import WholeRecording
from spoofkit.models.model import load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.nnet.declared_options import ARCHITECTURES
from spoofkit.pretrained.classifiers import import_classifier
from tiny_networks import random_model

pytestmark = pytest.mark.slow
SPEECH = np.concatenate([spoofkit.audio.read(path) for path in sorted(ROOT.glob("egs/mini/speech/fr/*"))[:4]])


def assert_same_answers(original, exported):
    detectors = spoofkit.load(original), spoofkit.load(exported)
    for samples in (SPEECH[3000:8000], SPEECH[:47001]):
        one, other = (detector.detect(samples, rate=16000) for detector in detectors)
        assert other.score == pytest.approx(one.score, abs=1e-3) and other.doubts == one.doubts
        np.testing.assert_allclose(*(detector.embed(samples, rate=16000) for detector in detectors), atol=2e-3)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_architecture(architecture, tmp_path):
    original = random_model(architecture, tmp_path / "model")
    export_model(original, tmp_path / "exported")
    assert_same_answers(original, tmp_path / "exported")
    assert str(ROOT).encode() not in (tmp_path / "exported/network.onnx").read_bytes()
    graph = onnxruntime.InferenceSession(tmp_path / "exported/network.onnx")
    assert graph.get_modelmeta().custom_metadata_map["sample_rate"] == "16000"
    if graph.get_inputs()[0].name == "samples":  # it needs nothing of ours, even for less than its window
        short = SPEECH[3000:9000]
        (score,) = graph.run(["score"], {"samples": short[None]})
        model = load_model(ModelDir(original))  # as it is before detect trims anything
        (output,) = model.predict([model.extractor(WholeRecording(Recording(lambda: Stream(16000, [short]))), iter)])
        assert score[0] == pytest.approx(output.log_odds, abs=1e-3)


@pytest.mark.parametrize("kind", ["wavlm", "whisper", "audio-spectrogram-transformer"])
def test_a_hugging_face_classifier(kind, tmp_path):
    classifier(kind, tmp_path / "theirs", ["fake", "real"])
    import_classifier(str(tmp_path / "theirs"), tmp_path / "model", "", "synthetic")
    export_model(tmp_path / "model", tmp_path / "exported")
    assert_same_answers(tmp_path / "model", tmp_path / "exported")


def test_stored_models_are_scored_without_torch_and_large_weights_lie_beside_the_graph(tmp_path, monkeypatch):
    monkeypatch.setattr(graphs, "MOST_INLINE_BYTES", 0)
    names = [path.parent for path in sorted(ROOT.glob("tests/systems/format2/*/model.json"))]
    names.remove(ROOT / "tests/systems/format2/external")
    run("spoofkit", "fuse", *names, tmp_path / "all")
    export_model(tmp_path / "all", tmp_path / "exported")
    assert list(tmp_path.glob("exported/members/**/encoder.onnx.data"))
    file = next(ROOT.glob("egs/mini/speech/it/*"))
    program = (
        "import sys; sys.modules.update(torch=None, transformers=None); from spoofkit.cli.main import main; main()"
    )
    answer = json.loads(run(sys.executable, "-c", program, "detect", "--json", tmp_path / "exported", file).stdout)
    assert answer["score"] == pytest.approx(spoofkit.load(tmp_path / "all").detect(file).score, abs=1e-3)


def test_an_export_that_differs_is_not_written(tmp_path, monkeypatch):
    original = random_model("frame_resnet", tmp_path / "model")
    export = exporting._export

    def spoil_and_export(model, target):
        model.backend.inference.network.output.bias.data[0] += 0.01
        export(model, target)

    monkeypatch.setattr(exporting, "_export", spoil_and_export)
    with pytest.raises(spoofkit.SpoofkitError, match="differs from it by 0.01"):
        export_model(original, tmp_path / "exported")
    assert not (tmp_path / "exported").exists()


def test_onnxruntime_takes_only_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 5, 7}, raising=False)
    with mock.patch.object(onnxruntime, "InferenceSession") as session:
        OnnxGraph(Path("network.onnx"))
    assert session.call_args.args[1].intra_op_num_threads == 3
