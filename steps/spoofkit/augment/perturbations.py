"""Changes that make no recording a spoof. No listener would mind them, but for the telephone line.

The stress test makes each at a fixed strength. Augmented copies for training draw them, and their strengths, at random.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from spoofkit.audio.filters import TELEPHONE_BAND, band_pass
from spoofkit.audio.mixing import resample
from spoofkit.audio.silence import trim_silence
from spoofkit.augment.codecs import CODECS, apply_codec
from spoofkit.augment.settings import TELEPHONE, UNCHANGED, NoiseRirSettings
from spoofkit.augment.simulation import rms
from spoofkit.augment.transforms import (
    SIMULATED,
    add_at_snr,
    additive_noise,
    codec_round_trip,
    equalise,
    reverberate,
)
from spoofkit.base.streams import concatenate_blocks

RATE = 16000
Audio = tuple[np.ndarray, int]  # samples, and their rate
Perturbation = Callable[[np.ndarray, np.random.Generator], Audio]
_SNR_DB = (15.0, 50.0)
_EXTRA_PERTURBATION = 0.2  # the chance of each, beside a copy's main one


def _encode_and_decode(samples: np.ndarray, codec: str, kilobits: int) -> np.ndarray:
    changed = apply_codec(samples, RATE, CODECS[codec], kilobits)
    return changed * (rms(samples) / rms(changed))


def _resample_whole(samples: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    return concatenate_blocks(resample([samples.astype(np.float32)], rate, wanted))


def _simulate_line(samples: np.ndarray, band: tuple[float, float], codec: str, kilobits: int) -> Audio:
    filtered = concatenate_blocks(band_pass([samples], RATE, *band))
    decoded = _encode_and_decode(filtered, codec, kilobits)
    rate = CODECS[codec].rate
    return _resample_whole(decoded, RATE, rate), rate


def _white(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(len(samples), np.float32)


# Each with the words that describe it in the report.
STRESS_PERTURBATIONS: dict[str, tuple[str, Perturbation]] = {
    UNCHANGED: ("as they are", lambda x, rng: (x, RATE)),
    "quieter": ("20 dB quieter", lambda x, rng: (x / 10, RATE)),
    "padded": ("with half a second of digital silence at each end", lambda x, rng: (np.pad(x, RATE // 2), RATE)),
    "trimmed": ("without the silence at both ends", lambda x, rng: (trim_silence(x, RATE), RATE)),
    "resampled": ("resampled to 44.1 kHz", lambda x, rng: (_resample_whole(x, RATE, 44100), 44100)),
    "noisy": ("with white noise 30 dB down", lambda x, rng: (add_at_snr(x, _white(x, rng), 30), RATE)),
    "mp3": ("as MP3 at 64 kbit/s", lambda x, rng: (_encode_and_decode(x, "mp3", 64), RATE)),
    "aac": ("as AAC at 48 kbit/s", lambda x, rng: (_encode_and_decode(x, "aac", 48), RATE)),
    "opus": ("as Opus at 32 kbit/s", lambda x, rng: (_encode_and_decode(x, "opus", 32), RATE)),
    TELEPHONE: (
        "from 300 to 3,400 Hz, as mu-law at 8 kHz",
        lambda x, rng: _simulate_line(x, TELEPHONE_BAND, "mulaw", 64),
    ),
}


def _add_random_noise(sounds: NoiseRirSettings, samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return additive_noise(samples, RATE, rng, sounds.snr_db(_SNR_DB), sounds.noise_dir)


def _apply_random_codec(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    codec = str(rng.choice([name for name in CODECS if CODECS[name].file_kilobits]))
    return _encode_and_decode(samples, codec, int(rng.choice(CODECS[codec].file_kilobits)))


def _resample_randomly(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rate = int(rng.choice([22050, 32000, 44100, 48000]))
    return _resample_whole(_resample_whole(samples, RATE, rate), rate, RATE)


def perturb_randomly(
    samples: np.ndarray, rng: np.random.Generator, number: int, sounds: NoiseRirSettings = SIMULATED
) -> Audio:
    """Copies take noise and a codec in turn as their main change. They also differ in level, and so in the noise of
    their 16 bits."""
    changes: list[Callable[..., np.ndarray]] = [
        partial(_add_random_noise, sounds),
        _apply_random_codec,
        _resample_randomly,
    ]
    for index, change in enumerate(changes):
        is_main = index == number % 2
        if is_main or rng.random() < _EXTRA_PERTURBATION:
            samples = change(samples, rng)
    return samples * 10 ** (-rng.uniform(0, 20) / 20), RATE


def channel_augmentation(samples: np.ndarray, rng: np.random.Generator, sounds: NoiseRirSettings = SIMULATED) -> Audio:
    """Add a room, a microphone, noise and a line. A replay is made of these, so it suits synthetic speech."""
    level = rms(samples)
    if rng.random() < 0.4:
        samples = reverberate(samples, RATE, rng, sounds.rir_dir)
    samples = equalise(samples, RATE, rng)
    if rng.random() < 0.6:
        samples = _add_random_noise(sounds, samples, rng)
    if rng.random() < 0.6:
        samples = codec_round_trip(samples, RATE, rng)
    return samples * (level / rms(samples)), RATE


def telephone_line(samples: np.ndarray, rng: np.random.Generator) -> Audio:
    """Pass the samples through a telephone line with a random codec, and a band near the standard one."""
    codec = str(rng.choice([name for name in CODECS if CODECS[name].telephone_kilobits]))
    band = rng.uniform(50, 320), rng.uniform(3350, 3900)
    return _simulate_line(samples, band, codec, int(rng.choice(CODECS[codec].telephone_kilobits)))
