import shutil

import numpy as np
import pytest

from helpers import noise, refusal, run, write_tables, write_wav
from spoofkit.audio.reader import read_audio
from spoofkit.kaldi.datadir import DataDir


def recordings(root, *names):
    return [write_wav(root / name, noise(0.2, seed)) for seed, name in enumerate(names)]


def prepare(source, tmp_path, *options):
    said = run("local/prepare_data.py", *options, "custom", source, tmp_path / "data", cwd=tmp_path).stderr
    return {path.name: DataDir(path) for path in sorted((tmp_path / "data").iterdir())}, said


def test_class_folders_get_a_seeded_speaker_disjoint_split(tmp_path):
    recordings(
        tmp_path / "c",
        *(f"{label}/speaker {s}/it's $(é) {n}.wav" for label in ("REAL", "Fake") for s in range(6) for n in range(2)),
    )
    sets, _ = prepare(tmp_path / "c", tmp_path)
    talkers = [set(data.talkers()) for data in sets.values()]
    assert sum(map(len, talkers)) == len(set().union(*talkers)) == 6
    assert sum(len(data.utterances) for data in sets.values()) == 24
    assert all(
        ("REAL" in source.location) == side
        for data in sets.values()
        for source, side in zip(data.audio().values(), data.is_bonafide(), strict=True)
    )
    first = sets["eval"].utterances
    assert prepare(tmp_path / "c", tmp_path)[0]["eval"].utterances == first
    assert prepare(tmp_path / "c", tmp_path, "--seed=3")[0]["eval"].utterances != first


def test_a_given_split_is_kept_an_unlabelled_eval_is_allowed_and_shared_audio_is_noticed(tmp_path):
    files = recordings(
        tmp_path / "c",
        "Train/genuine/a.wav",
        "Train/spoof/a.wav",
        "dev/bonafide/b.wav",
        "dev/spoof/b.wav",
        "test/c.wav",
    )
    shutil.copy(files[0], tmp_path / "c/test/copy.wav")
    sets, said = prepare(tmp_path / "c", tmp_path)
    assert [len(data.utterances) for data in sets.values()] == [2, 2, 2] and not sets["eval"].has("utt2label")
    assert "the same audio is in" in said and "copy.wav" in said


def test_audio_outside_the_class_folders_is_not_dropped(tmp_path):
    recordings(tmp_path / "c", "real/a.wav", "fake/b.wav", "unsure/c.wav")
    assert "unsure/c.wav" in refusal("local/prepare_data.py", "custom", tmp_path / "c", tmp_path / "data")


@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-8", ","), ("utf-16", "\t"), ("utf-8-sig", ";")])
def test_a_table_of_paths_and_labels(tmp_path, encoding, delimiter):
    recordings(tmp_path / "c", *(f"é {n}.wav" for n in range(6)))
    rows = [("File", "Label", "Speaker", "Split")]
    rows += [(f"é {n}" + ".wav" * (n > 0), str(n % 2), "anna", ("train", "dev", "test")[n // 2]) for n in range(6)]
    table = tmp_path / "c/list.csv"
    table.write_bytes("".join(delimiter.join(row) + "\r\n" for row in rows).encode(encoding))
    assert "--bonafide-label" in refusal("local/prepare_data.py", "custom", table, tmp_path / "data")
    sets, said = prepare(table, tmp_path, "--bonafide-label=1")
    assert sets["eval"].table("utt2label") == {"é_4": "spoof", "é_5": "bonafide"} and "the same speakers" in said


def test_kaldi_directories_with_pipes_and_segments(tmp_path):
    for seed, name in enumerate(("train", "dev", "eval")):
        write_wav(tmp_path / f"{name}.wav", noise(2, seed), subtype="FLOAT")
        write_tables(
            tmp_path / "c" / name,
            wav_scp={"r": f"cat {name}.wav |"},
            segments={"u1": "r 0 1", "u2": "r 1 2"},
            utt2spk={"u1": name, "u2": name},
            utt2label={"u1": "Genuine", "u2": "spoof"},
        )
    data = prepare(tmp_path / "c", tmp_path)[0]["dev"]
    assert data.talkers() == ["dev", "dev"] and data.is_bonafide() == [True, False]
    assert np.array_equal(read_audio(data.audio()["u2"], 16000), noise(2, 1)[16000:])
