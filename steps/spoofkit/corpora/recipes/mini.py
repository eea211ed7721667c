"""The demonstration corpus: real speech, and replay attacks on it that are simulated as ASVspoof 2019 PA's were.

Each set has its own speakers, rooms and devices, and eval's attackers come closer and have the best loudspeakers. A
recording gives as many spoofs as bona fide trials, with the same length, level and noise, so that none of those tells
the class.
"""

import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from spoofkit.audio.reader import read_audio
from spoofkit.augment.simulation import Device, Room, convolve, replay, rms
from spoofkit.base.console import progress
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import write_bytes
from spoofkit.corpora.corpus import CorpusSet, PrepareOptions
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.sheets.labels import BONAFIDE, SPOOF

_SPEAKERS = {"train": ("en", "it"), "dev": ("fr",), "eval": ("ru",)}
_RATE = 16000
_PAIRS_PER_PROMPT = 2
_ROOMS = 12
_MICROPHONES = 4
_LOUDSPEAKERS_PER_QUALITY = 4
_SIMULATION_VERSION = 1  # raise it when the simulation changes, so that old audio is not reused


class _Attackers(NamedTuple):
    distances: dict[str, tuple[float, float]]  # of their microphone, in metres
    qualities: str  # of their loudspeakers


_KNOWN_ATTACKERS = _Attackers({"A": (0.1, 0.5), "B": (0.5, 1.0), "C": (1.0, 1.5)}, "ABC")
_EVAL_ATTACKERS = _Attackers({"D": (0.02, 0.05), "E": (0.05, 0.1), "F": (0.1, 0.3)}, "A")


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    sets = []
    for number, (name, speakers) in enumerate(_SPEAKERS.items()):
        prompts = [path for speaker in speakers for path in _prompts(source / speaker)[: options.prompts or None]]
        digest = hashlib.sha256(repr((_SIMULATION_VERSION, options.seed)).encode())
        for path in prompts:
            digest.update(path.read_bytes())
        folder = data_root / "mini_audio" / f"{name}_{digest.hexdigest()[:8]}"
        attackers = _KNOWN_ATTACKERS
        if name == "eval" and not folder.is_dir():  # a work folder of an earlier release keeps its eval, and its scores
            folder = folder.with_name(f"{folder.name}_hard")
            attackers = _EVAL_ATTACKERS
        scene = _Scene(name, attackers, np.random.default_rng([options.seed, number]))
        corpus_set = CorpusSet(name, "mini")
        for index, prompt in enumerate(progress(prompts, f"simulating {name}", len(prompts))):
            for utterance, path, facts in scene.trials(prompt, index, folder, [options.seed, number, index]):
                corpus_set.add(utterance, path, str(prompt), talker=prompt.parent.name, **facts)
        sets.append(corpus_set)
    return sets


def _prompts(folder: Path) -> list[Path]:
    if not (prompts := sorted(folder.glob("*.g722"))):
        raise SpoofkitError(f"{folder} holds no .g722 speech. For mini, the source is egs/mini/speech.")
    return prompts


class _Scene:
    """The rooms and devices of one set."""

    def __init__(self, name: str, attackers: _Attackers, rng: np.random.Generator) -> None:
        self.name = name
        self.attackers = attackers
        self.rooms = [Room.draw(rng) for _ in range(_ROOMS)]
        self.microphones = [Device.microphone(rng) for _ in range(_MICROPHONES)]
        self.loudspeakers = {
            quality: [Device.loudspeaker(rng, quality) for _ in range(_LOUDSPEAKERS_PER_QUALITY)] for quality in "ABC"
        }

    def trials(
        self, prompt: Path, index: int, folder: Path, seed: list[int]
    ) -> Iterator[tuple[str, Path, dict[str, str]]]:
        """Writes the audio that is not there yet."""
        speech = None
        for pair in range(_PAIRS_PER_PROMPT):
            rng = np.random.default_rng([*seed, pair])
            room, microphone, loudspeaker = map(int, rng.integers([_ROOMS, _MICROPHONES, _LOUDSPEAKERS_PER_QUALITY]))
            distance = str(rng.choice(list(self.attackers.distances)))
            quality = str(rng.choice(list(self.attackers.qualities)))
            common = {"environment": f"{self.name}_room{room:02d}", "microphone": f"{self.name}_mic{microphone}"}
            for place, label in enumerate(rng.permutation([BONAFIDE, SPOOF])):
                utterance = f"MINI_{self.name[0].upper()}_{(index * _PAIRS_PER_PROMPT + pair) * 2 + place:05d}"
                path = folder / f"{utterance}.wav"
                if not path.exists():
                    speech = (
                        read_audio(AudioSource(str(prompt)), _RATE).astype(np.float64) if speech is None else speech
                    )
                    sound = speech
                    if label == SPOOF:
                        attacker = np.random.default_rng([*seed, pair, 1])
                        where = self.rooms[attacker.integers(_ROOMS)]
                        metres = attacker.uniform(*self.attackers.distances[distance])
                        sound = replay(speech, where, metres, self.loudspeakers[quality][loudspeaker], _RATE, attacker)
                    self._record(sound, room, microphone, np.random.default_rng([*seed, pair, 2]), path)
                attack = {"attack": distance + quality, "playback": f"{self.name}_{quality}{loudspeaker}"}
                yield (
                    utterance,
                    path,
                    {"label": str(label), **common, **(attack if label == SPOOF else dict.fromkeys(attack, "-"))},
                )

    def _record(self, sound: np.ndarray, room: int, microphone: int, rng: np.random.Generator, path: Path) -> None:
        heard = convolve(sound, self.rooms[room].response(rng.uniform(0.1, 1.5), _RATE, rng))
        heard = self.microphones[microphone].apply(heard, _RATE)
        noisy = heard / rms(heard) + rng.standard_normal(len(heard)) * 10 ** (-rng.uniform(45, 60) / 20)
        levelled = np.clip(noisy * 10 ** (-rng.uniform(26, 34) / 20), -1, 1)
        wav = io.BytesIO()
        soundfile.write(wav, levelled, _RATE, "PCM_16", format="WAV")
        write_bytes(path, wav.getvalue())
