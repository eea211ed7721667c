"""One speaker stays in one set under any spelling, and one recording counts once."""

import shutil
import unicodedata

import pytest

from frozen import FORMAT_2
from helpers import files, labels, run, write_wav
from speech import prompts
from spoofkit.base.errors import SpoofkitError

NAMES = ["Ann", "Bob", "Carl", "Dora", "Émile", "Finn", "Gül", "Hugo", "Ida", "José"]


def speakers_by_set(sets):
    return [set(sets[name].column("utt2talker")) for name in ("train", "dev", "eval")]


@pytest.mark.parametrize("respell", [str.lower, lambda name: unicodedata.normalize("NFD", name)], ids=["case", "nfd"])
@pytest.mark.parametrize("layout", ["class/speaker", ""])
def test_a_speaker_in_another_spelling(corpus, respell, layout):
    recordings = [path for name in NAMES for path in (f"bonafide/{name}/a.wav", f"spoof/{respell(name)}/a.wav")]
    speakers = speakers_by_set(corpus(*recordings, layout=layout, seconds=0.2))
    assert sum(map(len, speakers)) == len(set().union(*speakers)) == 10


def test_sessions_below_bona_fide_speakers_are_not_speakers(corpus):
    people = "{p0,p1,p2,p3,p4,p5,p6,p7,p8,p9}"
    recordings = files(f"bonafide/{people}/{{s1,s2}}/a.wav spoof/tts/{people}/{{s1,s2}}/a.wav")
    speakers = speakers_by_set(corpus(*recordings, layout="class/attack/speaker", seconds=0.2))
    assert sorted(name for of_set in speakers for name in of_set) == [f"p{number}" for number in range(10)]


def test_speakers_who_have_folders_are_not_told_to_get_some(tmp_path):
    for seed in range(12):
        write_wav(tmp_path / f"calls/{('bonafide/anna', 'spoof/fred')[seed % 2]}/{seed}.wav", prompts()[seed])
    said = run(
        "spoofkit", "adapt", "--force", FORMAT_2 / "channel_svm", tmp_path / "calls", tmp_path / "adapted"
    ).stdout
    assert "--layout class/speaker" in said


@pytest.mark.parametrize("word", ["unknown", "N/A", "None"])
def test_a_word_for_not_known_is_no_speaker(corpus, word):
    rows = [f"b{n}.wav,bonafide,{NAMES[n]}\ns{n}.wav,spoof,{word}\n" for n in range(10)]
    recordings = [f"{kind}{n}.wav" for kind in "bs" for n in range(10)]
    sets = corpus(*recordings, tables={"labels.csv": "file,label,speaker\n" + "".join(rows)}, seconds=0.2)
    assert sorted(name for of_set in speakers_by_set(sets) for name in of_set - {"-"}) == sorted(NAMES)
    assert all(word not in of_set for of_set in speakers_by_set(sets))


def test_an_attack_in_another_case_is_one_attack(tmp_path):
    rows = ["b1 bonafide - 5", "b2 bonafide - 4", "s1 spoof tts 1", "s2 spoof tts 0", "s3 spoof TTS 4.5"]
    (tmp_path / "all.txt").write_text("\n".join(["id label attack score", *rows]))
    done = run("local/compute_metrics.py", "--threshold=3", tmp_path / "all.txt", tmp_path / "all.txt")
    assert "33.3" in done.stdout and "100.0" not in done.stdout and "TTS" in done.stderr


def test_rows_that_end_in_a_list_of_any_length(corpus, tmp_path):
    table = "a 1.0 bonafide 0.0-1.0-bonafide\nb 1.0 spoof 0.0-0.2-bonafide 0.2-0.5-spoof 0.5-1.0-bonafide\n"
    assert labels(corpus("a.wav", "b.wav", tables={"label.txt": table}, test_set="x")["x"]) == "bs"
    (tmp_path / "scores").write_text("a 1\nb -1\n")
    printed = run("local/compute_metrics.py", "--label-column=3", tmp_path / "scores", tmp_path / "c/label.txt").stdout
    assert "0.000 %" in printed and "by attack" not in printed


def test_the_french_readers_of_mlaad(corpus):
    recordings = files("M-AILABS/fr_FR/female/cleo/book/wavs/b_1.wav MLAAD/fake/fr/vits/x.wav")
    data = corpus(*recordings, kind="mlaad")["mlaad"]
    assert labels(data) == "bs" and data.column("utt2talker") == ["cleo", "-"]


def test_the_copies_inside_wavefake_count_once(corpus):
    folder = "generated_audio/common_voices_prompts_from_conformer_fastspeech2_pwg_ljspeech"
    recordings = files(f"LJSpeech-1.1/wavs/LJ001-0001.wav {folder}/{{,generated/}}gen_0.wav")
    assert labels(corpus(*recordings, kind="wavefake")["wavefake"]) == "bs"


def test_a_recording_in_both_classes_is_named(corpus, tmp_path, caplog):
    corpus("bonafide/a.wav", "spoof/b.wav", test_set="x")
    shutil.copy(tmp_path / "c/bonafide/a.wav", tmp_path / "c/spoof/copy.wav")
    corpus(test_set="x")
    assert "1 recording in both classes: bonafide-a = spoof-copy" in caplog.text


@pytest.mark.parametrize("name", ["../x", "a b", ".x"])
def test_a_sets_name_is_no_path(corpus, name):
    with pytest.raises(SpoofkitError, match="--test-set takes the name of a folder"):
        corpus("bonafide/a.wav", test_set=name)
