"""Labels in time: their three forms, and their way through stage 0 and the data tools."""

import shutil

import pytest

from helpers import noise, prepared, refusal, run, write_tables, write_wav
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.pooling import write_pooled
from spoofkit.kaldi.datadir import DataDir

LABELS = {
    "a": [(0.0, 2.0, True)],
    "b": [(0.0, 0.5, True), (0.5, 1.25, False), (1.25, 2.0, True)],
    "c": [(0.0, 0.4, False), (0.4, 2.0, True)],
}
WORDS = {True: "bonafide", False: "spoof"}


def rttm(labels=LABELS, kinds=(True, False)):
    return "".join(
        f"SPEAKER {name} 1 {start} {end - start} <NA> <NA> {WORDS[kind]} <NA> <NA>\n"
        for name, stretches in labels.items()
        for start, end, kind in stretches
        if kind in kinds
    )


def one_line_each():
    return "".join(
        f"{name} 2.0 {WORDS[name == 'a']} {' '.join(f'{start}-{end}-{WORDS[kind]}' for start, end, kind in own)}\n"
        for name, own in LABELS.items()
    )


def by_utterance(data):
    names = [name.rpartition("-")[2] for name in data.utterances]
    rounded = ([(round(start, 4), round(end, 4), kind) for start, end, kind in own] for own in data.time_labels())
    return dict(zip(names, rounded, strict=True))


@pytest.fixture
def corpus(tmp_path):
    for seed, name in enumerate(LABELS):
        write_wav(tmp_path / f"corpus/wav/{name}.wav", noise(2, seed))
    return tmp_path / "corpus"


@pytest.fixture
def data(corpus, tmp_path):
    (corpus / "rttm").write_text(rttm())
    return prepared(corpus, tmp_path / "data", test_set="x")["x"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("rttm", rttm().encode()),
        ("only_spoofs.rttm", rttm(kinds=[False]).encode()),
        (
            "saved.RTTM",
            (";; a comment\n" + "\n".join(rttm().splitlines()[::-1])).replace("\n", "\r\n").encode("utf-16"),
        ),
        ("label_R01TTS.0.a.txt", one_line_each().encode("utf-8-sig")),
    ],
    ids=["rttm", "only spoofs", "unsorted in utf-16", "one line each"],
)
def test_a_file_among_the_audio_gives_the_stretches_and_the_classes(corpus, tmp_path, name, content):
    (corpus / name).write_bytes(content)
    data = prepared(corpus, tmp_path / "data", test_set="x")["x"]
    assert by_utterance(data) == LABELS and data.is_bonafide() == [True, False, False]
    run("utils/validate_data_dir.sh", "--no-feats", data.path)


def test_partialspoof_leaves_pauses_without_a_label_and_names_the_archive_that_it_lacks(tmp_path):
    root = tmp_path / "corpus/database"
    for seed, part in enumerate(("train", "dev")):
        rows = {
            f"LA_{part}": ("- bonafide", "0.10 1.90 1\n"),
            f"CON_{part}": ("CON spoof", "0 0.5 2\n0.5 1 0\n1 2 1\n"),
        }
        for number, (name, (_, vad)) in enumerate(rows.items()):
            write_wav(root / f"{part}/con_wav/{name}.wav", noise(2, 2 * seed + number))
            write_tables(root / "vad" / part).joinpath(f"{name}.vad").write_text(vad)
        protocol = "".join(f"S{part} {name} - {label}\n" for name, (label, _) in rows.items())
        write_tables(root / "protocols").joinpath(f"PartialSpoof.LA.cm.{part}.trl.txt").write_text(protocol)
    dev = prepared(root.parent, tmp_path / "data", "partialspoof")["dev"]
    assert by_utterance(dev) == {"CON_dev": [(0.5, 1, False), (1, 2, True)], "LA_dev": [(0.1, 1.9, True)]}
    run("utils/subset_data_dir.sh", "--first", dev.path, 1, tmp_path / "subset")
    assert by_utterance(DataDir(tmp_path / "subset")) == {"CON_dev": [(0.5, 1, False), (1, 2, True)]}

    (root / "vad/dev/CON_dev.vad").write_text("0 0.5 1\n0.5 1 7\n")
    assert "CON_dev.vad line 2: the code '7'" in refusal("local/prepare_data.py", "partialspoof", root, tmp_path / "d")
    (root / "vad/dev/CON_dev.vad").unlink()
    assert "no labels in time for dev-con_wav-CON_dev" in refusal(
        "local/prepare_data.py", "partialspoof", root, tmp_path / "d"
    )
    shutil.rmtree(root / "vad")
    said = refusal("./run.sh", "--recipe", "partialspoof", "--corpus", root, "--work", tmp_path / "work")
    assert "database_vad.tar.gz" in said.splitlines()[-1] and "stage 1" not in said


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("b 1 1.25 0.75", "b 1 1.0 1.0", "line 4: the stretch from 1 s overlaps the one of line 3"),
        ("0.4 <NA> <NA> spoof", "0.4 <NA> <NA> spof", "line 5: the label 'spof' is unknown"),
        ("c 1 0.4 1.6", "c 1 0.4 2.6", "line 6: the stretch ends at 3 s, but wav-c lasts 2 s"),
        ("c 1 0.4 1.6", "c 1 0,4 1.6", "line 6: '0,4' is no time"),
        ("SPEAKER ", "SPEAKER x", "names no recording"),
    ],
)
def test_a_bad_line_is_refused_by_its_number(corpus, tmp_path, old, new, message):
    (corpus / "rttm").write_text(rttm().replace(old, new))
    with pytest.raises(SpoofkitError, match=message):
        prepared(corpus, tmp_path / "data", test_set="x")


