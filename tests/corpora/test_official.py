from collections import Counter

import pytest

from helpers import refusal, run, write_wav
from spoofkit.corpora.corpus import PrepareOptions, read_protocol
from spoofkit.corpora.recipes import asvspoof2017, asvspoof2019_la
from spoofkit.kaldi.datadir import DataDir
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.trials import read_key


@pytest.mark.parametrize(
    ("name", "bonafide", "spoof"),
    [
        ("2017_V2_train.trn.txt", 1507, 1507),
        ("2017_V2_dev.trl.txt", 760, 950),
        ("2017_V2_eval.trl.txt", 1298, 12008),
        ("2017_train.trn", 1508, 1508),
        ("2017_dev.trl", 760, 950),
        ("2017_eval_v2_key.trl.txt", 1298, 12008),
        ("2019.LA.cm.train.trn.txt", 2580, 22800),
        ("2019.LA.cm.dev.trl.txt", 2548, 22296),
        ("2019.LA.cm.eval.trl.txt", 7355, 63882),
        ("2019.PA.cm.train.trn.txt", 5400, 48600),
        ("2019.PA.cm.dev.trl.txt", 5400, 24300),
    ],
)
def test_complete_protocols(shared, name, bonafide, spoof):
    layouts = (asvspoof2017 if name.startswith("2017") else asvspoof2019_la).LAYOUTS
    trials = read_protocol(shared / f"data/protocols/ASVspoof{name}", layouts, PrepareOptions())
    assert Counter(facts["label"] for *_, facts in trials) == {"bonafide": bonafide, "spoof": spoof}


def write(path, *lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(line + "\n" for line in lines))


@pytest.fixture
def pa(tmp_path):
    root = tmp_path / "corpora/PA"
    for name, kind in (("train", "trn"), ("dev", "trl"), ("eval", "trl")):
        ids = [f"PA_{name[0].upper()}_000000{number}" for number in (1, 2, 3)]
        protocol = root / f"ASVspoof2019_PA_cm_protocols/ASVspoof2019.PA.cm.{name}.{kind}.txt"
        write(protocol, f"PA_0080 {ids[0]} aaa - bonafide", f"PA_0079 {ids[1]} abc BC spoof")
        for utterance in ids:  # the third is for enrolment, and not in the protocol
            write_wav(root / f"ASVspoof2019_PA_{name}/flac/{utterance}.flac")
    return root


def test_trials_come_from_the_protocol_and_the_parent_folder_will_do(pa, tmp_path):
    run("local/prepare_data.py", "asvspoof2019_pa", pa.parent, tmp_path / "data")
    run("utils/validate_data_dir.sh", "--no-feats", tmp_path / "data/dev")
    data = DataDir(tmp_path / "data/dev")
    columns = [data.column(f"utt2{name}") for name in ("spk", "talker", "attack", "environment", "label", "dur")]
    assert list(zip(*columns, strict=True)) == [
        ("PA_D_0000001", "PA_0080", "-", "aaa", "bonafide", "0.3000"),
        ("PA_D_0000002", "PA_0079", "BC", "abc", "spoof", "0.3000"),
    ]


def test_missing_audio_is_an_error_unless_allowed(pa, tmp_path):
    (pa / "ASVspoof2019_PA_eval/flac/PA_E_0000002.flac").unlink()
    words = ["local/prepare_data.py", "asvspoof2019_pa", pa, tmp_path / "data"]
    message = refusal(*words)
    assert all(part in message for part in ("line 2 names PA_E_0000002", "1 of 2", "--allow-missing"))
    assert not (tmp_path / "data").exists()
    run(*words, "--allow-missing")
    assert (tmp_path / "data/eval/missing").read_text() == "PA_E_0000002\n"


@pytest.mark.parametrize(("infix", "eval_protocol"), [("V2_", "V2_eval.trl.txt"), ("", "eval_v2_key.trl.txt")])
def test_2017(tmp_path, infix, eval_protocol):
    for name, protocol in (("train", f"{infix}train.trn"), ("dev", f"{infix}dev.trl"), ("eval", eval_protocol)):
        write(
            tmp_path / f"c/protocol/ASVspoof2017_{protocol}",
            "X_1.wav genuine M01 S01 - - -",
            "X_2.wav spoof M01 S01 E01 P02 R03",
        )
        for number in (1, 2):
            write_wav(tmp_path / f"c/ASVspoof2017_{infix}{name}/X_{number}.wav")
    run("local/prepare_data.py", "asvspoof2017", tmp_path / "c", tmp_path / "data")
    assert DataDir(tmp_path / "data/eval").table("utt2playback") == {"X_1": "-", "X_2": "P02"}
    assert (tmp_path / "data/eval/corpus").read_text() == f"asvspoof2017_v{2 if infix else 1}\n"


