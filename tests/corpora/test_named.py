"""Imitations of the corpora of conf/corpora, after their authors' descriptions."""

import re

import pytest

from helpers import ROOT, files, labels
from spoofkit.base.errors import SpoofkitError

SETS = ("train", "dev", "eval")
MLAAD = "path|original_file|language|is_original_language|model_name|transcript\n"
PARTIAL_SPOOF = "LA_0001 CON_#_0000001 - CON spoof\nLA_0002 LA_#_0000001 - - bonafide\n"
REMASC = "".join(
    f"{n:>10},{kind:>10},{70 + n // 3:>10},{2:>10},{-1:>10},{1:>10},{-1:>10},{4:>10},1.0e+00\n"
    for n, kind in enumerate("123" * 3)
)
# The files, the tables, each set's labels in the order of its ids, and tables of the last of those sets.
CORPORA = {
    "in_the_wild": (
        "release_in_the_wild/{0,1}.wav",
        {"release_in_the_wild/meta.csv": "file,speaker,label\n0.wav,Ann Lee,spoof\n1.wav,Bo,bona-fide\n"},
        {"in_the_wild": "sb"},
        {"talker": "Ann_Lee Bo"},
    ),
    "mlaad": (
        "MLAAD/fake/de/vits/x.wav M-AILABS/de_DE/by_book/female/eva/book/wavs/b_1.wav",
        {
            "MLAAD/fake/de/vits/meta.csv": MLAAD
            + './fake/de/vits/x.wav|de_DE/by_book/female/eva/book/wavs/b_1.wav|de|True|v|"So\n'
        },
        {"mlaad": "bs"},
        {"talker": "eva -", "attack": "- vits", "uniq": " ".join(["de_DE/by_book/female/eva/book/wavs/b_1.wav"] * 2)},
    ),
    "spoofceleb": (
        "flac/{train,development,evaluation}/{a00,a07}/id10001/x.flac",
        {"metadata/train.csv": "file,speaker,attack\na00/id10001/x.flac,id10001,a00\n"},
        dict.fromkeys(SETS, "bs"),
        {"talker": "id10001 id10001", "attack": "- a07"},
    ),
    "codecfake": (
        "train/{,F01_}a.wav dev/{,F01_}b.wav test/{C1,A1}/{,F01_}c.wav",
        {
            f"label/{name}.txt": f"{x}.wav real 0\nF01_{x}.wav fake 1\n"
            for name, x in zip(("train", "dev", "C1", "A1"), "abcc", strict=True)
        },
        {"train": "sb", "dev": "sb", "eval": "sbsb", "eval_A1": "sb", "eval_C1": "sb"},
        {"attack": "1 0", "uniq": "c c"},
    ),
    "cfad": (
        "clean_version/{train,dev,test_seen,test_unseen}_clean/{real_clean/thchs,fake_clean/gl}/x.wav",
        {},
        {"train": "sb", "dev": "sb", "eval": "sbsb", "eval_seen_clean": "sb", "eval_unseen_clean": "sb"},
        {"attack": "gl -"},
    ),
    "dfadd": (
        "DATASET_{GradTTS,VCTK_BONAFIDE}/{train,valid,test}/p226_001.flac",
        {},
        dict.fromkeys(SETS, "sb"),
        {"talker": "p226 p226", "attack": "DATASET_GradTTS -"},
    ),
    "wavefake": (
        "LJSpeech-1.1/wavs/LJ001-0001.wav generated_audio/{ljspeech_melgan,tts}/LJ001-0001_gen.wav",
        {"LJSpeech-1.1/metadata.csv": "LJ001-0001|Real words|Real words\n"},
        {"wavefake": "bss"},
        {"attack": "- ljspeech_melgan tts", "uniq": "LJ001-0001 LJ001-0001 LJ001-0001"},
    ),
    "fake_or_real": (
        "for-original/for-original/{training,validation,testing}/{real/a.wav,fake/a.mp3}",
        {"for-original/for-original/training/fake/b.mp3": ""},
        dict.fromkeys(SETS, "sb"),
        {},
    ),
    "partialspoof": (
        " ".join(f"database/{name}/con_wav/{{CON,LA}}_{name[0].upper()}_0000001.wav" for name in SETS),
        {
            path: text.replace("#", name[0].upper())
            for name in SETS
            for path, text in {
                f"database/protocols/cm/PartialSpoof.LA.cm.{name}.trl.txt": PARTIAL_SPOOF,
                f"database/protocols/asv/PartialSpoof.LA.asv.{name}.txt": "LA_0001 LA_#_0000001 bonafide target\n",
                f"database/{name}/{name}.lst": "CON_#_0000001\nLA_#_0000001\n",
                f"database/{name}/wav.scp": "CON_#_0000001 /elsewhere.wav\n",
            }.items()
        },
        dict.fromkeys(SETS, "sb"),
        {"talker": "LA_0001 LA_0002", "attack": "CON -"},
    ),
    "add": (
        "Track1.2/testR2/wav/ADD2023_T1.2R2_E_0000000{0,1}.wav",
        {"Track1.2/testR2/label.txt": "ADD2023_T1.2R2_E_00000000.wav genuine\nADD2023_T1.2R2_E_00000001.wav fake\n"},
        {"add": "bs"},
        {},
    ),
    "remasc": (
        "{core,eval,complete}/data/{0,1,2,3,4,5,6,7,8}.wav",
        {f"{name}/meta.csv": REMASC for name in ("core", "eval", "complete")},
        {"train": "bsbs", "dev": "bs", "eval": "bsbsbs"},
        {"talker": "70 70 71 71 72 72", "device": "4 4 4 4 4 4"},
    ),
    "replaydf": (
        "wav/{s1,s2}/{benign/de,spoof/bark/de}/x.wav aux/s1/RIR.wav",
        {"wav/s1/meta.csv": "recorded_file\nwav/s2/benign/de/x.wav\n"},
        {"replaydf": "bsbs"},
        {"attack": "- bark - bark", "device": "s1 s1 s2 s2"},
    ),
}


@pytest.mark.parametrize("kind", CORPORA)
@pytest.mark.parametrize("above", ["", "download/"])
def test_a_corpus_goes_in_as_it_is_downloaded(corpus, kind, above):
    recordings, tables, expected, facts = CORPORA[kind]
    tables = {above + name: text for name, text in tables.items()}
    sets = corpus(*(above + name for name in files(recordings)), tables=tables, kind=kind, seconds=0.2)
    assert {name: labels(data) for name, data in sets.items()} == expected
    assert {name: " ".join(sets[list(expected)[-1]].column(f"utt2{name}")) for name in facts} == facts


def test_each_has_an_imitation_and_a_row_in_the_docs():
    kinds = {path.stem for path in ROOT.glob("conf/corpora/*.conf")}
    assert kinds == {*CORPORA, "echofake"}  # that one is in test_manifests.py
    assert kinds <= set(re.findall(r"prepare_data.py (\w+)", (ROOT / "docs/corpora.md").read_text()))


def test_another_corpus_s_sets_are_not_replaced(corpus, tmp_path):
    corpus(*files("mine/{train,dev,test}/{real,fake}/a.wav"), source="mine")
    with pytest.raises(SpoofkitError, match="holds custom.*--test-set=dfadd"):
        corpus(*files(CORPORA["dfadd"][0]), kind="dfadd")
    assert labels(corpus(kind="dfadd", test_set="dfadd")["dfadd"]) == "sb"
