"""Random changes to training audio. Every draw comes from the generator that is passed in."""

from collections.abc import Callable
from functools import partial

import numpy as np

from spoofkit.audio.filters import convolve
from spoofkit.audio.silence import trim_silence
from spoofkit.augment.codecs import CODECS, apply_codec
from spoofkit.augment.noise_and_rirs import apply_recorded_rir, draw_recorded_noise
from spoofkit.augment.settings import AugmentSettings, NoiseRirSettings
from spoofkit.augment.simulation import Device, Room, minimum_phase, replay, rms

SIMULATED = NoiseRirSettings()
_SNR_DB = (5.0, 20.0)


def augment(
    samples: np.ndarray,
    is_bonafide: bool,
    rate: int,
    settings: AugmentSettings,
    rng: np.random.Generator,
    sounds: NoiseRirSettings = SIMULATED,
) -> tuple[np.ndarray, bool]:
    """Return the changed samples, (samples,), and their class. The level is kept, so it cannot show what was done."""
    noise = partial(additive_noise, snr_db=sounds.snr_db(_SNR_DB), folder=sounds.noise_dir)
    chain: list[tuple[float, Callable[[np.ndarray, int, np.random.Generator], np.ndarray]]] = [
        (settings.augment_reverb, partial(reverberate, folder=sounds.rir_dir)),
        (settings.augment_convolutive, convolutive_noise),
        (settings.augment_impulsive, impulsive_noise),
        (settings.augment_stationary, stationary_noise),
    ]
    # These two join the chain only when they are on: a draw for them would change the training of older configs.
    if settings.augment_rawboost:
        chain.append((settings.augment_rawboost, rawboost))
    if settings.augment_noise:
        chain.append((settings.augment_noise, noise))
    chain.append((settings.augment_codec, codec_round_trip))
    chain.append((settings.augment_noise_floor, noise_floor))
    if is_bonafide and rng.random() < settings.augment_replay:
        chain.insert(0, (1.0, simulate_replay))
        is_bonafide = False
    level = rms(samples)
    for chance, change in chain:
        if rng.random() < chance:
            changed = change(samples, rate, rng)
            samples = (changed * (level / rms(changed))).astype(np.float32)
    if rng.random() < settings.augment_trim:
        samples = trim_silence(samples, rate, rng.uniform(20, 45))
    return samples, is_bonafide


def simulate_replay(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    loudspeaker = Device.loudspeaker(rng, str(rng.choice(["A", "B", "C"])))
    return replay(samples, Room.draw(rng), rng.uniform(0.1, 1.5), loudspeaker, rate, rng)


def reverberate(samples: np.ndarray, rate: int, rng: np.random.Generator, folder: str = "") -> np.ndarray:
    if folder:
        return apply_recorded_rir(folder, samples, rate, rng)
    return convolve(samples, Room.draw(rng, longest_t60=0.5).response(rng.uniform(0.1, 1.0), rate, rng))


def equalise(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A smooth, uneven response, with a cut at the bottom of the band and often one at the top."""
    gains_db = np.cumsum(rng.normal(0, 3, 8)) + rng.normal(0, 2, 8)
    return Device(rng.uniform(20, 200), rng.uniform(4000, 12000), tuple(gains_db), 0.0).apply(samples, rate)


def _random_filter(rate: int, rng: np.random.Generator) -> np.ndarray:
    """Five notches of random place, width and depth."""
    frequency = np.linspace(0, rate / 2, 257)[:, None]
    centres = rng.uniform(20, rate / 2, 5)
    widths = rng.uniform(100, 1000, 5)
    depths = rng.uniform(0, 25, 5)
    loss_db = (depths * np.exp(-np.square(2 * (frequency - centres) / widths))).sum(axis=1)
    return minimum_phase(10 ** (-loss_db / 20))


def convolutive_noise(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A Hammerstein system, as in RawBoost: each power of the signal has its own filter and a lower gain."""
    unit = samples / (np.abs(samples).max() + 1e-12)
    total = convolve(unit, _random_filter(rate, rng))
    power = unit
    for _ in range(2):
        power = power * unit
        total += convolve(power, _random_filter(rate, rng)) * 10 ** (-rng.uniform(5, 20) / 20)
    return total - total.mean()


def impulsive_noise(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Up to a tenth of the samples are disturbed in proportion to their own size."""
    hit = np.flatnonzero(rng.random(len(samples)) < rng.uniform(0, 0.1))
    changed = samples.copy()
    changed[hit] *= 1 + 2 * rng.uniform(-1, 1, len(hit)) * rng.uniform(-1, 1, len(hit))
    return changed


def rawboost(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """The series that Tak et al. found best for logical access."""
    return impulsive_noise(convolutive_noise(samples, rate, rng), rate, rng)


def add_at_snr(samples: np.ndarray, noise: np.ndarray, snr_db: float) -> np.ndarray:
    return samples + noise * (rms(samples) / rms(noise) * 10 ** (-snr_db / 20))


def coloured_noise(length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    return convolve(rng.standard_normal(length, np.float32), _random_filter(rate, rng))


def additive_noise(
    samples: np.ndarray, rate: int, rng: np.random.Generator, snr_db: tuple[float, float], folder: str = ""
) -> np.ndarray:
    if folder:
        return add_at_snr(samples, draw_recorded_noise(folder, len(samples), rate, rng), rng.uniform(*snr_db))
    kind = rng.integers(3)
    noise: np.ndarray = rng.standard_normal(len(samples), np.float32)
    if kind == 1:
        noise = coloured_noise(len(samples), rate, rng)
    elif kind == 2:  # pink to brown, as rooms and streets are
        size = 2 ** len(noise).bit_length()
        spectrum = np.fft.rfft(noise, size)
        slope = np.maximum(np.fft.rfftfreq(size, 1 / rate), 50) ** -rng.uniform(0.5, 1)
        noise = np.fft.irfft(spectrum * slope, size)[: len(noise)]
    return add_at_snr(samples, noise, rng.uniform(*snr_db))


def stationary_noise(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    return add_at_snr(samples, coloured_noise(len(samples), rate, rng), rng.uniform(10, 40))


def noise_floor(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    return add_at_snr(samples, rng.standard_normal(len(samples), np.float32), rng.uniform(50, 70))


def codec_round_trip(samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    codecs = [codec for codec in CODECS.values() if codec.line_kilobits]
    codec = codecs[rng.integers(len(codecs))]
    return apply_codec(samples, rate, codec, int(rng.choice(codec.line_kilobits)))
