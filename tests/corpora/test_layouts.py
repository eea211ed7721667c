"""One labelled corpus, laid out in the many ways that people have."""

import csv
import io
import json
import os
import tempfile
from functools import cache
from itertools import product
from pathlib import Path

import openpyxl
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import RATE, labels, noise, prepared, write_tables, write_wav
from spoofkit.base.errors import SpoofkitError

SET_OF_SPEAKER = ["train", "train", "train", "dev", "eval", "eval"]
TRIALS = list(product(range(6), ("bonafide", "spoof"), range(2)))


def wav(number):
    """Its length tells which trial it is, wherever it ends up."""
    content = io.BytesIO()
    soundfile.write(content, noise(0.2 + number / 100, number), RATE, format="WAV")
    return content.getvalue()


AUDIO = list(map(wav, range(len(TRIALS))))
LAYOUTS = st.fixed_dictionaries(
    {
        "order": st.permutations(["set", "label", "speaker"]),
        "in_table": st.sets(st.sampled_from(["set", "label", "speaker"])),
        "sets": st.sampled_from(["train dev eval", "Training Validation Testing", "train_set val_set test_set"]),
        "classes": st.sampled_from(["bonafide spoof", "REAL Fake", "genuine deepfake"]),
        "speakers": st.sampled_from(["spk0 spk1 spk2 spk3 spk4 spk5", "Anna Dev Li Omar Val Zoë"]),
        "above": st.sampled_from(["", "corpus", "deepfake/v2", "my_test_data"]),
        "below": st.sampled_from(["", "wav"]),
        "suffix": st.sampled_from([".wav", ".WAV", ".dat", ""]),
        "table": st.sampled_from(["meta.csv", "labels.tsv", "manifest.jsonl", "list.xlsx", "docs/protocol.txt"]),
        "names": st.sampled_from(["path", "name", "stem", "elsewhere"]),
        "names_the_table": st.booleans(),
        "sidecars": st.booleans(),
    }
)


