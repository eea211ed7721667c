"""Stage 0 guesses little, says what it took, and lets the user say what is true."""

import re
import shlex

import pytest

from helpers import files, labels, refusal, write_tables, write_wav
from spoofkit.base.errors import SpoofkitError


def offered(text, flag):
    return shlex.split(re.search(rf"{flag} (\".*?\"|'.*?')(?=[;.\s]|$)", text)[1])[0]


def tables_of(sets):
    return {name: {table: data.table(table) for table in data.table_names()} for name, data in sets.items()}


CODES = {"m.csv": "a,1,71\nb,2,71\nc,3,72\nd,3.0,72\ne,2,73\n"}


@pytest.mark.parametrize(
    "said", ["2=bonafide,3=spoof,1=skip", " 2 = Real; 1=SKIP, *=fake,", "2=bonafide,1,4=skip,3=spoof"]
)
def test_codes_are_named_and_skipped_rows_are_counted(corpus, caplog, said):
    data = corpus(*files("{b,c,d,e}.wav"), tables=CODES, labels=said, test_set="x")["x"]
    assert labels(data) == "bssb" and "1 rows are skipped ('1')" in caplog.text


@pytest.mark.parametrize(
    ("recordings", "tables", "options", "values"),
    [
        ("{a,b,c,d,e}.wav", CODES, {"label_column": "2"}, "'1', '2', '3', '3.0'"),
        ("{a,b,c,d,e}.wav", CODES, {"label_column": "2", "bonafide_label": "2"}, "'1', '2', '3', '3.0'"),
        ("{a,b}.wav", {"m.csv": "file,label\na,it's $(ok)\nb,fake\n"}, {}, "\"it's \\$\\(ok\\)\", 'fake'"),
        ("{benign,spoof}/a.wav", {}, {}, "'benign', 'spoof'"),
        ("{real,melgan,hifigan}/a.wav", {}, {}, "'hifigan', 'melgan', 'real'"),
        ("{gt,vocoded}/a.wav", {}, {"layout": "class"}, "'gt', 'vocoded'"),
    ],
)
def test_a_refusal_lists_the_values_and_an_option_that_works(corpus, recordings, tables, options, values):
    with pytest.raises(SpoofkitError, match=f"The values are {values}") as refused:
        corpus(*files(recordings), tables=tables, test_set="x", **options)
    data = corpus(test_set="x", labels=offered(str(refused.value), "--labels"), **options)["x"]
    assert set(labels(data)) == {"b", "s"} and len(data.utterances) == len(files(recordings))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"bonafide_label": "bonafide"}, "bsss"),
        ({"bonafide_label": "bonafide,replay_bonafide"}, "bbss"),
        ({"labels": "replay_*=skip"}, "bs"),
        ({"labels": "fake=spoof,bonafide=bonafide,*=skip"}, "bs"),
    ],
)
def test_four_labels(corpus, options, expected):
    text = "path,label\n0.wav,bonafide\n1.wav,replay_bonafide\n2.wav,fake\n3.wav,replay_fake\n"
    assert labels(corpus(*files("{0,1,2,3}.wav"), tables={"m.csv": text}, test_set="x", **options)["x"]) == expected


def test_a_table_of_numbers_alone_may_have_a_space_after_each_comma(corpus):
    tables = {"m.csv": "  70,   2,  -1, 1.1e-01\n  71,   3,  -1, 1.1e-01\n"}
    assert labels(corpus("70.wav", "71.wav", tables=tables, labels="2=bonafide,3=spoof", test_set="x")["x"]) == "bs"


def test_a_mistyped_value_does_not_make_everything_a_spoof_in_silence(corpus, caplog):
    corpus(
        "a.wav", "b.wav", tables={"m.csv": "file,label\na,ok\nb,bad\n"}, labels="okay=bonafide,*=spoof", test_set="x"
    )
    assert "nothing is called okay" in caplog.text
    with pytest.raises(SpoofkitError, match="--labels: 'ok=good' is not VALUE=MEANING"):
        corpus(labels="ok=good")


