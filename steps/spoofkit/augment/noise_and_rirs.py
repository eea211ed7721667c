"""Drawing recorded noise and recorded rooms."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import soundfile

from spoofkit.audio.filters import convolve
from spoofkit.audio.mixing import resampled
from spoofkit.audio.reader import opened
from spoofkit.augment.noise_and_rir_lists import listed_sounds
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.streams import join
from spoofkit.kaldi.datadir import AudioSource

_MOST_DRAWS = 20
_LONGEST_RESPONSE_SECONDS, _ARRIVAL_SECONDS = 4.0, 0.001
_FAINTEST_TAIL = 1e-6  # of a response's energy


def _stretch(source: AudioSource, rate: int, seconds: float, start_of: Callable[[int], int]) -> np.ndarray:
    """Of one channel, since a mix of an array's would be a room of its own. `start_of` takes the frames to spare."""
    with suppress(soundfile.SoundFileError):
        if not source.is_command and source.location.lower().endswith((".wav", ".flac")):
            with soundfile.SoundFile(source.location) as sound:  # the full reader would look through the whole file
                frames = int(seconds * sound.samplerate) + 2
                sound.seek(start_of(max(0, sound.frames - frames)))
                samples = sound.read(frames, "float32", always_2d=True)[:, source.channel or 0]
                if len(samples):
                    return join(resampled([samples], sound.samplerate, rate))
    with opened(source._replace(channel=source.channel or 0), lambda warning: None) as file:
        frames, blocks = int(seconds * file.rate) + 2, [np.zeros(0, np.float32)]
        known = round(sum(header.seconds for header in file.headers) * file.rate)
        for block in file.blocks(start_of(max(0, known - frames)) if known else 0):
            blocks.append(block)
            if known and sum(map(len, blocks)) >= frames:
                break
        samples = join(blocks)
        start = 0 if known else start_of(max(0, len(samples) - frames))
        return join(resampled([samples[start : start + frames]], file.rate, rate))


def _drawn(folder: str, flag: str, rng: np.random.Generator, read: Callable[[AudioSource], np.ndarray]) -> np.ndarray:
    """A silent stretch has no level to set, so another is drawn."""
    sounds = listed_sounds(folder, flag)
    for _ in range(_MOST_DRAWS):
        samples = read(source := sounds[rng.integers(len(sounds))])
        if not np.isfinite(samples).all():
            raise SpoofkitError(f"--{flag}: {source.location} has samples that are not finite. Mend or remove it.")
        if samples.any():
            return samples
    raise SpoofkitError(f"--{flag}: {source.location} is silent, as is most of {folder}. Check those recordings.")


def recorded_noise(folder: str, length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """A short recording is repeated."""

    def read(source: AudioSource) -> np.ndarray:
        samples = _stretch(source, rate, length / rate, lambda spare: int(rng.integers(spare + 1)))
        return np.resize(samples - samples[:length].mean(), length) if len(samples) else samples

    return _drawn(folder, "noise-dir", rng, read)


def in_recorded_room(folder: str, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """The direct sound stays where it was. It is the first strong peak, since a reflection may be stronger."""
    response = _drawn(folder, "rir-dir", rng, lambda room: _stretch(room, rate, _LONGEST_RESPONSE_SECONDS, lambda _: 0))
    sizes, energy = np.abs(response), np.cumsum(np.square(response, dtype=np.float64))
    onset = int(np.argmax(sizes >= sizes.max() / 2))
    direct = onset + int(sizes[onset : onset + round(_ARRIVAL_SECONDS * rate)].argmax())
    audible = response[: np.searchsorted(energy, energy[-1] * (1 - _FAINTEST_TAIL)) + 1] / np.float32(energy[-1] ** 0.5)
    return convolve(np.pad(samples, (0, direct)), audible)[direct:]