def save_table(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    elif path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for cells in (rows[0], *(row.values() for row in rows)):
            book.active.append(list(cells))
        book.save(path)
    else:
        with open(path, "w", newline="") as stream:
            writer = csv.DictWriter(stream, rows[0], delimiter={".csv": ",", ".tsv": "\t"}.get(path.suffix, "|"))
            writer.writeheader()
            writer.writerows(rows)


def lay_out(root, layout, with_split):
    rows = []
    for number, (speaker, label, _) in enumerate(TRIALS):
        facts = {
            "set": layout["sets"].split()[("train", "dev", "eval").index(SET_OF_SPEAKER[speaker])],
            "label": layout["classes"].split()[label == "spoof"],
            "speaker": layout["speakers"].split()[speaker],
        }
        told = [what for what in layout["order"] if with_split or what != "set"]
        folders = [facts[what] for what in told if what not in layout["in_table"]]
        file = Path(layout["above"], *folders, layout["below"], f"clip{number}{layout['suffix']}")
        (root / file).parent.mkdir(parents=True, exist_ok=True)
        (root / file).write_bytes(AUDIO[number])
        if layout["sidecars"]:
            (root / file).with_suffix(".txt").write_text("This is real, he said; fake or not.\n")
        name = {"path": file, "name": file.name, "stem": file.stem, "elsewhere": "/home/someone" / file}[
            layout["names"]
        ]
        rows.append({"file": str(name), **{what: facts[what] for what in told if what in layout["in_table"]}})
        rows[-1]["is_native"] = number % 3 == 0
    if len(rows[0]) == 2:
        return root
    save_table(root / layout["table"], rows)
    return root / layout["table"] if layout["names_the_table"] and "/" not in layout["table"] else root


def trials_of(sets):
    """For each trial's number: its set, its label and its speaker."""
    return {
        round(100 * float(seconds)) - 20: (name, *facts)
        for name, data in sets.items()
        for seconds, *facts in zip(data.column("utt2dur"), data.column("utt2label"), data.talkers(), strict=True)
    }


@settings(max_examples=150)
@given(LAYOUTS)
def test_a_given_split_and_its_labels_and_speakers_are_found_in_any_layout(layout):
    with tempfile.TemporaryDirectory() as folder:
        found = trials_of(prepared(lay_out(Path(folder, "c"), layout, with_split=True), Path(folder, "data")))
    names = layout["speakers"].split()
    assert found == {n: (SET_OF_SPEAKER[who], label, names[who]) for n, (who, label, _) in enumerate(TRIALS)}


@cache
def sets_of_the_plainest_layout(speakers):
    with tempfile.TemporaryDirectory() as folder:
        for number, (who, label, _) in enumerate(TRIALS):
            (path := Path(folder, "c", label, speakers.split()[who])).mkdir(parents=True, exist_ok=True)
            (path / f"{number}.wav").write_bytes(AUDIO[number])
        pairs = {(who, name) for name, _, who in trials_of(prepared(Path(folder, "c"), Path(folder, "data"))).values()}
    assert len(pairs) == 6 and len(set(dict(pairs).values())) == 3  # no speaker is in two sets
    return dict(pairs)


@settings(max_examples=100)
@given(layout=LAYOUTS)
def test_a_split_that_we_make_is_the_same_in_any_layout(layout):
    with tempfile.TemporaryDirectory() as folder:
        found = trials_of(prepared(lay_out(Path(folder, "c"), layout, with_split=False), Path(folder, "data")))
    names, sets = layout["speakers"].split(), sets_of_the_plainest_layout(layout["speakers"])
    assert found == {n: (sets[names[who]], label, names[who]) for n, (who, label, _) in enumerate(TRIALS)}


@pytest.mark.parametrize("source", ["", "fake"])
def test_a_folder_of_one_class_is_a_labelled_test_set(corpus, source):
    assert {name: labels(data) for name, data in corpus("fake/a.wav", "fake/b.wav", source=source).items()} == {
        "eval": "ss"
    }


def test_the_name_of_a_project_is_no_label(corpus):
    assert not corpus("deepfake/a.wav", source="deepfake")["eval"].has("utt2label")


def test_folders_that_name_both_the_set_and_the_class(corpus):
    sets = corpus(*(f"{part}_{label}/a.wav" for part in ("train", "val", "test") for label in ("real", "fake")))
    assert {name: labels(data) for name, data in sets.items()} == dict.fromkeys(("train", "dev", "eval"), "sb")


@pytest.mark.parametrize(
    ("real", "fake"),
    [("{who}", "A0{take}/{who}"), ("mic{take}/{who}", "mic{take}/{who}"), ("{who}/{who}{take}", "{who}/{who}{take}")],
)
def test_speakers_are_told_from_attacks_microphones_and_chapters(corpus, real, fake):
    people = ("ann", "bob", "cy", "di")
    paths = product((f"real/{real}/a.wav", f"fake/{fake}/a.wav"), people, range(5))
    sets = corpus(*dict.fromkeys(path.format(who=who, take=take) for path, who, take in paths))
    assert sorted(who for data in sets.values() for who in set(data.talkers())) == list(people)


def test_folders_below_the_spoofs_alone_are_not_speakers(corpus):
    sets = corpus(*(f"real/{n}.wav" for n in range(6)), *(f"fake/{name}/{n}.wav" for name in "xyz" for n in range(2)))
    assert not sets["train"].has("utt2talker")


@pytest.mark.parametrize("seed", range(4))
def test_copies_of_a_recording_stay_together(corpus, tmp_path, seed):
    for number, label in product(range(5), ("real", "fake")):
        original = write_wav(tmp_path / f"c/{label}/{number}.wav", noise(0.2, number + 9 * (label == "real")))
        write_wav(original.with_suffix(".flac"), soundfile.read(original)[0])
        os.link(original, original.with_name(f"copy of {number}.wav"))
    for data in corpus(seed=seed).values():
        originals = [(Path(path).parent.name, Path(path).stem[-1]) for path in data.column("wav.scp")]
        assert all(originals.count(original) == 3 for original in originals)


def test_perturbed_copies_in_a_data_directory_stay_with_their_originals(corpus, tmp_path):
    names = [f"{speed}s{who}-{label}" for speed in ("", "sp0.9-") for who in range(4) for label in ("real", "fake")]
    tables = {"wav_scp": {name: write_wav(tmp_path / f"{name}.wav", noise(0.2, n)) for n, name in enumerate(names)}}
    tables |= {"utt2spk": {name: name[:-5] for name in names}, "utt2label": {name: name[-4:] for name in names}}
    write_tables(tmp_path / "c", utt2uniq={name: name[-7:] for name in names}, **tables)
    assert sum(len(set(data.column("utt2uniq"))) for data in corpus().values()) == 8


def test_tables_named_for_the_sets_give_the_split(corpus):
    tables = {f"{name}.txt": f"{name}0.wav spoof\n{name}1.wav genuine\n" for name in ("train", "valid", "test")}
    sets = corpus(*(f"audio/{name[:-4]}{n}.wav" for name in tables for n in range(2)), tables=tables)
    assert sets["dev"].table("utt2label") == {"audio-valid0": "spoof", "audio-valid1": "bonafide"} and len(sets) == 3


def test_a_recording_that_the_table_lacks_is_named_and_a_table_that_contradicts_the_folders_is_refused(corpus, caplog):
    sets = corpus("a.wav", "b.wav", "c.wav", tables={"m.csv": "file,label\na,real\nb,fake\n"}, test_set="x")
    assert labels(sets["x"]) == "bs" and "leaving out 1 recordings that have no label" in caplog.text
    assert "m.csv: c.wav" in caplog.text
    with pytest.raises(SpoofkitError, match="m.csv line 2 says that real/d.wav is spoof, but its folder says bonafide"):
        corpus("real/d.wav", "fake/e.wav", tables={"m.csv": "file,label\nd,fake\ne,fake\n"}, test_set="x")


def test_a_faulty_table_in_the_folder_is_not_passed_over(corpus):
    with pytest.raises(SpoofkitError, match="m.csv line 4 has 3 fields"):
        corpus("a.wav", "b.wav", "c.wav", tables={"m.csv": "file,label\na.wav,real\nb.wav,fake\nc.wav,real,x\n"})


@pytest.mark.parametrize(
    ("heading", "cells", "options", "expected"),
    [
        ("is_fake", "True False", {}, "sb"),
        ("bonafide", "1 0", {}, "bs"),
        ("y", "1 0", {"bonafide_label": "0"}, "sb"),
        ("echt", "1 0", {"bonafide_label": "1"}, "bs"),
        ("is_native", "True False", {"bonafide_label": "True"}, None),
        ("prediction", "spoof bonafide", {}, None),
    ],
)
def test_a_column_becomes_the_labels_only_on_evidence(corpus, caplog, heading, cells, options, expected):
    text = "path,{}\na.wav,{}\nb.wav,{}\n".format(heading, *cells.split())
    data = corpus("a.wav", "b.wav", source="m.csv", tables={"m.csv": text}, test_set="x", **options)["x"]
    assert labels(data) == expected if expected else not data.has("utt2label")
    assert repr(heading) in caplog.text


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("start,end", "0,0.25", "0.25,1"),
        ("start,stop", "0,4000", "4000,16000"),
        ("begin,end", "0,250", "250,1000"),
        ("start_ms,end_ms", "0,250", "250,"),
        ("offset,duration", "0,0.25", "0.25,0.75"),
        ("start_time,end_time", "00:00:00,00:00:00.25", "0:00.25,0:01"),
    ],
)
def test_start_and_stop_columns_become_segments(corpus, headings, first, second):
    text = f"path,{headings},label\ncall.wav,{first},real\ncall.wav,{second},fake\n"
    data = corpus("call.wav", source="m.csv", tables={"m.csv": text}, test_set="x")["x"]
    assert data.segments() == [("call", 0, 0.25), ("call", 0.25, 1)] and labels(data) == "bs"


