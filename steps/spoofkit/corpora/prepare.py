"""From a corpus's sets to checked data directories."""

import hashlib
import importlib
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, suggestion, summarise_list
from spoofkit.base.files import write_text
from spoofkit.base.options import OptionValue, build, read_conf
from spoofkit.base.recipe import conf_folders
from spoofkit.corpora.audio_checks import AudioCheck, check_recordings, record_check
from spoofkit.corpora.corpus import SETS, CorpusSet, PrepareOptions, SourceOptions
from spoofkit.corpora.custom.sources import part_of, read_source
from spoofkit.corpora.custom.sources import prepare as prepare_custom
from spoofkit.corpora.groups import warn_of_copies
from spoofkit.corpora.pooling import write_pooled
from spoofkit.corpora.split import split_and_compare
from spoofkit.corpora.time_labels import add_time_labels, within_audio
from spoofkit.kaldi.datadir import AudioSource, DataDir, parse_segment, select, write_data_dir
from spoofkit.kaldi.partition import combine
from spoofkit.kaldi.tables import Table, invert
from spoofkit.kaldi.time_labels import RTTM
from spoofkit.sheets.labels import BONAFIDE, SPOOF, safe_id

# The corpora that need code: each is a module with a function `prepare`.
_CORPUS_MODULES = {
    "asvspoof2017": "spoofkit.corpora.recipes.asvspoof2017",
    "asvspoof2019_la": "spoofkit.corpora.recipes.asvspoof2019_la",
    "asvspoof2019_pa": "spoofkit.corpora.recipes.asvspoof2019_pa",
    "asvspoof2021": "spoofkit.corpora.recipes.asvspoof2021",
    "asvspoof5": "spoofkit.corpora.recipes.asvspoof5",
    "custom": "spoofkit.corpora.custom.sources",
    "mini": "spoofkit.corpora.recipes.mini",
}
_WIDEBAND_RATE = 16000
_OVERSHOOT_SECONDS = 0.5  # Kaldi's allowance


def named_corpora() -> dict[str, Path]:
    return {path.stem: path for folder in conf_folders("corpora")[::-1] for path in sorted(folder.glob("*.conf"))}


def options_for(kind: str, of_user: list[OptionValue]) -> PrepareOptions:
    """The user's options win over a named corpus's own. Labels add up, so that one value can be changed alone."""
    of_corpus = read_conf(named_corpora()[kind]) if kind in named_corpora() else []
    corpus_options = build([PrepareOptions], of_corpus)[0]
    options = build([PrepareOptions], [*of_corpus, *of_user])[0]
    return replace(options, labels=",".join(filter(None, dict.fromkeys([options.labels, corpus_options.labels]))))


def prepare_corpus(
    kind: str, source: Path, data_root: Path, options: PrepareOptions, mixes_channels: bool = True
) -> None:
    source = Path(os.path.abspath(source))
    data_root = data_root.absolute()
    if is_named := kind in named_corpora():
        sets, options = _named_sets(kind, source, data_root, options)
    elif kind in _CORPUS_MODULES:
        sets = importlib.import_module(_CORPUS_MODULES[kind]).prepare(source, data_root, options)
        if kind != "custom":
            add_time_labels(sets, source, options, among_audio=())
    else:
        kinds = sorted({*_CORPUS_MODULES, *named_corpora()})
        raise SpoofkitError(f"{kind} is not a kind of corpus.{suggestion(kind, kinds)} Choose from {', '.join(kinds)}.")
    if options.additional_set:
        sets = [part_of({corpus_set.name: corpus_set for corpus_set in sets}, options.part, source)]
        sets[0].name = options.additional_set
        if not options.test_set and "utt2label" not in sets[0].tables:
            raise SpoofkitError(f"{source} has no labels. {sets[0].label_advice}")
    is_custom = is_named or kind == "custom"
    is_ours_to_split = is_custom and not options.additional_set
    if is_custom:
        will_train = is_ours_to_split and any(corpus_set.name == "train" for corpus_set in sets)
        for corpus_set in sorted(sets, key=lambda corpus_set: corpus_set.name != "train"):
            _check_classes(corpus_set, source, will_train, options)
    taken_from_train = [name for name in SETS if all(corpus_set.name != name for corpus_set in sets)]
    checks = {}
    for corpus_set in sets:
        _pick_channel(corpus_set, options.channel)
        earlier = [corpus_set.name, *(taken_from_train if corpus_set.name == "train" else ())]
        caches = [data_root / name for name in earlier]
        checks[corpus_set.name] = check_recordings(corpus_set, caches, options, mixes_channels)
    if is_custom:
        for corpus_set in sets:
            warn_of_copies([corpus_set], corpus_set.name)
    if is_ours_to_split:
        wanted = ["dev"] if is_named else ["dev", "eval"]  # an eval that we drew could pass for the official one
        sets = split_and_compare(sets, wanted, data_root, options, checks["train"].faults if "train" in checks else ())
    for corpus_set in sets:
        checked = checks.get(corpus_set.name) or checks["train"]
        if is_named:
            corpus_set.corpus = kind
        for part in (corpus_set, *_conditions(corpus_set)):
            _write_set(part, checked, data_root / part.name)


