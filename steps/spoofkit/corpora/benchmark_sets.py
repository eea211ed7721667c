"""Finding the public corpora in a folder, and preparing the test set of each."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import write_text
from spoofkit.base.options import OptionValue
from spoofkit.corpora.corpus import find_all
from spoofkit.corpora.names import FOUND_SETS, corpus_named_by
from spoofkit.corpora.pooling import POOLED_DEV
from spoofkit.corpora.prepare import named_corpora, options_for, prepare_corpus
from spoofkit.sheets.labels import safe_id

# By the name of its set: the kind of an official download, a path that only it has, and the options that it needs.
_OFFICIAL = {
    "asvspoof2017": ("asvspoof2017", "ASVspoof2017_*eval*.trl*", {}),
    "asvspoof2019_la": ("asvspoof2019_la", "ASVspoof2019_LA_cm_protocols", {}),
    "asvspoof2019_pa": ("asvspoof2019_pa", "ASVspoof2019_PA_cm_protocols", {}),
    "asvspoof2021_la": ("asvspoof2021", "ASVspoof2021_LA_eval", {"task": "la"}),
    "asvspoof2021_pa": ("asvspoof2021", "ASVspoof2021_PA_eval", {"task": "pa"}),
    "asvspoof2021_df": ("asvspoof2021", "ASVspoof2021_DF_eval", {"task": "df"}),
    "asvspoof5": ("asvspoof5", "flac_E*", {}),
}
_DEEPEST_FOLDER = 2
_RESERVED = ("train", "dev", POOLED_DEV, "mean", "pooled")  # a report would not take these for test sets


class FoundCorpus(NamedTuple):
    name: str
    kind: str
    folder: Path
    options: dict[str, str]


def _named_folders(folder: Path, depth: int = 0) -> Iterator[tuple[str, Path]]:
    """Yield each folder whose name is that of a corpus, without looking inside it."""
    if name := corpus_named_by(folder.name):
        yield name, folder
    elif depth < _DEEPEST_FOLDER:
        for child in sorted(folder.glob("[!.]*/")):
            yield from _named_folders(child, depth + 1)


def find_corpora(source: Path) -> list[FoundCorpus]:
    """An official download is known by its protocols, and any other corpus by the name of its folder."""
    corpora = {}
    markers = []
    for name, (kind, pattern, options) in _OFFICIAL.items():
        if matches := find_all(source, pattern):
            corpora[name] = FoundCorpus(name, kind, source, options)
            markers += matches
    for name, folder in _named_folders(source):
        is_official = any(marker.is_relative_to(folder) for marker in markers)
        if is_official or (name in corpora and name in _OFFICIAL):
            continue
        if name in corpora:
            log.warning(f"{folder} is left out, since {corpora[name].folder} is taken for {name}")
        else:
            corpora[name] = FoundCorpus(name, name if name in named_corpora() else "custom", folder, {})
    used = [*markers, *(corpus.folder for corpus in corpora.values() if corpus.name not in _OFFICIAL)]
    unknown = [child.name for child in source.glob("[!.]*/") if not any(path.is_relative_to(child) for path in used)]
    if corpora and unknown and source not in used and all(marker.parent != source for marker in markers):
        log.info(f"no corpus that we can name is in {summarise_list(sorted(unknown), 10)}; --test-sets takes any set")
    return list(corpora.values())


def _prepare(
    corpus: FoundCorpus, set_name: str, data_root: Path, of_user: list[OptionValue], mixes_channels: bool = True
) -> None:
    has_class_folders = all((corpus.folder / label).is_dir() for label in ("bonafide", "spoof"))
    kind = "custom" if has_class_folders and corpus.kind in named_corpora() else corpus.kind  # a sorted excerpt
    of_corpus = [OptionValue(name, text) for name, text in corpus.options.items()]
    options = replace(options_for(kind, [*of_corpus, *of_user]), test_set=set_name)
    prepare_corpus(kind, corpus.folder, data_root, options, mixes_channels)
    if kind == "custom" and corpus.name:
        write_text(data_root / set_name / "corpus", f"{corpus.name}\n")


def _corpora_in(source: Path, of_user: list[OptionValue]) -> list[FoundCorpus]:
    """A user's own folder may well have one inside that is named after a corpus, so only its own name counts."""
    says_how = any(option.name in ("layout", "tables") for option in of_user)
    if source.is_dir() and not says_how:
        is_official = any(find_all(source, pattern) for _, pattern, _ in _OFFICIAL.values())
        if is_official or corpus_named_by(source.name):
            return find_corpora(source)
    return [FoundCorpus("", "custom", source, {})]


def prepare_test_sets(sources: Sequence[Path], data_root: Path, of_user: list[OptionValue]) -> list[str]:
    """Write the labelled test sets of any sources, for a detector that judges each channel. Return their names."""
    # A bad recording is better found now than after hours of scoring.
    of_user = [OptionValue("check-audio", "whole"), *of_user]
    names: list[str] = []
    for given in sources:
        source = Path(os.path.abspath(given))
        for corpus in _corpora_in(source, of_user):
            own_name = corpus.name or safe_id(source.name if source.is_dir() else source.stem)
            longer = safe_id(f"{source.parent.name}_{own_name}")
            candidates = chain([own_name, longer], (f"{longer}_{number}" for number in count(2)))
            names.append(next(name for name in candidates if name not in _RESERVED and not (data_root / name).exists()))
            _prepare(corpus, names[-1], data_root, of_user, mixes_channels=False)
            if not all((data_root / names[-1] / table).is_file() for table in ("utt2label", "wav.scp")):
                raise SpoofkitError(
                    f"{source} has no labelled audio. Put it in folders called bonafide and spoof, or give a table "
                    "with a column of labels. For answers without labels, use spoofkit detect."
                )
    return names


def prepare_benchmark(source: Path, data_root: Path, of_user: list[OptionValue]) -> None:
    """Write a test set for each corpus in `source`, and list their names in the data root."""
    corpora = find_corpora(source.absolute())
    if not corpora:
        raise SpoofkitError(
            f"found no corpus that we can name in {source}. Name the folder that holds the unpacked corpora. For any "
            f"other, run `local/prepare_data.py --test-set=NAME custom FOLDER {data_root}` and give --test-sets NAME."
        )
    for corpus in corpora:
        log.info(f"found {corpus.name} in {corpus.folder}")
        _prepare(corpus, corpus.name, data_root, of_user)
    write_text(data_root / FOUND_SETS, "".join(f"{corpus.name}\n" for corpus in corpora))
