"""Corpora and score files as other toolkits and public benchmarks keep them."""

import json

import pytest

import spoofkit
from helpers import files, labels, noise, prepared, refusal, run, write_tables, write_wav
from spoofkit.sheets.labels import class_mentioned_in


def recordings(folder, patterns):
    return [write_wav(folder / name, noise(0.2, seed)) for seed, name in enumerate(files(patterns))]


def eer_of(*words):
    return json.loads(run("local/compute_metrics.py", "--json", *words).stdout)["eer"]


def test_a_generator_that_is_named_for_sounding_real_is_never_taken_for_bona_fide(tmp_path):
    generators = "NaturalSpeech3 NaturalSpeech natural_speech_2 LiveSpeech RealTTS Real-Time-Voice-Cloning HumanGAN"
    genuine = "real_samples RealAudio real_librispeech natural_speech human_voices bonafide_vctk original train_real"
    assert set(map(class_mentioned_in, generators.split())) == {None}
    assert set(map(class_mentioned_in, genuine.split())) == {"bonafide"}
    recordings(tmp_path / "corpus", "{NaturalSpeech3,OpenAI,real_samples}/{0,1}.wav")
    said = refusal("local/prepare_data.py", "custom", tmp_path / "corpus", tmp_path / "data", "--layout=class")
    assert "NaturalSpeech3=spoof,OpenAI=spoof,real_samples=bonafide" in said


@pytest.mark.parametrize("depth", [2, 12])
def test_scores_named_by_paths_of_any_depth_match_the_data_directory_made_from_them(tmp_path, depth):
    recordings(tmp_path / "audio", "{readers,maker}/{0,1}.wav")
    paths = [f"{'/deep' * depth}/{name}" for name in files("{readers,maker}/{0,1}.wav")]
    rows = zip(paths, ["bonafide"] * 2 + ["spoof"] * 2, strict=True)
    (tmp_path / "key.csv").write_text("file_name,label\n" + "".join(f"{path},{label}\n" for path, label in rows))
    (tmp_path / "scores").write_text("".join(f"{path} {-number}.5\n" for number, path in enumerate(paths)))
    prepared(tmp_path / "key.csv", tmp_path / "data", test_set="t", audio_dir=tmp_path / "audio")
    assert eer_of(tmp_path / "scores", tmp_path / "data/t") == 0


@pytest.mark.parametrize("columns", [[], ["--score-column=one"], ["--score-column=zero,one"]], ids=str)
def test_two_logits_are_found_beside_other_numbers(tmp_path, columns):
    """Neither logit alone tells the classes apart."""
    rows = [f"clip{n},{n % 2},{n},{n + 0.25},{n + n % 2 - 0.25}\n" for n in range(20)]
    (table := tmp_path / "predictions.csv").write_text("id,label,frames,zero,one\n" + "".join(rows))
    assert eer_of("--bonafide-label=1", "--label-column=label", "--bonafide-logit=2", *columns, table, table) == 0


def test_a_data_directory_needs_no_speakers_and_may_call_its_labels_utt2lab(tmp_path):
    audio = dict(zip("abcd", recordings(tmp_path, "{a,b,c,d}.wav"), strict=True))
    classes = dict(zip("abcd", ["bonafide", "spoof"] * 2, strict=True))
    theirs = write_tables(tmp_path / "theirs/eval", wav_scp=audio, utt2lab=classes)
    (tmp_path / "llr.txt").write_text("a 1.5\nb -1.5\nc 2.5\nd -2.5\n")
    for source in (theirs, theirs.parent):
        data = prepared(source, tmp_path / source.name / "data", test_set="t")["t"]
        assert labels(data) == "bsbs" and not data.has("utt2lab") and not data.has("utt2talker")
    assert eer_of(tmp_path / "llr.txt", theirs) == 0
    assert "prepare_data.py" in refusal("utils/split_data.sh", theirs, 2)


def test_a_folder_of_tables_alone_takes_its_audio_from_audio_dir(tmp_path):
    recordings(tmp_path / "corpus", "{x,y}/{train,dev,test}.wav")
    (tables := tmp_path / "tables").mkdir()
    for name in ("train", "dev", "test"):
        (tables / f"{name}_all.csv").write_text(f"file,label\nx/{name}.wav,bonafide\ny/{name}.wav,spoof\n")
    sets = prepared(tables, tmp_path / "data", audio_dir=tmp_path / "corpus")
    assert {name: labels(data) for name, data in sets.items()} == dict.fromkeys(["dev", "eval", "train"], "bs")
    with pytest.raises(spoofkit.SpoofkitError, match="give --audio-dir"):
        prepared(tables, tmp_path / "data")
    (tmp_path / "foreign.csv").write_text("file,label\n/their/disk/dev.wav,spoof\n")
    with pytest.raises(spoofkit.SpoofkitError, match=r"no path in --audio-dir .* It has .*corpus/x/dev.wav"):
        prepared(tmp_path / "foreign.csv", tmp_path / "data", test_set="t", audio_dir=tmp_path / "corpus")
