"""What a release stored must open in every later one. format1/ is a tiny fusion trained on `mini`; never remake it."""

from pathlib import Path

import pytest

import spoofkit
from helpers import noise, write_wav


def test_a_model_of_format_1_still_gives_its_score(tmp_path):
    detection = spoofkit.load(Path(__file__).with_name("format1")).detect(write_wav(tmp_path / "a.wav", noise()))
    assert detection.score == pytest.approx(-12.878, abs=1e-3)
