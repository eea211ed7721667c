"""The command lines of the data-directory tools in utils/."""

import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spoofkit.base.console import log
from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.options import option
from spoofkit.base.text import read_lines
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import combine, split
from spoofkit.kaldi.tables import entries
from spoofkit.kaldi.validate import drop_incomplete, fix, validate


@dataclass(frozen=True)
class ValidateOptions:
    no_feats: bool = option(False, "feats.scp may be absent")
    no_wav: bool = option(False, "wav.scp may be absent")
    no_text: bool = option(False, "text may be absent; it always may where there is an utt2label")
    no_spk_sort: bool = option(False, "utt2spk need not be in speaker order")
    non_print: bool = option(False, "text may hold characters that cannot be printed")


def validate_data_dir(options: ValidateOptions, data: str) -> None:
    """Check a data directory, and stop at the first fault.

    Example: utils/validate_data_dir.sh --no-feats data/train"""
    waived = {"feats.scp": options.no_feats, "wav.scp": options.no_wav, "text": options.no_text}
    validate(Path(data), [name for name in waived if not waived[name]], not options.no_spk_sort, options.non_print)
    log.info(f"{data} is valid")


@dataclass(frozen=True)
class FixOptions:
    utt_extra_files: str = option("", "additional tables to filter; every utt2* table always is")
    spk_extra_files: str = option("", "additional tables to filter by speaker; every spk2* table always is")


def fix_data_dir(options: FixOptions, data: str) -> None:
    """Sort a data directory's tables, and keep the utterances that utt2label and all of Kaldi's own tables have.

    Example: utils/fix_data_dir.sh data/train"""
    fix(Path(data), options.utt_extra_files.split(), options.spk_extra_files.split())


@dataclass(frozen=True)
class SplitOptions:
    per_utt: bool = option(False, "let a speaker fall into several parts, and write to splitNutt")


def split_data(options: SplitOptions, data: str, count: str) -> None:
    """Write the parts DATA/splitN/1 to N.

    Example: utils/split_data.sh data/train 4"""
    split(DataDir(data), _count(count), options.per_utt)


@dataclass(frozen=True)
class SubsetOptions:
    utt_list: str = option("", "keep the utterances in this file's first column, and give no N")
    spk_list: str = option("", "keep these speakers (of utt2talker, else utt2spk), and give no N")
    first: bool = option(False, "the first N; the default is N spread evenly")
    last: bool = option(False, "the last N")
    shortest: bool = option(False, "the N shortest, by utt2dur")
    per_spk: bool = option(False, "up to N of each speaker")
    speakers: bool = option(False, "whole speakers, chosen at random until they have N utterances")


def subset_data_dir(options: SubsetOptions, source: str, *rest: str) -> None:
    """Copy some utterances of a data directory, with all their tables.

    Example: utils/subset_data_dir.sh data/train 1000 data/train_1k"""
    data = DataDir(source)
    listed = options.utt_list or options.spk_list
    if len(rest) != (1 if listed else 2):
        raise SpoofkitError("give either N or a list of utterances or speakers. See --help.")
    chosen = _by_list(data, options) if listed else _by_count(data, options, _count(rest[0]))
    data.write_subset(chosen, Path(rest[-1]))
    log.info(f"kept {len(chosen)} of {len(data.utterances)} utterances in {rest[-1]}")


def _by_list(data: DataDir, options: SubsetOptions) -> list[str]:
    path = Path(options.utt_list or options.spk_list)
    wanted = {key for _, key, _ in entries(read_lines(path), path, need_value=False)}
    keys = data.utterances if options.utt_list else data.talkers()
    if not (chosen := [utterance for utterance, key in zip(data.utterances, keys, strict=True) if key in wanted]):
        raise SpoofkitError(f"{path} names nothing that {data.path} has. Fix the list.")
    if absent := sorted(wanted - set(keys)):
        log.warning(f"{path} names {summarise_list(absent)}, which {data.path} lacks")
    return chosen


def _by_count(data: DataDir, options: SubsetOptions, count: int) -> list[str]:
    def spread(names: list[str]) -> list[str]:
        return [names[index * len(names) // count] for index in range(count)] if len(names) > count else names

    names = data.utterances
    groups: dict[str, list[str]] = {}
    for name, talker in zip(names, data.talkers(), strict=True):
        groups.setdefault(talker, []).append(name)
    if options.per_spk:
        return [name for group in groups.values() for name in spread(group)]
    if count > len(names):
        raise SpoofkitError(f"{data.path} has only {len(names)} utterances. Ask for fewer than {count}.")
    if options.speakers:
        chosen: list[str] = []
        for group in random.Random(0).sample(list(groups.values()), len(groups)):
            chosen += group if len(chosen) < count else []
        return chosen
    if options.shortest:
        return [name for _, name in sorted(zip(map(float, data.column("utt2dur")), names, strict=True))[:count]]
    if options.first:
        return names[:count]
    return names[-count:] if options.last else spread(names)


@dataclass(frozen=True)
class CombineOptions:
    extra_files: str = option("", "additional tables to join; every utt2* and spk2* table always is")
    skip_fix: bool = option(False, "keep the utterances that fix_data_dir.sh would drop")


def combine_data(options: CombineOptions, target: str, *sources: str) -> None:
    """Join data directories into one.

    Example: utils/combine_data.sh data/train_dev data/train data/dev"""
    combine([DataDir(source) for source in sources], Path(target), options.extra_files.split())
    if not options.skip_fix:
        drop_incomplete(Path(target))
    log.info(f"{target} has {len(DataDir(target).utterances)} utterances")


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise SpoofkitError(f"N must be a positive whole number, not {text!r}.")
    return int(text)


_TOOLS: dict[str, tuple[Any, ...]] = {
    "validate_data_dir.sh": (validate_data_dir, "DATA", ValidateOptions),
    "fix_data_dir.sh": (fix_data_dir, "DATA", FixOptions),
    "split_data.sh": (split_data, "DATA N", SplitOptions),
    "subset_data_dir.sh": (subset_data_dir, "SOURCE [N] TARGET", SubsetOptions),
    "combine_data.sh": (combine_data, "TARGET SOURCE...", CombineOptions),
}


def run_tool(tool: str) -> None:
    if tool not in _TOOLS:
        raise SystemExit(f"This is the program behind {', '.join(_TOOLS)} in utils/. Run one of those.")
    function, *usage = _TOOLS[tool]
    run_program(function, function.__doc__.replace("\n    ", "\n"), *usage, name=tool)