def test_2021_in_several_parts_with_asv_scores(tmp_path):
    root = tmp_path / "c"
    write(
        root / "keys/LA/CM/trial_metadata.txt",
        "LA_0009 LA_E_1 alaw ita_tx A07 spoof notrim eval",
        "LA_0009 LA_E_2 gsm ita_tx bonafide bonafide notrim hidden_track",
    )
    write(
        root / "keys/LA/ASV/trial_metadata.txt", "LA_0007-alaw LA_E_5-alaw alaw ita_tx bonafide nontarget notrim eval"
    )
    write(root / "keys/LA/ASV/ASVTorch_Kaldi/score.txt", "LA_0007-alaw LA_E_5-alaw -3.5")
    for number in (1, 2):
        write_wav(root / f"part0{number}/ASVspoof2021_LA_eval/flac/LA_E_{number}.flac")
    run("local/prepare_data.py", "asvspoof2021", root, tmp_path / "data")
    data = DataDir(tmp_path / "data/eval_2021la")
    assert (data.column("utt2codec"), data.column("utt2subset")) == (["alaw", "gsm"], ["eval", "hidden"])
    assert (data.path / "asv_scores").read_text() == "- nontarget -3.5 eval\n"


def test_asvspoof5_as_a_further_test_set(tmp_path):
    write(
        tmp_path / "c/ASVspoof5.eval.track_1.tsv",
        "E_1 E_0000000000 F C05 2 E_9 AC3 A26 spoof -",
        "E_2 E_0000000011 F - - - - bonafide bonafide -",
    )
    for name in ("E_0000000000", "E_0000000011"):
        write_wav(tmp_path / f"c/flac_E_eval/{name}.flac")
    run("local/prepare_data.py", "--test-set=eval_5", "asvspoof5", tmp_path / "c", tmp_path / "data")
    data = DataDir(tmp_path / "data/eval_5")
    assert (data.column("utt2attack"), data.is_bonafide()) == (["A26", "-"], [False, True])


def test_mini_keeps_its_sets_apart_and_its_classes_alike_in_length(tiny_run):
    train, evaluation = (DataDir(tiny_run / "data" / name) for name in ("train", "eval"))
    for table in ("talker", "environment", "microphone", "playback"):
        assert set(train.column(f"utt2{table}")) & set(evaluation.column(f"utt2{table}")) <= {"-"}
    lengths = Counter(zip(train.column("utt2dur"), train.is_bonafide(), strict=True))
    assert all(lengths[seconds, True] == lengths[seconds, False] for seconds, _ in lengths)


def test_the_attacks_of_mini_eval_are_unseen_and_use_the_best_loudspeakers(tiny_run):
    train, evaluation = (set(DataDir(tiny_run / "data" / name).column("utt2attack")) for name in ("train", "eval"))
    assert train & evaluation == {"-"}
    assert {attack[-1] for attack in evaluation - {"-"}} == {"A"}


@pytest.mark.parametrize("folder", ["flac", "wav", "."])
def test_a_corpus_that_was_converted_to_wav(pa, tmp_path, folder):
    for file in list(pa.glob("*_eval/flac/*.flac")):
        write_wav(file.parents[1] / folder / f"{file.stem}.wav")
        file.unlink()
    run("local/prepare_data.py", "--test-set=x", "asvspoof2019_pa", pa, tmp_path / "data")
    assert [path[-16:] for path in DataDir(tmp_path / "data/x").column("wav.scp")] == [
        *("PA_E_0000001.wav", "PA_E_0000002.wav")
    ]


def test_missing_audio_is_explained_by_what_is_there(pa, tmp_path):
    for file in list(pa.glob("*_train/flac/*.flac")):
        file.rename(file.with_name(file.name.replace("PA_", "LA_")))
    assert "holds LA_T_0000001.flac" in refusal("local/prepare_data.py", "asvspoof2019_pa", pa, tmp_path / "data")


@pytest.mark.parametrize("middle", ["R1M1D1 -", "R1 M1 D1 r1 m1"], ids=["stage 1", "an unknown width"])
def test_2021_keys_of_any_release(tmp_path, middle):
    trials = [("bonafide", "eval"), ("spoof", "hidden_track_2")]
    lines = (f"PA_0010 PA_E_100000{n} {middle} {label} notrim {subset}" for n, (label, subset) in enumerate(trials))
    write(tmp_path / "c/keys/CM/trial_metadata.txt", *lines)
    for number in range(2):
        write_wav(tmp_path / f"c/ASVspoof2021_PA_eval/wav/PA_E_100000{number}.wav")
    run("local/prepare_data.py", "asvspoof2021", tmp_path / "c", tmp_path / "data")
    data = DataDir(tmp_path / "data/eval_2021pa")
    assert (data.is_bonafide(), data.talkers()) == ([True, False], ["PA_0010"] * 2)
    assert read_key(data.path, TrialOptions(subset="hidden2_PA")).ids == ["PA_E_1000001"]


def test_asvspoof5_dev_alone_is_a_test_set(tmp_path):
    write(tmp_path / "c/ASVspoof5.dev.track_1.tsv", "D_1 D_0000000000 F - - - AC3 A11 spoof -")
    write_wav(tmp_path / "c/flac_D/D_0000000000.flac")
    assert "dev set" in run("local/prepare_data.py", "--test-set=x", "asvspoof5", tmp_path / "c", tmp_path).stderr
    assert DataDir(tmp_path / "x").utterances == ["D_0000000000"]
