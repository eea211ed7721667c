import numpy as np
import pytest

from helpers import noise
from spoofkit.features.channel import _echoes, _power, _ripple
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.pipeline.system_spec import parse_system

FRONT_END = FrontEnd(parse_system("channel_dnn", [])[1][FeatureSettings])


def vector(samples):
    return next(FRONT_END.extract([samples]))[0]


def test_silence_and_level_do_not_show():
    padded = np.concatenate([np.zeros(8000), noise(2) / 20, np.zeros(16000)]).astype(np.float32)
    np.testing.assert_allclose(vector(padded), vector(noise(2)), atol=1e-3)


@pytest.mark.parametrize("seconds", [0.1, 0.17, 0.25, 0.4])
def test_short_audio_gives_the_same_number_of_finite_values(seconds):
    assert vector(noise(seconds)).shape == vector(noise(2)).shape and np.isfinite(vector(noise(seconds))).all()


def test_a_planted_echo_is_the_highest_peak_of_its_range():
    """An echo of gain g puts g into the cepstrum of the log power, at its delay: here 10 ms, in the third range."""
    samples = noise(10)
    samples[160:] += 0.3 * samples[:-160]
    spectra = np.log(_power(samples, FRONT_END.settings))[:, :-1]
    highest = np.exp(_echoes(spectra.mean(axis=0)).reshape(4, -1)[:, 0])
    assert highest[2] == pytest.approx(0.3, abs=0.03) and max(highest[:2]) < 0.02


def test_ripple_that_changes_from_frame_to_frame_averages_out():
    rng = np.random.default_rng(0)
    changing, steady = rng.normal(size=(30, 256)), 0.5 * rng.normal(size=256)
    alone, with_channel, channel = (_ripple(x)[:-2] for x in (changing, changing + steady, np.tile(steady, (30, 1))))
    assert np.linalg.norm(alone) < 0.15 * np.linalg.norm(channel)
    assert np.linalg.norm(with_channel) == pytest.approx(np.linalg.norm(channel), rel=0.05)
