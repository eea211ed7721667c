import pytest

from helpers import refusal, run, write_tables
from spoofkit.kaldi.datadir import DataDir

NAMES = ["a-1", "a-2", "b-1", "c-1", "c-2"]


@pytest.fixture
def data(tmp_path):
    return write_tables(
        tmp_path / "my data",
        utt2spk={name: name[0] for name in NAMES},
        spk2utt={"a": "a-1 a-2", "b": "b-1", "c": "c-1 c-2"},
        wav_scp={name: f"/audio/{name}.wav" for name in NAMES},
        utt2label=dict.fromkeys(NAMES, "spoof"),
        utt2mine={name: name.upper() for name in NAMES},
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("utt2spk", "b-1 b", "b-1 b x", "more than two fields"),
        ("wav.scp", "a-1", "z-1", "line 2: a-2 is repeated or out of order"),
        ("utt2label", "b-1 spoof\n", "", "lacks b-1"),
        ("utt2mine", "b-1 B-1", "b-2 B-2", "adds b-2"),
        ("utt2label", "b-1 spoof", "b-1 maybe", "b-1 is 'maybe'"),
        ("spk2utt", "a-1 a-2", "a-1", "not the inverse"),
    ],
)
def test_validation(data, name, old, new, message):
    run("utils/validate_data_dir.sh", "--no-feats", data)
    (data / name).write_text((data / name).read_text().replace(old, new, 1))
    assert message in refusal("utils/validate_data_dir.sh", "--no-feats", data)


def test_fixing_sorts_keeps_the_common_utterances_and_says_what_went(data):
    (data / "utt2label").write_bytes(b"c-2 spoof\r\na-1 spoof\r\na-1 spoof\r\nb-1 bonafide")
    assert "dropped a-2, c-1" in run("utils/fix_data_dir.sh", data).stderr
    run("utils/validate_data_dir.sh", "--no-feats", data)
    assert DataDir(data).table("utt2mine") == {"a-1": "A-1", "b-1": "B-1", "c-2": "C-2"}
    assert len((data / ".backup/utt2mine").read_text().splitlines()) == 5


def test_splitting_keeps_speakers_whole_and_combining_undoes_it(data, tmp_path):
    run("utils/split_data.sh", data, 2)
    assert DataDir(data / "split2/1").utterances == ["a-1", "a-2", "b-1"]
    run("utils/combine_data.sh", tmp_path / "whole", data / "split2/2", data / "split2/1")
    assert all(
        (tmp_path / "whole" / name).read_text() == (data / name).read_text() for name in DataDir(data).table_names()
    )
    assert "3 speakers" in refusal("utils/split_data.sh", data, 4)
    run("utils/split_data.sh", "--per-utt", data, 4)
    assert DataDir(data / "split4utt/4").utterances == ["c-2"]


def test_subsets_carry_every_table(data, tmp_path):
    (tmp_path / "list").write_text("c\n")
    run("utils/subset_data_dir.sh", "--spk-list", tmp_path / "list", data, tmp_path / "c")
    assert DataDir(tmp_path / "c").table("utt2mine") == {"c-1": "C-1", "c-2": "C-2"}
    run("utils/subset_data_dir.sh", "--first", data, 1, tmp_path / "c")
    assert DataDir(tmp_path / "c").table("spk2utt") == {"a": "a-1"}


def test_only_kaldis_tables_and_the_labels_decide_who_stays(data):
    write_tables(data, utt2attack={"a-2": "A01", "x-1": "A02"}, spk2age={"b": 30}, moods={"a": "calm", "c": "calm"})
    write_tables(data, utt2dur=dict(zip(NAMES, (1, 2, 3, 0, "0.000"), strict=True)))
    assert "dropped c-1, c-2, of no duration" in run("utils/fix_data_dir.sh", "--spk-extra-files", "moods", data).stderr
    run("utils/validate_data_dir.sh", "--no-feats", data)
    assert DataDir(data).utterances == NAMES[:3] and DataDir(data).table("moods") == {"a": "calm"}
    assert DataDir(data).column("utt2attack") == ["-", "A01", "-"]


def test_a_list_is_a_filter_and_speakers_are_taken_whole(data, tmp_path):
    (tmp_path / "list").write_text("a-1\nz-9\n")
    assert "z-9" in run("utils/subset_data_dir.sh", "--utt-list", tmp_path / "list", data, tmp_path / "one").stderr
    assert DataDir(tmp_path / "one").utterances == ["a-1"]
    run("utils/subset_data_dir.sh", "--speakers", data, 3, tmp_path / "some")
    chosen = DataDir(tmp_path / "some")
    assert chosen.table("spk2utt").items() < DataDir(data).table("spk2utt").items() and len(chosen.utterances) in (3, 4)


def test_combining_joins_extra_and_partial_tables_and_fixes_unless_told_not_to(data, tmp_path):
    write_tables(data, notes={"a-1": "x"}, utt2dur=dict.fromkeys(NAMES, 1))
    tables = {"utt2spk": "d", "wav_scp": "/d.wav", "utt2label": "bonafide", "notes": "y", "utt2dur": 0}
    other = write_tables(tmp_path / "other", **{name: {"d-1": value} for name, value in tables.items()})
    run("utils/combine_data.sh", "--extra-files", "notes", "--skip-fix", "true", tmp_path / "all", data, other)
    combined = DataDir(tmp_path / "all")
    assert combined.table("notes") == {"a-1": "x", "d-1": "y"} and list(combined.table("utt2mine")) == NAMES
    assert "d-1" in combined.utterances
    assert "dropped d-1" in run("utils/combine_data.sh", tmp_path / "fixed", data, other).stderr


def test_control_characters_in_the_text_need_kaldis_flag(data):
    write_tables(data, text=dict.fromkeys(NAMES, "a bell \a"))
    assert "--non-print" in refusal("utils/validate_data_dir.sh", "--no-feats", data)
    run("utils/validate_data_dir.sh", "--no-feats", "--non-print", data)


def test_speakers_of_which_one_starts_the_other_get_advice_that_helps(tmp_path):
    write_tables(tmp_path, utt2spk={"13_a": "13", "1_a": "1"})
    assert "'_' sorts after '3'. Join speaker and id with '-'" in refusal("utils/fix_data_dir.sh", tmp_path)
