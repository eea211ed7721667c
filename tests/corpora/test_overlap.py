"""Held-out audio that is also trained on."""

import soundfile

from helpers import noise, prepared, write_tables, write_wav
from spoofkit.corpora.overlap import find_overlap


def test_a_copy_is_found_under_any_name_and_in_any_lossless_form(tmp_path):
    for seed, name in enumerate(["train/real/a", "train/fake/b", "train/fake/c", "dev/real/d", "dev/fake/e"]):
        write_wav(tmp_path / f"corpus/{name}.wav", noise(0.2, seed))
    samples = [soundfile.read(path, dtype="int16")[0] for path in sorted(tmp_path.glob("corpus/train/*/*"))]
    write_wav(tmp_path / "corpus/eval/fake/same.wav", samples[0])
    write_wav(tmp_path / "corpus/eval/real/converted.flac", samples[1])
    write_wav(tmp_path / "corpus/eval/real/other.flac", noise(0.2, seed=9))
    sets = prepared(tmp_path / "corpus", tmp_path / "data")
    overlap = find_overlap([sets["train"].path], [sets["dev"].path, sets["eval"].path])
    assert overlap == {"eval": ["eval-fake-same", "eval-real-converted"]}


def test_parts_of_one_recording_overlap_only_where_their_times_do(tmp_path):
    audio = {"call": write_wav(tmp_path / "call.wav", noise(3))}
    train = write_tables(tmp_path / "train", wav_scp=audio, utt2spk={"a": "a"}, segments={"a": "call 0 1"})
    parts = {"apart": "call 1 2", "within": "call 0.5 3"}
    held_out = write_tables(tmp_path / "eval", wav_scp=audio, utt2spk={name: name for name in parts}, segments=parts)
    assert find_overlap([train], [held_out]) == {"eval": ["within"]}