@pytest.mark.parametrize("top", ["path,start,end,label\n,s,s,\n", "Calls of May,,,\npath,start,end,label\n"])
def test_a_title_or_a_row_of_units_does_not_hide_the_header(corpus, top):
    tables = {"m.csv": top + "call.wav,0,0.25,real\ncall.wav,0.25,1,fake\n"}
    data = corpus("call.wav", source="m.csv", tables=tables, test_set="x")["x"]
    assert data.segments() == [("call", 0, 0.25), ("call", 0.25, 1)]


@pytest.mark.parametrize(
    "text",
    [
        'path|label|words\na.wav|real|"Come, he said; go.\nb.wav|fake|No; stay."\n',
        'path,label,words\na.wav,real,"Two\nlines"\nb.wav,fake,One\n',
        '[{"audio": {"path": "a.wav"}, "label": "real"},\n {"audio": {"path": "b.wav"}, "label": "fake"}]',
    ],
)
def test_a_transcript_swallows_no_trial(corpus, text):
    assert labels(corpus("a.wav", "b.wav", source="m", tables={"m": text}, test_set="x")["x"]) == "bs"


def test_audio_elsewhere_is_named_by_an_option_and_a_namesake_is_never_taken_instead(corpus, tmp_path):
    (tmp_path / "c/keys").mkdir(parents=True)
    options = {"source": "keys/m.txt", "tables": {"keys/m.txt": "real/a.wav real\nfake/b.wav fake\n"}, "test_set": "x"}
    with pytest.raises(SpoofkitError, match="name the folder that holds the audio with --audio-dir"):
        corpus("wav/fake/a.wav", "wav/fake/b.wav", **options)
    with pytest.raises(SpoofkitError, match="no file .*/wav/real/a.wav. 1 of 2 are missing"):
        corpus(audio_dir=str(tmp_path / "c"), **options)
    assert labels(corpus("wav/real/a.wav", audio_dir=str(tmp_path / "c"), **options)["x"]) == "sb"


