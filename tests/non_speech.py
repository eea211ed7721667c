"""Sounds that a detector may be given in place of speech."""

import numpy as np

RATE = 16000


def _time(seconds):
    return np.arange(round(seconds * RATE)) / RATE


def _harmonics(hertz, seconds, gains):
    return sum(gain * np.sin(2 * np.pi * hertz * number * _time(seconds)) for number, gain in enumerate(gains, 1))


def tone(rng):
    cadence = np.sin(2 * np.pi * rng.choice([0, 0.5, 1, 2]) * _time(4)) >= 0
    return _harmonics(np.exp(rng.uniform(np.log(100), np.log(4000))), 4, [1]) * cadence


def hum(rng):
    return _harmonics(rng.choice([50, 60]), 4, rng.random(20) / np.arange(1, 21) ** rng.uniform(0.5, 2))


def dtmf(rng):
    def key(seconds):
        pair = rng.choice([697, 770, 852, 941]), rng.choice([1209, 1336, 1477])
        return np.pad(sum(_harmonics(hertz, seconds, [1]) for hertz in pair), (0, rng.integers(800, 4000)))

    return np.concatenate([key(rng.uniform(0.06, 0.3)) for _ in range(12)])


def noise(rng):
    spectrum = np.fft.rfft(rng.standard_normal(4 * RATE))
    coloured = np.fft.irfft(spectrum * np.maximum(np.arange(len(spectrum)), 100) ** -rng.uniform(0, 1))
    return coloured * (1 + rng.choice([0, 0.8]) * np.sin(2 * np.pi * rng.uniform(0.3, 5) * _time(4)))


def melody(rng):
    key, gains, decay = rng.uniform(130, 520), rng.uniform(0.2, 0.8) ** np.arange(rng.integers(1, 7)), rng.uniform(0, 6)

    def note(seconds):
        shape = np.exp(-decay * _time(seconds)) * np.minimum(1, 100 * np.minimum(_time(seconds), _time(seconds)[::-1]))
        return _harmonics(key * 2 ** (rng.choice([0, 2, 4, 5, 7, 9, 11, 12]) / 12), seconds, gains) * shape

    return np.concatenate([note(rng.choice([0.2, 0.3, 0.5])) for _ in range(12)])


KINDS = (tone, hum, dtmf, noise, melody)


def made(kind, seed):
    """At any level, and half of them over faint noise."""
    sound = kind(rng := np.random.default_rng(seed))
    sound = sound / np.abs(sound).max() + seed % 2 * 0.003 * rng.standard_normal(len(sound))
    return (sound * 10 ** (-rng.uniform(3, 30) / 20)).astype(np.float32)