@pytest.mark.parametrize("options", [{"labels": "READ=bonafide,*=spoof"}, {"bonafide_label": "read"}])
def test_one_folder_among_generators_is_named(corpus, options):
    recordings = files("{READ,Alpha,Beta}/{train,valid,test}/a.wav")
    with pytest.raises(SpoofkitError, match="the train set of .* has no labels.*'Alpha', 'Beta', 'READ'"):
        corpus(*recordings)
    assert {name: labels(data) for name, data in corpus(**options).items()} == dict.fromkeys(
        ("dev", "eval", "train"), "ssb"
    )


def test_folders_and_a_data_directory_s_labels_can_be_skipped(corpus, tmp_path, caplog):
    assert labels(corpus(*files("real/a.wav fake/{x,y}/a.wav"), labels="y=skip", test_set="x")["x"]) == "sb"
    assert "leaving out 1 recordings whose folders --labels says to skip: fake/y" in caplog.text
    audio = {name: write_wav(tmp_path / f"{name}.wav") for name in "abc"}
    write_tables(
        tmp_path / "c/d",
        wav_scp=audio,
        utt2spk=dict(zip("abc", "abc", strict=True)),
        utt2label={"a": 0, "b": 1, "c": 2},
    )
    assert corpus(source="d", labels="0=spoof,1=skip,2=bonafide", test_set="y")["y"].table("utt2label") == {
        "a": "spoof",
        "c": "bonafide",
    }


def test_a_layout_gives_attacks_and_speakers_and_bona_fide_folders_need_no_attack(corpus):
    recordings = files("{train,dev,test}/real/{north,south}/a.wav {train,dev,test}/fake/x/{north,south}/a.wav")
    data = corpus(*recordings, layout="set/class/attack/speaker")["eval"]
    assert data.talkers() == ["north", "south"] * 2 and data.column("utt2attack") == ["x", "x", "-", "-"]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("class/speeker", "Did you mean speaker"),
        ("class/any/speaker", "no level for speaker"),
        ("set/class", "'a' does not say"),
    ],
)
def test_a_wrong_layout_is_refused(corpus, layout, message):
    with pytest.raises(SpoofkitError, match=message):
        corpus("real/a/0.wav", "fake/a/0.wav", layout=layout)


@pytest.mark.parametrize(
    "recordings",
    [
        "real/{corpusa,corpusb,corpusc}/0.wav fake/{gl,world,straight}/0.wav",
        "real/{alpha,beta,gamma}/0.wav fake/{delta,epsilon,zeta}/0.wav",
        "{real,fake}/{de,en,fr,mt}/0.wav",
        "{German,English,Welsh}/{real,fake}/0.wav",
        "{real,fake}/{vctk,LibriTTS,ours}/0.wav",
        "real/0.wav fake/{voicebox,voicecraft,S01}/0.wav",
        "{train,dev,test}/{real,fake}/{alpha,beta,gamma}/0.wav",
    ],
)
def test_a_level_is_no_speakers_without_evidence(corpus, recordings):
    assert not corpus(*files(recordings), test_set="x", seconds=0.2)["x"].has("utt2talker")


@pytest.mark.parametrize(
    "recordings",
    [
        "{train,dev,test}/real/spk{1,2}/{0,1}.wav {train,dev,test}/fake/A0{1,2}/spk{1,2}/0.wav",
        "real/en/by_book/reader_{a,b,c}/0.wav fake/en/{one,two}/{0,1,2}.wav",
        "wav/{train,val}/{real,fake}/0.wav wav/test/{phone,studio,web}/{real,fake}/0.wav",
        "{train,val,test}_{real,fake}/0.wav",
        "a,b=c/real/{ann,bob,cy}/0.wav a,b=c/fake/x/{ann,bob,cy}/0.wav",
    ],
)
def test_the_layout_that_is_printed_gives_the_same_again(corpus, caplog, recordings):
    guessed = tables_of(corpus(*files(recordings), seconds=0.2))
    assert tables_of(corpus(layout=offered(caplog.text, "--layout"), into="again")) == guessed


