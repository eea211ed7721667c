"""Simulated rooms, loudspeakers and microphones, after the design of ASVspoof 2019 PA."""

from dataclasses import dataclass

import numpy as np

from spoofkit.audio.filters import convolve


def rms(samples: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(samples)))) + 1e-12


def minimum_phase(gain: np.ndarray) -> np.ndarray:
    """The causal impulse response with this magnitude, which is given from 0 Hz to half the rate."""
    cepstrum = np.fft.irfft(np.log(np.maximum(gain, 1e-5)))
    half = len(cepstrum) // 2
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))


@dataclass(frozen=True)
class Room:
    volume: float  # m³
    t60: float  # s

    @classmethod
    def draw(cls, rng: np.random.Generator, longest_t60: float = 0.8) -> "Room":
        return cls(rng.uniform(6, 55), rng.uniform(0.05, longest_t60))

    def response(self, distance: float, rate: int, rng: np.random.Generator) -> np.ndarray:
        """The direct sound, then Polack's decaying noise with the energy that Sabine's critical distance gives."""
        time = np.arange(int(self.t60 * rate)) / rate
        tail = rng.standard_normal(len(time)) * 10 ** (-3 * time / self.t60)
        tail[: int(0.002 * rate)] = 0
        critical_distance = 0.08 * np.sqrt(self.volume / self.t60)
        response = tail * (distance / critical_distance / np.linalg.norm(tail))
        response[0] = 1
        return response / np.linalg.norm(response)


@dataclass(frozen=True)
class Device:
    """A microphone or a loudspeaker: a band limit, an uneven response and distortion."""

    low_cut: float  # Hz
    high_cut: float  # Hz
    ripple_db: tuple[float, ...]  # gains at evenly spaced frequencies
    distortion: float

    @classmethod
    def microphone(cls, rng: np.random.Generator) -> "Device":
        return cls(rng.uniform(30, 110), rng.uniform(7000, 9000), tuple(rng.normal(0, 1, 12)), 0.0)

    @classmethod
    def loudspeaker(cls, rng: np.random.Generator, quality: str) -> "Device":
        """Quality A is nearly transparent, B is a good loudspeaker and C a telephone's."""
        low_cut, high_cut, ripple, distortion = {
            "A": ((40, 150), (7000, 9000), 1.0, (0.0, 0.05)),
            "B": ((150, 600), (6000, 9000), 2.0, (0.05, 0.3)),
            "C": ((600, 1200), (3500, 7000), 3.5, (0.3, 1.2)),
        }[quality]
        return cls(
            rng.uniform(*low_cut), rng.uniform(*high_cut), tuple(rng.normal(0, ripple, 24)), rng.uniform(*distortion)
        )

    def apply(self, samples: np.ndarray, rate: int) -> np.ndarray:
        if self.distortion:
            driven = samples * (self.distortion / (np.abs(samples).max() + 1e-12))
            samples = np.tanh(driven + 0.1 * driven * driven) / self.distortion
        frequency = np.linspace(1, rate / 2, 2049)
        ripple = np.interp(frequency, np.linspace(0, rate / 2, len(self.ripple_db)), self.ripple_db)
        band = (1 + (self.low_cut / frequency) ** 4) * (1 + (frequency / self.high_cut) ** 12)
        return convolve(samples, minimum_phase(10 ** (ripple / 20) / np.sqrt(band)))


def replay(
    samples: np.ndarray, room: Room, distance: float, loudspeaker: Device, rate: int, rng: np.random.Generator
) -> np.ndarray:
    """What leaves the attacker's loudspeaker, given speech that was recorded in `room` from `distance` metres."""
    return loudspeaker.apply(convolve(samples, room.response(distance, rate, rng)), rate)