def _named_sets(
    kind: str, source: Path, data_root: Path, options: PrepareOptions
) -> tuple[list[CorpusSet], PrepareOptions]:
    """Read a named corpus. Without a split, or with only one part, it is an additional set of that name."""
    if options.additional_set:
        return prepare_custom(source, data_root, options), options
    sets = read_source(source, data_root, options)
    if "train" not in sets or len(sets) == 1:
        log.info(f"{kind} becomes an additional set, for --test-sets or --train-sets")
        only = part_of(sets, "eval", source)
        if len(set(only.tables.get("utt2label", {}).values())) == 1:
            log.warning(f"{source} holds only one class of {kind}. {named_corpora()[kind]} says what it should hold.")
        return [only], replace(options, test_set=kind)
    for name in SETS:
        path = data_root / name / "corpus"
        if path.is_file() and (other := path.read_text().strip()) != kind:
            raise SpoofkitError(
                f"{path.parent} holds {other}, which {kind}'s own sets would replace. Name another folder, or add "
                f"only its eval set with --test-set={kind}."
            )
    if "eval" not in sets:
        log.warning(f"found no test set of {kind} in {source}, so there is no eval")
    return list(sets.values()), options


def _check_classes(corpus_set: CorpusSet, source: Path, will_train: bool, options: PrepareOptions) -> None:
    """Refuse a set that lacks a class before any audio is read, so that a run fails early."""
    classes = set(corpus_set.tables.get("utt2label", {}).values())
    name = corpus_set.name
    if will_train and name != "eval" and not classes:
        raise SpoofkitError(f"the {name} set of {source} has no labels. {corpus_set.label_advice}")
    if will_train and name != "eval" and len(classes) == 1 and not (options.allow_one_class and name == "train"):
        raise SpoofkitError(
            f"the {name} set of {source} is all {classes.pop()}, and training needs both classes. Add the other, or "
            "check --labels and --layout. If --train-sets will bring it, give --allow-one-class; to score the "
            "recordings only, give --test-set=NAME."
        )
    if not classes and corpus_set.label_advice:
        log.warning(f"{name} has no labels, so it can be scored but not evaluated. {corpus_set.label_advice}")


def _conditions(whole: CorpusSet) -> Iterator[CorpusSet]:
    """Each condition of a test set is also a set of its own. Bona fide speech without one belongs to them all."""
    conditions, labels = (whole.tables.get(name, {}) for name in ("utt2condition", "utt2label"))
    members = invert(conditions)
    common = [name for name, label in labels.items() if label == BONAFIDE and name not in conditions] if members else []
    if len(members) < 2 or whole.name in ("train", "dev"):
        return
    names = {condition: f"{whole.name}_{safe_id(condition)}" for condition in sorted(members)}
    log.info(
        f"{whole.name} pools {len(names)} conditions, which the report keeps apart. Each is also a set of its own."
    )
    for condition, name in names.items():
        yield CorpusSet(name, whole.corpus, select(whole.tables, [*members[condition].split(), *common]), whole.places)


def prepare_labelled(sources: Sequence[Path], data_root: Path, reading: SourceOptions) -> DataDir:
    """Write all of a user's labelled audio as one directory, except any test set that they have kept apart."""
    distinct = dict.fromkeys(Path(os.path.abspath(source)) for source in sources)
    sets = {
        f"source{number}": _prepare_source(source, data_root / str(number), reading)
        for number, source in enumerate(distinct, 1)
    }
    if len(sets) == 1:
        return sets["source1"]
    write_pooled(sets, dict.fromkeys(sets, 1.0), data_root / "all")
    return DataDir(data_root / "all")


