"""From a corpus's sets to checked data directories."""

import hashlib
import importlib
import math
import os
import re
from collections import Counter
from pathlib import Path

from spoofkit.base._console import log
from spoofkit.base._errors import SpoofkitError, some
from spoofkit.base._files import write_text
from spoofkit.corpora._corpus import SETS, CorpusSet, PrepareOptions, SourceOptions
from spoofkit.corpora._custom import read_source
from spoofkit.corpora._recordings import DECODED, Checked, check_recordings
from spoofkit.corpora._split import split_and_compare
from spoofkit.kaldi._datadir import AUDIO_CACHE, AudioSource, DataDir, parse_segment, select, write_data_dir
from spoofkit.kaldi._partition import combine
from spoofkit.kaldi._tables import Table, write_table
from spoofkit.sheets._labels import BONAFIDE, SPOOF

_WIDEBAND_RATE = 16000
_OVERSHOOT_SECONDS = 0.5  # Kaldi's allowance


def kinds() -> list[str]:
    modules = Path(__file__).parent.glob("_*.py")
    return sorted(path.stem[1:] for path in modules if re.search(r"^def prepare\(", path.read_text(), re.MULTILINE))


def prepare_corpus(kind: str, source: Path, data_root: Path, options: PrepareOptions) -> None:
    if kind not in kinds():
        raise SpoofkitError(f"{kind} is not a kind of corpus. Choose from {', '.join(kinds())}.")
    module = importlib.import_module(f"spoofkit.corpora._{kind}")
    sets: list[CorpusSet] = module.prepare(Path(os.path.abspath(source)), data_root.absolute(), options)
    if options.test_set:
        sets = sets[-1:]
        sets[0].name = options.test_set
    taken_from_train = [name for name in SETS if all(each.name != name for each in sets)]
    checks = {}
    for each in sets:
        _pick_channel(each, options.channel)
        earlier = [each.name, *(taken_from_train if each.name == "train" else ())]
        checks[each.name] = check_recordings(each, [data_root / name for name in earlier], options)
    if kind == "custom" and not options.test_set:
        sets = split_and_compare(sets, options, checks["train"].faults if "train" in checks else ())
    for corpus_set in sets:
        _write_set(corpus_set, checks.get(corpus_set.name) or checks["train"], data_root / corpus_set.name)


def prepare_labelled(source: Path, data_root: Path, reading: SourceOptions) -> DataDir:
    """All of a user's labelled audio as one directory, except a test set that they have kept apart."""
    options = PrepareOptions(**vars(reading))
    sets = read_source(Path(os.path.abspath(source)), data_root, options)
    if not (labelled := [each for each in sets.values() if "utt2label" in each.tables]):
        raise SpoofkitError(f"{source} has no labels. Put the recordings into bonafide/ and spoof/, or give a table.")
    if len(labelled) > 1 and sets.get("eval") in labelled:
        log.info("the eval set is left out, so that it can test the result")
        labelled.remove(sets["eval"])
    for each in labelled:
        each.name = each.name or "source"
        _pick_channel(each, options.channel)
        _write_set(each, check_recordings(each, [], options), data_root / each.name)
    combine([DataDir(data_root / each.name) for each in labelled], data_root / "all")
    return DataDir(data_root / "all")


def _pick_channel(corpus_set: CorpusSet, channel: int) -> None:
    recordings = corpus_set.tables.get("wav.scp", {})
    for name, entry in recordings.items() if channel >= 0 else ():
        recordings[name] = AudioSource.from_wav_scp(entry)._replace(channel=channel).as_wav_scp()


def _with_usable_audio(corpus_set: CorpusSet, checked: Checked, folder: Path) -> tuple[dict[str, Table], list[str]]:
    """The tables, with the durations, and the utterances that they leave out."""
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
                f"from {start:g} to {end:g} s, but {recording} lasts {seconds:g} s. Mend its times."
            )
        tables["utt2dur"][utterance] = f"{min(end, seconds) - start:.4f}"
        if end == math.inf and "segments" in tables:  # Kaldi's validator does not take -1
            tables["segments"][utterance] = f"{recording} {start:.5f} {seconds:.5f}"
    return tables, missing


def _write_set(corpus_set: CorpusSet, checked: Checked, folder: Path) -> None:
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
    for name in (AUDIO_CACHE, DECODED)[: 1 + checked.is_whole]:
        write_table(folder / name, audio)

    counts = Counter(tables.get("utt2label", {}).values())
    classes = f"{counts[BONAFIDE]} bona fide, {counts[SPOOF]} spoofed" if counts else "unlabelled"
    log.info(f"{corpus_set.name}: {len(tables['utt2spk'])} utterances ({classes})")
    if missing:
        log.warning(
            f"{corpus_set.name} lacks usable audio for {len(missing)} trials; they are listed in {folder}/missing"
        )
    if narrow := [recording for recording, facts in audio.items() if int(facts.split()[1]) < _WIDEBAND_RATE]:
        log.warning(
            f"{len(narrow)} recordings have less bandwidth than 16 kHz audio, which can skew scores: {some(narrow)}"
        )
