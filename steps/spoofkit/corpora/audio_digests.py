"""Short digests of recordings' samples. They stay the same under another name, or in another lossless format."""

import hashlib
from contextlib import closing, suppress
from itertools import compress
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.pooling import is_original
from spoofkit.jobs.digests import entry_digests, remembered
from spoofkit.kaldi.datadir import AudioSource, DataDir

DIGEST_BYTES = 8  # among a million recordings on each side, a false match has a chance of 1 in 18 million
_WORTH_WORKERS = 1000


class SeenAudio(NamedTuple):
    digests: frozenset[str] = frozenset()
    is_complete: bool = True  # no recording lacks its digest

    def plus(self, other: "SeenAudio") -> "SeenAudio":
        return SeenAudio(self.digests | other.digests, self.is_complete and other.is_complete)


UNKNOWN_AUDIO = SeenAudio(is_complete=False)


def sample_digest(source: AudioSource) -> str:
    """Return "" for a recording that cannot be read. The step that needs it will say what is wrong with it."""
    from spoofkit.audio.reader import open_stream  # once the digests are remembered, no decoder is needed

    with suppress(SpoofkitError):
        digest = hashlib.sha256()
        for block in open_stream(source, lambda warning: None).blocks:
            digest.update(block.tobytes())
        return digest.hexdigest()[: 2 * DIGEST_BYTES]
    return ""


def _digest_of_entry(_: None, entry: str) -> str:
    return sample_digest(AudioSource.from_wav_scp(entry))


def _decode(entries: list[str]) -> list[str]:
    from spoofkit.base.workers import Workers, default_workers

    count = default_workers(uses_gpu=False) if len(entries) > _WORTH_WORKERS else 0
    with closing(Workers(None, count, most_ahead=256)) as workers:
        return list(workers.map(_digest_of_entry, entries))


def recording_digests(data: DataDir, utterances: list[str]) -> list[str]:
    """Return the digest of the whole recording of each utterance, or "" where there is none."""
    if not data.has("wav.scp"):
        return [""] * len(utterances)
    recording_of = dict(zip(data.utterances, (recording for recording, _, _ in data.segments()), strict=True))
    recordings = [recording_of[name] for name in utterances]
    of_bytes = entry_digests(data.path / "wav.scp")
    entries = data.column("wav.scp", recordings)
    return remembered(data.path, "samples", [of_bytes[name] for name in recordings], entries, _decode)


def audio_of(data: DataDir) -> SeenAudio:
    """Return what a model keeps of a set that it is fitted on. Augmented copies add nothing to their originals."""
    digests = frozenset(recording_digests(data, list(compress(data.utterances, is_original(data)))))
    return SeenAudio(digests - {""}, "" not in digests)