def test_two_levels_that_could_be_the_class_are_asked_about(corpus):
    with pytest.raises(SpoofkitError, match='--layout "class/any" or --layout "any/class"'):
        corpus(*files("{original,replayed}/{real,fake}/0.wav"), test_set="x")
    assert labels(corpus(layout="class/any", test_set="x")["x"]) == "bbss"
    assert labels(corpus(layout="any/class", test_set="x")["x"]) == "sbsb"


@pytest.mark.parametrize(
    ("tested", "tables", "options"),
    [
        ("test_{seen,unseen}/{real,fake}/0.wav", {}, {}),
        ("test/{seen,unseen}/{real,fake}/0.wav", {}, {}),
        ("{seen,unseen}/{real,fake}/0.wav", {}, {"sets": "train=train,dev=dev,*=eval"}),
        (
            "test/{seen,unseen}/{0,1}.wav",
            {f"keys/{name}.txt": "0.wav real\n1.wav fake\n" for name in ("seen", "unseen")},
            {},
        ),
    ],
)
def test_several_test_conditions_stay_several_sets(corpus, tested, tables, options):
    sets = corpus(*files("{train,dev}/{real,fake}/a.wav " + tested), tables=tables, **options)
    counts = {name: len(data.utterances) for name, data in sets.items()}
    assert counts == {"train": 2, "dev": 2, "eval": 4, "eval_seen": 2, "eval_unseen": 2}
    assert all("unseen" in entry for entry in sets["eval_unseen"].column("wav.scp"))


def test_test_sets_that_are_data_directories_stay_several(corpus, tmp_path):
    for name in ("train", "dev", "test_seen", "test_unseen"):
        ids = [f"{name}-real", f"{name}-fake"]
        audio = {each: write_wav(tmp_path / f"{each}.wav") for each in ids}
        write_tables(
            tmp_path / "c" / name, wav_scp=audio, utt2spk={n: n for n in ids}, utt2label={n: n[-4:] for n in ids}
        )
    assert corpus()["eval_unseen"].utterances == ["test_unseen-fake", "test_unseen-real"]


def test_columns_and_file_names_say_what_headings_do_not(corpus):
    tables = {"m.csv": "file,label,speaker,how\nann_0.wav,real,x,-\nbob_1.wav,fake,x,gl\n"}
    options = {"tables": tables, "test_set": "x", "columns": "attack=how,speaker=none"}
    data = corpus("ann_0.wav", "bob_1.wav", **options)["x"]
    assert data.column("utt2attack") == ["-", "gl"] and not data.has("utt2talker")
    assert corpus(name_pattern="(?P<speaker>[a-z]+)_", **options)["x"].talkers() == ["ann", "bob"]


def test_a_training_set_of_one_class_stops_stage_0(corpus, tmp_path):
    with pytest.raises(SpoofkitError, match="the train set of .* is all bonafide"):
        corpus(*files("train/real/0.wav {dev,test}/{real,fake}/0.wav"))
    assert not (tmp_path / "data").exists() and labels(corpus(allow_one_class=True)["train"]) == "b"
    said = refusal("./run.sh", "--recipe", "custom", "--corpus", tmp_path / "c/train/real", "--work", tmp_path / "work")
    assert "no training set with both classes" in said and "stage 1" not in said


def test_conditions_of_spoofs_alone_share_the_bona_fide_speech_and_blind_ones_stay_apart(corpus):
    recordings = files("{train,dev}/{real,fake}/a.wav test/real/a.wav test/fake/{seen,unseen}/a.wav")
    assert labels(corpus(*recordings, layout="set/class/condition")["eval_unseen"]) == "sb"
    blind = corpus(*files("b/{train,dev}/{real,fake}/a.wav b/test/{C1,C2}/a.wav"), source="b", into="blind")
    assert blind["eval_C2"].utterances == ["test-C2-a"]


def test_labels_that_name_nothing_are_not_dropped_in_silence(corpus, caplog):
    corpus("real/a.wav", "fake/a.wav", labels="fak=skip", test_set="x")
    assert "nothing is called fak" in caplog.text
