"""The chains of changes that we use: in training, for stored copies, and in the stress test."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from spoofkit.audio.filters import TELEPHONE_BAND
from spoofkit.augment.augmentation import Augmentation, Chain, Plugin
from spoofkit.augment.codecs import FILE_CODECS, LINE_CODECS, TELEPHONE_CODECS, RandomCodec
from spoofkit.augment.settings import TELEPHONE, UNCHANGED, AugmentSettings, NoiseRirSettings
from spoofkit.augment.transforms import (
    AdditiveNoise,
    Attenuation,
    BandPass,
    ColouredNoise,
    ConvolutiveNoise,
    Equaliser,
    ImpulsiveNoise,
    Padding,
    Resampling,
    Reverberation,
    SimulatedReplay,
    Trimming,
    WhiteNoise,
)

RATE = 16000  # of stored copies and of the stress test
TELEPHONE_RATE = 8000
_TRAINING_SNR_DB = (5.0, 20.0)
_COPY_SNR_DB = (15.0, 50.0)
_EXTRA_CHANGE = 0.2  # the chance of each, beside a copy's main one

# The series that Tak et al. found best for logical access.
RAWBOOST = Chain((1, ConvolutiveNoise()), (1, ImpulsiveNoise()))
TELEPHONE_LINE = Chain((1, BandPass((50, 320), (3350, 3900))), (1, RandomCodec(TELEPHONE_CODECS)))


def training_chain(settings: AugmentSettings, sounds: NoiseRirSettings, plugin_options: Mapping[str, Any]) -> Chain:
    """Return what the --augment options ask for, but for the simulated replay, which also changes the class."""
    return Chain(
        (settings.augment_reverb, Reverberation(sounds.rir_dir)),
        (settings.augment_convolutive, ConvolutiveNoise()),
        (settings.augment_impulsive, ImpulsiveNoise()),
        (settings.augment_stationary, ColouredNoise((10, 40))),
        (settings.augment_rawboost, RAWBOOST),
        (settings.augment_noise, AdditiveNoise(sounds.snr_db(_TRAINING_SNR_DB), sounds.noise_dir)),
        (settings.augment_codec, RandomCodec(LINE_CODECS)),
        (settings.augment_noise_floor, WhiteNoise((50, 70))),
        (settings.augment_trim, Trimming((20, 45))),
        (bool(settings.augment), Plugin(settings.augment, tuple(plugin_options.items()))),
    )


def augment_utterance(
    samples: np.ndarray, is_bonafide: bool, rate: int, chain: Chain, settings: AugmentSettings, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Return the samples, (samples,), after any simulated replay and the chain, and whether they are bona fide."""
    if is_bonafide and rng.random() < settings.augment_replay:
        return chain.apply(SimulatedReplay().apply_in_chain(samples, rate, rng), rate, rng), False
    return chain.apply(samples, rate, rng), is_bonafide


def copy_chain(number: int, sounds: NoiseRirSettings) -> Chain:
    """Return changes that no listener would mind. Copies take noise and a codec in turn as their main one."""
    is_noisy = number % 2 == 0
    return Chain(
        (1 if is_noisy else _EXTRA_CHANGE, AdditiveNoise(sounds.snr_db(_COPY_SNR_DB), sounds.noise_dir)),
        (_EXTRA_CHANGE if is_noisy else 1, RandomCodec(FILE_CODECS)),
        (_EXTRA_CHANGE, Resampling((22050, 32000, 44100, 48000))),
        (1, Attenuation((0, 20))),  # which varies the noise of their 16 bits
    )


def channel_chain(sounds: NoiseRirSettings) -> Chain:
    """Return a room, a microphone, noise and a line. A replay is made of these, so it suits only synthetic speech."""
    return Chain(
        (0.4, Reverberation(sounds.rir_dir)),
        (1, Equaliser()),
        (0.6, AdditiveNoise(sounds.snr_db(_COPY_SNR_DB), sounds.noise_dir)),
        (0.6, RandomCodec(LINE_CODECS)),
    )


class StressChange(NamedTuple):
    words: str  # for the report
    augmentation: Augmentation
    rate: int = RATE  # at which it is stored


def _coded(codec: str, kilobits: int) -> Chain:
    return Chain((1, RandomCodec({codec: (kilobits,)})))


_LOW_HZ, _HIGH_HZ = TELEPHONE_BAND
_STANDARD_LINE = Chain((1, BandPass((_LOW_HZ, _LOW_HZ), (_HIGH_HZ, _HIGH_HZ))), (1, _coded("mulaw", 64)))
STRESS_TEST = {
    UNCHANGED: StressChange("as they are", Chain()),
    "quieter": StressChange("20 dB quieter", Attenuation((20, 20))),
    "padded": StressChange("with half a second of digital silence at each end", Padding(0.5)),
    "trimmed": StressChange("without the silence at both ends", Trimming()),
    "resampled": StressChange("resampled to 44.1 kHz", Chain(), 44100),
    "noisy": StressChange("with white noise 30 dB down", WhiteNoise((30, 30))),
    "mp3": StressChange("as MP3 at 64 kbit/s", _coded("mp3", 64)),
    "aac": StressChange("as AAC at 48 kbit/s", _coded("aac", 48)),
    "opus": StressChange("as Opus at 32 kbit/s", _coded("opus", 32)),
    TELEPHONE: StressChange("from 300 to 3,400 Hz, as mu-law at 8 kHz", _STANDARD_LINE, TELEPHONE_RATE),
}
