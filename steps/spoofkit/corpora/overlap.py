"""Audio that is both trained on and held out. It is found by content, whatever the files are called."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, list_in_words, plural, summarise_list
from spoofkit.base.files import read_json, write_json
from spoofkit.corpora.audio_digests import sample_digest
from spoofkit.jobs.digests import cache_folder, entry_digests, fingerprint
from spoofkit.jobs.stamps import Inputs
from spoofkit.kaldi.datadir import AudioSource, DataDir

Overlap = dict[str, list[str]]  # by held-out set, its utterances that are trained on


def find_overlap(trained: Sequence[Path], held_out: Sequence[Path]) -> Overlap:
    """Compare data directories. Those without audio cannot be compared."""
    trained, held_out = ([path for path in paths if (path / "wav.scp").is_file()] for paths in (trained, held_out))
    if not trained or not held_out:
        return {}
    audio = Inputs(audio=[*trained, *held_out]).digests()
    memo = cache_folder(trained[0]) / f"overlap-{fingerprint(audio, [path.name for path in held_out])}"
    with suppress(OSError, SpoofkitError):
        return read_json(memo)
    overlap = _compare(list(map(DataDir, trained)), list(map(DataDir, held_out)))
    with suppress(OSError, SpoofkitError):
        write_json(memo, overlap)
    return overlap


def describe_overlap(counts: Mapping[str, int]) -> str:
    places = list_in_words(f"{plural(count, 'utterance')} of {name}" for name, count in counts.items())
    return f"The same audio is in the training data and in {places}, so the figures there are too good."


def refuse_overlap(trained: Sequence[Path], held_out: Sequence[Path]) -> None:
    if overlap := find_overlap(trained, held_out):
        examples = summarise_list([name for names in overlap.values() for name in names], 3)
        counts = {name: len(utterances) for name, utterances in overlap.items()}
        raise SpoofkitError(
            f"{describe_overlap(counts)} Take {examples} out of one of the sets; or give --allow-overlap true, and "
            "every file of results will say so."
        )


def _compare(trained: Sequence[DataDir], held_out: Sequence[DataDir]) -> Overlap:
    identities = {data.path: entry_digests(data.path / "wav.scp") for data in (*trained, *held_out)}
    for data, recording, digest in _digests_of_samples(trained, held_out):
        identities[data.path][recording] = digest
    stretches = defaultdict(list)
    for data in trained:
        for recording, start, end in data.segments():
            stretches[identities[data.path][recording]].append((start, end))

    overlap: Overlap = {}
    for data in held_out:
        for utterance, (recording, start, end) in zip(data.utterances, data.segments(), strict=True):
            if any(first < end and start < last for first, last in stretches.get(identities[data.path][recording], ())):
                overlap.setdefault(data.path.name, []).append(utterance)
    return overlap


def _form(source: AudioSource) -> object:
    """Files of one form hold the same samples only if they hold the same bytes. A WAV's header may be of any size."""
    if source.is_command or not os.path.isfile(source.location):
        return None
    suffix = Path(source.location).suffix.lower()
    return suffix, suffix == ".wav" and os.path.getsize(source.location)


def _digests_of_samples(trained: Sequence[DataDir], held_out: Sequence[DataDir]) -> Iterator[tuple[DataDir, str, str]]:
    """Decode the files that could be lossless copies of each other: those of one length, in different forms."""
    by_length = defaultdict(list)
    for data in (*trained, *held_out):
        if data.has("utt2dur") and not data.has("segments"):
            for (name, source), seconds in zip(data.audio().items(), data.column("utt2dur"), strict=True):
                by_length[seconds].append((data, name, source))
    for files in by_length.values():
        is_on_both_sides = len({data in trained for data, _, _ in files}) == 2
        if is_on_both_sides and len({_form(source) for _, _, source in files} - {None}) > 1:
            yield from ((data, name, digest) for data, name, source in files if (digest := sample_digest(source)))