def test_segments_take_their_part_of_a_recordings_labels(corpus, tmp_path):
    segments = {"early": "b 0 0.5", "late": "b 1.0 2.0", "whole": "a 0 2"}
    audio = {name: corpus / f"wav/{name}.wav" for name in "ab"}
    source = write_tables(tmp_path / "kaldi", wav_scp=audio, segments=segments)
    (source / "rttm").write_text(rttm({"b": LABELS["b"]}, kinds=[False]))
    data = prepared(source, tmp_path / "data", test_set="x")["x"]
    expected = {"early": [(0, 0.5, True)], "late": [(0, 0.25, False), (0.25, 1, True)], "whole": LABELS["a"]}
    assert by_utterance(data) == expected and data.is_bonafide() == [True, False, True]


def test_the_tools_carry_them_and_a_set_without_any_keeps_its_classes(data, tmp_path):
    ordinary = write_tables(
        tmp_path / "ordinary",
        wav_scp={"d": write_wav(tmp_path / "d.wav", noise(1))},
        utt2spk={"d": "d"},
        utt2label={"d": "spoof"},
        utt2dur={"d": 1},
    )
    expected = LABELS | {"d": [(0, 1, False)]}
    (data.path / "rttm").write_text(rttm({f"wav-{name}": own for name, own in LABELS.items()}, kinds=[False]))
    run("utils/split_data.sh", data.path, 3)
    run("utils/combine_data.sh", tmp_path / "all", ordinary, *data.path.glob("split3/*"))
    run("utils/fix_data_dir.sh", tmp_path / "all")
    assert by_utterance(DataDir(tmp_path / "all")) == expected

    write_pooled({"train": DataDir(ordinary), "x": DataDir(data.path)}, {"train": 1, "x": 2}, tmp_path / "pooled")
    pooled = DataDir(tmp_path / "pooled")
    assert expected.items() <= by_utterance(pooled).items()
    assert pooled.time_labels()[pooled.utterances.index("x-wav-b-repeat1")] == LABELS["b"]

    run("steps/change_audio.sh", data.path, tmp_path / "copies", tmp_path / "audio")
    copies = DataDir(tmp_path / "copies")
    assert copies.time_labels()[copies.utterances.index("wav-b-varied1")] == LABELS["b"]


def test_an_rttm_of_speakers_is_left_alone(data):
    of_speakers = "SPEAKER wav-a 1 0 1 <NA> <NA> alice <NA> <NA>\nSPEAKER wav-a 1 0.5 1 <NA> <NA> 1 <NA> <NA>\n"
    (data.path / "rttm").write_text(of_speakers)
    shutil.copytree(data.path, copy := data.path.with_name("own"), ignore=shutil.ignore_patterns(".*"))
    run("utils/fix_data_dir.sh", copy)
    run("utils/validate_data_dir.sh", "--no-feats", copy)
    assert (copy / "rttm").read_text() == of_speakers and not DataDir(copy).has_time_labels
