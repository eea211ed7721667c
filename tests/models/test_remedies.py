"""Each refusal names a remedy that works."""

import json

import numpy as np
import pytest

from frozen import FORMAT_2
from helpers import refusal
from pretrained.test_pretrained import classifier
from spoofkit import SpoofkitError
from spoofkit.pretrained.classifiers import import_classifier
from spoofkit.scoring.evaluation import evaluate

MODEL = FORMAT_2 / "channel_svm"
CALL = FORMAT_2 / "live.flac"


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["detect", "aasist", CALL], "pretrained:aasist"),
        (["detect", "--scan", "--hop=1e-9", MODEL, CALL], "at least 0.01 s"),
        (["detect", "--json", "--csv", MODEL, CALL], "Give one"),
        (["detect", MODEL], "Name the recordings"),
        (["fuse", MODEL, FORMAT_2 / "veto", "pretrained:mine"], "Name a new folder"),
        (["adapt", MODEL, FORMAT_2, "pretrained:mine"], "Name a new folder"),
    ],
)
def test_a_mistyped_command(tmp_path, words, remedy):
    assert remedy in refusal("spoofkit", *words, cwd=tmp_path) and not list(tmp_path.iterdir())


def test_only_scores_from_elsewhere_are_suspected_of_the_wrong_sign():
    is_bonafide = np.arange(40) < 20
    theirs, ours = (evaluate(np.arange(40.0), is_bonafide, is_sign_known=known)["warnings"] for known in (False, True))
    assert "--higher-is-spoof" in theirs[0] and "worse than chance" in ours[0] and "--higher" not in ours[0]


def test_a_classifier_with_a_head_of_its_own_is_not_called_incomplete(tmp_path):
    classifier("wav2vec2", tmp_path, ["fake", "real"])
    config = json.loads((tmp_path / "config.json").read_text())
    config |= {"architectures": ["Wav2Vec2ForSpeechClassification"], "use_weighted_layer_sum": True}
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(SpoofkitError, match="Wav2Vec2ForSpeechClassification, and that class is not supported"):
        import_classifier(str(tmp_path), tmp_path / "ours", "", "synthetic")
