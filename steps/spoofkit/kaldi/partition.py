"""Splitting data directories into parts, and combining them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.options import option
from spoofkit.kaldi.datadir import SHARED_FILES, DataDir, must_be_complete, write_data_dir
from spoofkit.kaldi.tables import Table, invert

T = TypeVar("T")


def part(items: Sequence[T], index: int, count: int) -> Sequence[T]:
    """Part `index` (from 1) of `count` contiguous, nearly equal ones. The longer parts come first, as in Kaldi."""
    size, longer = divmod(len(items), count)
    return items[(index - 1) * size + min(index - 1, longer) : index * size + min(index, longer)]


@dataclass(frozen=True)
class PartOptions:
    HEADINGS = {"part": "One task of an array job"}

    part: int = option(1, "work on only this part of the utterances, as one task of an array job", least=1)
    num_parts: int = option(1, "the number of parts", least=1)

    def __post_init__(self) -> None:
        if self.part > self.num_parts:
            raise SpoofkitError(f"--part={self.part} needs at least as many --num-parts.")

    def of(self, items: Sequence[T]) -> Sequence[T]:
        return part(items, self.part, self.num_parts)


def split(data: DataDir, count: int, per_utterance: bool) -> None:
    if per_utterance:
        groups = [[utterance] for utterance in data.utterances]
    else:
        groups = [names.split() for _, names in sorted(invert(data.table("utt2spk")).items())]
    if not 1 <= count <= len(groups):
        unit = "utterances" if per_utterance else "speakers"
        raise SpoofkitError(f"cannot split the {len(groups)} {unit} of {data.path} into {count} parts. Lower --nj.")
    folder = data.path / f"split{count}{'utt' if per_utterance else ''}"
    for index in range(1, count + 1):
        data.write_subset((name for group in part(groups, index, count) for name in group), folder / str(index))


def combine(sources: Sequence[DataDir], target: Path, extra_files: Sequence[str] = ()) -> None:
    with_segments = any(source.has("segments") for source in sources)
    contents = [_tables_of(source, with_segments, extra_files) for source in sources]
    anywhere = set().union(*contents)
    shared = {name for name in anywhere if not must_be_complete(name) or all(name in content for content in contents)}
    if partial := sorted(anywhere - shared):
        log.warning(f"leaving out {summarise_list(partial, 20)}, which not every directory has")
    tables: dict[str, Table] = {name: {} for name in shared}
    for source, content in zip(sources, contents, strict=True):
        for name, table in tables.items():
            for key, value in content.get(name, {}).items():
                if table.setdefault(key, value) != value:
                    raise SpoofkitError(
                        f"{source.path / name}: {key} has another value in an earlier directory. Make the ids unique."
                    )
    descriptions = {name: {source.contents([name])[name] for source in sources} for name in SHARED_FILES}
    if "feats.scp" in shared and len(descriptions["features.conf"]) > 1:
        raise SpoofkitError(
            f"{summarise_list([str(s.path) for s in sources])} hold different features. Combine the audio sets."
        )
    present = {name: version for name, versions in descriptions.items() for version in versions if version is not None}
    write_data_dir(target, tables, dict.fromkeys(SHARED_FILES) | present)


def _tables_of(data: DataDir, with_segments: bool, extra_files: Sequence[str]) -> dict[str, Table]:
    names = [*data.table_names(), *filter(data.has, extra_files)]
    tables = {name: data.table(name) for name in names if name != "spk2utt"}
    if with_segments and not data.has("segments"):
        ends = data.column("utt2dur") if data.has("utt2dur") else ["-1"] * len(data.utterances)
        tables["segments"] = {name: f"{name} 0 {end}" for name, end in zip(data.utterances, ends, strict=True)}
    return tables