def _prepare_source(source: Path, data_root: Path, reading: SourceOptions) -> DataDir:
    options = PrepareOptions(**vars(reading))
    sets = read_source(source, data_root, options)
    if not (labelled := [corpus_set for corpus_set in sets.values() if "utt2label" in corpus_set.tables]):
        raise SpoofkitError(f"{source} has no labels. {next(iter(sets.values())).label_advice}")
    if len(labelled) > 1 and sets.get("eval") in labelled:
        log.info("the eval set is left out, so that it can test the result")
        labelled.remove(sets["eval"])
    for corpus_set in labelled:
        corpus_set.name = corpus_set.name or "source"
        _pick_channel(corpus_set, options.channel)
        checked = check_recordings(corpus_set, [], options, mixes_channels=False)  # a detector judges each one
        _write_set(corpus_set, checked, data_root / corpus_set.name)
    warn_of_copies(labelled, str(source))
    combine([DataDir(data_root / corpus_set.name) for corpus_set in labelled], data_root / "all")
    return DataDir(data_root / "all")


def _pick_channel(corpus_set: CorpusSet, channel: int) -> None:
    if channel < 0:
        return
    recordings = corpus_set.tables.get("wav.scp", {})
    for name, entry in recordings.items():
        recordings[name] = AudioSource.from_wav_scp(entry)._replace(channel=channel).as_wav_scp()


def _with_usable_audio(corpus_set: CorpusSet, checked: AudioCheck, folder: Path) -> tuple[dict[str, Table], list[str]]:
    """Return the tables, with the durations, and the utterances that they leave out."""
    if "wav.scp" not in corpus_set.tables:
        return dict(corpus_set.tables), []
    tables = dict(corpus_set.tables)
    spans = {utterance: (utterance, 0.0, math.inf) for utterance in tables["utt2spk"]}
    spans |= {
        name: parse_segment(folder / "segments", name, value) for name, value in tables.get("segments", {}).items()
    }
    missing = [*(utterance for utterance, span in spans.items() if span[0] not in checked.audio), *corpus_set.unusable]
    tables = select(tables, (utterance for utterance, span in spans.items() if span[0] in checked.audio))
    tables["utt2dur"] = {}
    for utterance in tables["utt2spk"]:
        recording, start, end = spans[utterance]
        seconds = float(checked.audio[recording].split()[2])
        if start >= seconds or seconds + _OVERSHOOT_SECONDS < end < math.inf:
            raise SpoofkitError(
                f"{corpus_set.places.get(utterance) or corpus_set.places[recording]}: the segment {utterance} runs "
                f"from {start:g} to {end:g} s, but {recording} lasts {seconds:g} s. Fix its times."
            )
        tables["utt2dur"][utterance] = f"{min(end, seconds) - start:.4f}"
        if end == math.inf and "segments" in tables:  # Kaldi's validator does not take -1
            tables["segments"][utterance] = f"{recording} {start:.5f} {seconds:.5f}"
    for recording in tables.get(RTTM, ()):
        tables[RTTM][recording] = within_audio(corpus_set, recording, float(checked.audio[recording].split()[2]))
    return tables, missing


def _write_set(corpus_set: CorpusSet, checked: AudioCheck, folder: Path) -> None:
    tables, missing = _with_usable_audio(corpus_set, checked, folder)
    audio = {recording: checked.audio[recording] for recording in tables.get("wav.scp", ())}
    # Changes made by hand to the directory last until the corpus or the options change.
    digest = hashlib.sha256(repr((sorted(tables.items()), corpus_set.asv_scores, missing)).encode()).hexdigest()
    marker = folder / ".prepared"
    if not (marker.exists() and marker.read_text() == digest and all((folder / name).exists() for name in tables)):
        marker.unlink(missing_ok=True)
        extras = {"corpus": corpus_set.corpus + "\n", "asv_scores": corpus_set.asv_scores}
        extras["missing"] = "".join(f"{utterance}\n" for utterance in missing)
        write_data_dir(folder, tables, {name: text.encode() or None for name, text in extras.items()})
        write_text(marker, digest)
    record_check(folder, audio, checked.is_whole)

    counts = Counter(tables.get("utt2label", {}).values())
    classes = f"{counts[BONAFIDE]} bona fide, {counts[SPOOF]} spoofed" if counts else "unlabelled"
    log.info(f"{corpus_set.name}: {len(tables['utt2spk'])} utterances ({classes})")
    if missing:
        log.warning(
            f"{corpus_set.name} lacks usable audio for {len(missing)} trials; they are listed in {folder}/missing"
        )
    if narrow := [recording for recording, facts in audio.items() if int(facts.split()[1]) < _WIDEBAND_RATE]:
        log.warning(
            f"{len(narrow)} recordings have less bandwidth than 16 kHz audio, which can skew scores: "
            f"{summarise_list(narrow)}"
        )