def test_bad_files_stop_stage_0_only_without_allow_missing(corpus, tmp_path):
    write_wav(tmp_path / "c/fake/silent.wav", noise() * 0)
    cut = write_wav(tmp_path / "c/fake/cut.flac", noise(2))
    cut.write_bytes(cut.read_bytes()[:20000])
    (tmp_path / "c/real").mkdir()
    (tmp_path / "c/real/empty.mp3").touch()
    with pytest.raises(SpoofkitError, match=r"(?s)cut.flac is truncated.*empty.mp3 is empty.*--allow-missing"):
        corpus(*(f"{label}/{n}.wav" for label in ("real", "fake") for n in range(3)))
    assert [labels(data) for data in corpus(allow_missing=True).values()] == ["sb"] * 3
    missing = "".join(path.read_text() for path in tmp_path.glob("data/*/missing"))
    assert sorted(missing.split()) == ["fake-cut", "fake-silent", "real-empty"]


def test_a_work_folder_within_the_corpus_is_not_part_of_it(tmp_path):
    for seed, (label, number) in enumerate(product(("real", "fake"), range(3))):
        write_wav(tmp_path / label / f"{label}{number}.wav", noise(0.2, seed))
    first = prepared(tmp_path, tmp_path / "work/data")["dev"].utterances
    write_tables(tmp_path / "work/exp/gmm/scores", **{"dev.txt": {"real0": 1.5, "fake0": 0.5}})
    assert prepared(tmp_path, tmp_path / "work/data")["dev"].utterances == first


def test_a_workbook_with_a_sheet_for_each_set(corpus, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for name in ("Train", "Val", "Test"):
        sheet = book.create_sheet(name)
        for row in (("File", "Label"), (f"{name}0.wav", 0), (f"{name}1.wav", 1)):
            sheet.append(row)
    (tmp_path / "c").mkdir()
    book.save(tmp_path / "c/m.xlsx")
    files = (f"{name}{n}.wav" for name in book.sheetnames[1:] for n in range(2))
    assert corpus(*files, bonafide_label="1")["eval"].table("utt2label") == {"Test0": "spoof", "Test1": "bonafide"}


def test_an_empty_start_is_refused_unless_the_row_is_a_whole_recording(corpus, caplog):
    def prepared(row):
        tables = {"m.csv": f"path,start,end,label\na.wav,0,0.25,real\na.wav,0.25,0.5,real\n{row},fake\n"}
        return corpus("a.wav", "b.wav", source="m.csv", tables=tables, test_set="x")["x"]

    with pytest.raises(SpoofkitError, match="m.csv line 4: the part has an end, but its start is empty"):
        prepared("b.wav,,0.5")
    assert prepared("b.wav,,").segments()[-1][:2] == ("b", 0) and "1 rows give no start" in caplog.text
