"""Drawing recorded noise and recorded rooms."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from spoofkit.audio.filters import convolve
from spoofkit.audio.mixing import resample
from spoofkit.audio.reader import open_audio
from spoofkit.augment.noise_and_rir_lists import list_recordings, recordings_digest
from spoofkit.base.console import progress
from spoofkit.base.errors import SpoofkitError, UnreadableAudio
from spoofkit.base.files import write_text
from spoofkit.base.streams import concatenate_blocks
from spoofkit.jobs.digests import cache_folder
from spoofkit.kaldi.datadir import AudioSource

_MOST_DRAWS = 20
_LISTED_FAULTS = 20
_LONGEST_RESPONSE_SECONDS = 4.0
_ARRIVAL_SECONDS = 0.001
_FAINTEST_TAIL = 1e-6  # of a response's energy


def _read_excerpt(source: AudioSource, rate: int, seconds: float, start_of: Callable[[int], int]) -> np.ndarray:
    """Read one channel, since a mix would be a room of its own. `start_of` maps the spare frames to a start."""
    with suppress(soundfile.SoundFileError):
        if not source.is_command and source.location.lower().endswith((".wav", ".flac")):
            with soundfile.SoundFile(source.location) as sound:  # the full reader would look through the whole file
                frames = int(seconds * sound.samplerate) + 2
                sound.seek(start_of(max(0, sound.frames - frames)))
                samples = sound.read(frames, "float32", always_2d=True)[:, source.channel or 0]
                if len(samples):
                    return concatenate_blocks(resample([samples], sound.samplerate, rate))
    with open_audio(source._replace(channel=source.channel or 0), lambda warning: None) as file:
        frames = int(seconds * file.rate) + 2
        blocks = [np.zeros(0, np.float32)]
        known = round(sum(header.seconds for header in file.headers) * file.rate)
        for block in file.blocks(start_of(max(0, known - frames)) if known else 0):
            blocks.append(block)
            if known and sum(map(len, blocks)) >= frames:
                break
        samples = concatenate_blocks(blocks)
        start = 0 if known else start_of(max(0, len(samples) - frames))
        return concatenate_blocks(resample([samples[start : start + frames]], file.rate, rate))


def _draw_recording(
    folder: str, flag: str, rng: np.random.Generator, read: Callable[[AudioSource], np.ndarray]
) -> np.ndarray:
    """Draw a recording at random. A silent excerpt has no level to set, so another is drawn."""
    sounds = list_recordings(folder, flag)
    for _ in range(_MOST_DRAWS):
        source = sounds[rng.integers(len(sounds))]
        samples = read(source)
        if not np.isfinite(samples).all():
            raise SpoofkitError(f"--{flag}: {source.location} has samples that are not finite. Fix or remove it.")
        if samples.any():
            return samples
    raise SpoofkitError(f"--{flag}: {source.location} is silent, as is most of {folder}. Check those recordings.")


def draw_recorded_noise(folder: str, length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return noise, (length,), from a random recording. A short recording is repeated."""

    def read(source: AudioSource) -> np.ndarray:
        samples = _read_excerpt(source, rate, length / rate, lambda spare: int(rng.integers(spare + 1)))
        return np.resize(samples - samples[:length].mean(), length) if len(samples) else samples

    return _draw_recording(folder, "noise-dir", rng, read)


def apply_recorded_rir(folder: str, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Reverberate with a random response. The direct sound, its first strong peak, stays where it was."""
    response = _draw_recording(
        folder, "rir-dir", rng, lambda room: _read_excerpt(room, rate, _LONGEST_RESPONSE_SECONDS, lambda _: 0)
    )
    sizes = np.abs(response)
    energy = np.cumsum(np.square(response, dtype=np.float64))
    onset = int(np.argmax(sizes >= sizes.max() / 2))
    direct = onset + int(sizes[onset : onset + round(_ARRIVAL_SECONDS * rate)].argmax())
    audible = response[: np.searchsorted(energy, energy[-1] * (1 - _FAINTEST_TAIL)) + 1] / np.float32(energy[-1] ** 0.5)
    return convolve(np.pad(samples, (0, direct)), audible)[direct:]


def _fault_of(source: AudioSource) -> str:
    try:
        with open_audio(source._replace(channel=source.channel or 0), lambda warning: None) as file:
            are_finite = [np.isfinite(block).all() for block in file.blocks() if len(block)]
    except UnreadableAudio as error:
        return str(error)
    if not are_finite:
        return f"{source.location} holds no samples."
    return "" if all(are_finite) else f"{source.location} has samples that are not finite."


def check_recordings(source: str, flag: str, data: Path) -> None:
    """Read every recording whole, so that no training dies on drawing one. `data` remembers what has passed."""
    record = cache_folder(data) / f"checked.{recordings_digest(source, flag, data)}"
    if record.is_file():
        return
    sounds = list_recordings(source, flag)
    faults = list(filter(None, map(_fault_of, progress(sounds, f"checking --{flag}", len(sounds)))))
    if faults:
        opening = f"--{flag}: {len(faults)} of the {len(sounds)} recordings of {source} cannot be used. Fix or remove:"
        raise SpoofkitError("\n  ".join([opening, *faults[:_LISTED_FAULTS]]))
    write_text(record, "")
