"""The single changes. A pair of numbers is the range from which a strength is drawn."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from spoofkit.audio.filters import band_pass, convolve
from spoofkit.audio.mixing import resample
from spoofkit.audio.silence import trim_silence
from spoofkit.augment.augmentation import Augmentation
from spoofkit.augment.noise_and_rirs import apply_recorded_rir, draw_recorded_noise
from spoofkit.augment.simulation import Device, Room, minimum_phase, replay, rms
from spoofkit.base.streams import concatenate_blocks

Range = tuple[float, float]


def resample_whole(samples: np.ndarray, rate: int, wanted: int) -> np.ndarray:
    return concatenate_blocks(resample([samples.astype(np.float32)], rate, wanted))


def _add_at_snr(samples: np.ndarray, noise: np.ndarray, snr_db: float) -> np.ndarray:
    return samples + noise * (rms(samples) / rms(noise) * 10 ** (-snr_db / 20))


def _random_filter(rate: int, rng: Generator) -> np.ndarray:
    """Return the impulse response of five notches of random place, width and depth."""
    frequency = np.linspace(0, rate / 2, 257)[:, None]
    centres = rng.uniform(20, rate / 2, 5)
    widths = rng.uniform(100, 1000, 5)
    depths = rng.uniform(0, 25, 5)
    loss_db = (depths * np.exp(-np.square(2 * (frequency - centres) / widths))).sum(axis=1)
    return minimum_phase(10 ** (-loss_db / 20))


def _coloured_noise(length: int, rate: int, rng: Generator) -> np.ndarray:
    return convolve(rng.standard_normal(length, np.float32), _random_filter(rate, rng))


class SimulatedReplay(Augmentation):
    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        loudspeaker = Device.loudspeaker(rng, str(rng.choice(["A", "B", "C"])))
        return replay(samples, Room.draw(rng), rng.uniform(0.1, 1.5), loudspeaker, rate, rng)


@dataclass
class Reverberation(Augmentation):
    folder: str = ""  # of recorded rooms; without it they are simulated

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        if self.folder:
            return apply_recorded_rir(self.folder, samples, rate, rng)
        return convolve(samples, Room.draw(rng, longest_t60=0.5).response(rng.uniform(0.1, 1.0), rate, rng))


class Equaliser(Augmentation):
    """A smooth, uneven response, with a cut at the bottom of the band and often one at the top."""

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        gains_db = np.cumsum(rng.normal(0, 3, 8)) + rng.normal(0, 2, 8)
        return Device(rng.uniform(20, 200), rng.uniform(4000, 12000), tuple(gains_db), 0.0).apply(samples, rate)


class ConvolutiveNoise(Augmentation):
    """A Hammerstein system, as in RawBoost: each power of the signal has its own filter and a lower gain."""

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        unit = samples / (np.abs(samples).max() + 1e-12)
        total = convolve(unit, _random_filter(rate, rng))
        power = unit
        for _ in range(2):
            power = power * unit
            total += convolve(power, _random_filter(rate, rng)) * 10 ** (-rng.uniform(5, 20) / 20)
        return total - total.mean()


class ImpulsiveNoise(Augmentation):
    """Up to a tenth of the samples are disturbed in proportion to their own size."""

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        hit = np.flatnonzero(rng.random(len(samples)) < rng.uniform(0, 0.1))
        changed = samples.copy()
        changed[hit] *= 1 + 2 * rng.uniform(-1, 1, len(hit)) * rng.uniform(-1, 1, len(hit))
        return changed


@dataclass
class WhiteNoise(Augmentation):
    snr_db: Range

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        return _add_at_snr(samples, rng.standard_normal(len(samples), np.float32), rng.uniform(*self.snr_db))


@dataclass
class ColouredNoise(Augmentation):
    snr_db: Range

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        return _add_at_snr(samples, _coloured_noise(len(samples), rate, rng), rng.uniform(*self.snr_db))


@dataclass
class AdditiveNoise(Augmentation):
    snr_db: Range
    folder: str = ""  # of recorded noise; without it the noise is white, coloured, or pink to brown

    def _draw_noise(self, length: int, rate: int, rng: Generator) -> np.ndarray:
        if self.folder:
            return draw_recorded_noise(self.folder, length, rate, rng)
        kind = rng.integers(3)
        white = rng.standard_normal(length, np.float32)
        if kind == 0:
            return white
        if kind == 1:
            return _coloured_noise(length, rate, rng)
        size = 2 ** length.bit_length()
        slope = np.maximum(np.fft.rfftfreq(size, 1 / rate), 50) ** -rng.uniform(0.5, 1)
        return np.fft.irfft(np.fft.rfft(white, size) * slope, size)[:length]

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        return _add_at_snr(samples, self._draw_noise(len(samples), rate, rng), rng.uniform(*self.snr_db))


@dataclass
class BandPass(Augmentation):
    low_hz: Range
    high_hz: Range

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        return concatenate_blocks(band_pass([samples], rate, rng.uniform(*self.low_hz), rng.uniform(*self.high_hz)))


@dataclass
class Resampling(Augmentation):
    """To one of these rates, and back."""

    rates: tuple[int, ...]

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        other_rate = int(rng.choice(self.rates))
        return resample_whole(resample_whole(samples, rate, other_rate), other_rate, rate)


@dataclass
class Attenuation(Augmentation):
    loss_db: Range
    _sets_level = True

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        return samples * 10 ** (-rng.uniform(*self.loss_db) / 20)


@dataclass
class Padding(Augmentation):
    seconds: float  # of digital silence at each end
    _sets_level = True

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        return np.pad(samples, round(self.seconds * rate))


@dataclass
class Trimming(Augmentation):
    threshold_db: Range | None = None  # below the loudest frame; without it, the usual one
    _sets_level = True

    def apply(self, samples: np.ndarray, rate: int, rng: Generator) -> np.ndarray:
        if self.threshold_db:
            return trim_silence(samples, rate, rng.uniform(*self.threshold_db))
        return trim_silence(samples, rate)
