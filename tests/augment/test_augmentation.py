from dataclasses import fields

import numpy as np
import pytest

from helpers import noise
from spoofkit.augment.chains import augment_utterance, training_chain
from spoofkit.augment.codecs import CODECS, LINE_CODECS, TELEPHONE_CODECS, apply_codec
from spoofkit.augment.settings import AugmentSettings, NoiseRirSettings
from spoofkit.augment.simulation import Device, Room, rms
from spoofkit.augment.transforms import AdditiveNoise

SPEECH = np.concatenate([np.zeros(8000, np.float32), noise(), np.zeros(8000, np.float32)])


def augmented(seed=0, is_bonafide=True, **chances):
    rng = np.random.default_rng(seed)
    settings = AugmentSettings(**chances)
    return augment_utterance(
        SPEECH, is_bonafide, 16000, training_chain(settings, NoiseRirSettings(), {}), settings, rng
    )


OF_ANOTHER_KIND = ("augment", "_mask", "_trim", "_splice")  # the switch, a change of features, and changes of length


@pytest.mark.parametrize("name", [f.name for f in fields(AugmentSettings) if not f.name.endswith(OF_ANOTHER_KIND)])
def test_each_change_is_seeded_keeps_the_level_and_only_replay_changes_the_class(name):
    samples, is_bonafide = augmented(**{name: 1})
    assert np.array_equal(samples, augmented(**{name: 1})[0]) and not np.array_equal(
        samples, augmented(1, **{name: 1})[0]
    )
    assert rms(samples) == pytest.approx(rms(SPEECH), rel=1e-4) and samples.shape == SPEECH.shape
    assert is_bonafide == (name != "augment_replay")


def test_nothing_changes_by_default_and_a_spoof_is_not_replayed():
    assert augmented()[0] is SPEECH and augmented(is_bonafide=False, augment_replay=1)[0] is SPEECH


def test_trimming_and_the_noise_floor_remove_the_shortcuts():
    assert np.array_equal(augmented(augment_trim=1)[0], noise())
    floored = augmented(augment_noise_floor=1)[0]
    assert floored.all() and -70.5 < 20 * np.log10(rms(floored[:8000]) / rms(SPEECH)) < -49.5


@pytest.mark.parametrize("codec", CODECS)
def test_each_codec_changes_the_sound_and_keeps_it_in_step_to_its_end(codec):
    kind = CODECS[codec]
    sound = np.convolve(noise(1.024), np.hanning(15), "same").astype(np.float32)
    coded = apply_codec(sound, 16000, kind, max((LINE_CODECS | TELEPHONE_CODECS)[codec]))
    assert np.argmax(np.correlate(coded, sound, "full")) == len(sound) - 1
    assert 0.9 < np.corrcoef(coded, sound)[0, 1] < 0.99999 and np.corrcoef(coded[-300:], sound[-300:])[0, 1] > 0.9


def test_a_room_decays_by_60_db_in_its_t60():
    response = Room(30, 0.5).response(1.0, 16000, np.random.default_rng(0))
    assert 20 * np.log10(rms(response[400:1200]) / rms(response[4400:5200])) == pytest.approx(30, abs=1)


def test_a_loudspeaker_limits_the_band_and_distorts():
    time = np.arange(16000) / 16000
    speaker = Device(600, 4000, (0.0, 0.0), 1.0)
    spectrum = np.abs(np.fft.rfft(speaker.apply(sum(np.sin(2 * np.pi * f * time) for f in (100, 1000, 7000)), 16000)))
    assert spectrum[1000] > 20 * max(spectrum[100], spectrum[7000]) and spectrum[3000] > 30 * spectrum[3050]


def test_a_signal_to_noise_ratio_is_one():
    noisy = AdditiveNoise((7, 7)).apply(SPEECH, 16000, np.random.default_rng(0))
    assert 10 * np.log10(np.mean(SPEECH**2) / np.mean((noisy - SPEECH) ** 2)) == pytest.approx(7, abs=0.01)
