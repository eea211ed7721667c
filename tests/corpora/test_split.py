"""Recordings that are added later do not move the earlier ones."""

import pytest

from helpers import labels, write_tables
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.pooling import warn_of_leakage


def homes(sets):
    return {utterance: name for name, data in sets.items() for utterance in data.utterances}


def recordings(numbers, name="{label}/c{n}.wav"):
    return [name.format(label=label, n=n) for label in ("real", "fake") for n in numbers]


@pytest.mark.parametrize("name", ["{label}/c{n}.wav", "{label}/{n}x.wav", "{label}/spk{n}/a.wav"])
@pytest.mark.parametrize("seed", [1, 2])
def test_in_a_new_work_folder(corpus, name, seed):
    first = homes(corpus(*recordings(range(40), name), seconds=0.1, seed=seed))
    later = homes(corpus(*recordings(range(40, 55), name), seconds=0.1, seed=seed, into="later"))
    assert len(later) == 110 and first.items() <= later.items()


def test_numbered_recordings_get_the_shares_exactly(corpus):
    sets = corpus(*recordings(range(20)), seconds=0.1)
    assert [labels(sets[name]) for name in ("dev", "eval")] == ["ssssbbbb"] * 2


@pytest.mark.parametrize("seed", range(8))
def test_even_with_the_fewest_recordings_in_the_same_work_folder(corpus, seed):
    first = homes(corpus(*recordings("abc"), seconds=0.1, seed=seed))
    assert first.items() <= homes(corpus(*recordings("defghi"), seconds=0.1, seed=seed)).items()


def test_a_work_folder_of_a_release_keeps_its_split_and_a_new_recording_follows_its_speaker(corpus, tmp_path):
    drawn = homes(corpus(*recordings(range(6), "{label}/spk{n}/a.wav"), seconds=0.1, into="drawn"))
    turned = {utterance: {"train": "dev", "dev": "eval", "eval": "train"}[name] for utterance, name in drawn.items()}
    for name in set(turned.values()):
        write_tables(tmp_path / "data" / name, utt2spk={each: each for each, home in turned.items() if home == name})
    found = homes(corpus(*recordings(range(6), "{label}/spk{n}/b.wav"), seconds=0.1))
    assert found == turned | {utterance[:-1] + "b": name for utterance, name in turned.items()}


@pytest.mark.parametrize("named", ["real/c{n}.wav", "/elsewhere/real/c{n}.flac", "c{n}"])
def test_a_spoof_stays_with_the_recording_that_it_was_made_from(corpus, named):
    first = homes(corpus(*recordings(range(10)), seconds=0.1))
    table = "path|original_file\n" + "".join(f"fake/tts/made{n}x.wav|{named.format(n=n)}\n" for n in range(10))
    made = (f"fake/tts/made{n}x.wav" for n in range(10))
    later = homes(corpus(*made, tables={"fake/tts/meta.csv": table}, seconds=0.1, into="later"))
    assert first.items() <= later.items()
    assert [later[f"fake-tts-made{n}x"] for n in range(10)] == [first[f"real-c{n}"] for n in range(10)]


def test_too_few_to_split(corpus):
    with pytest.raises(SpoofkitError, match="2 bona fide and 2 spoofed utterances cannot be split"):
        corpus(*recordings("ab"))


def test_fine_tuning_on_another_split_of_the_same_audio_is_warned_of(corpus, tmp_path, caplog):
    first = corpus(*recordings(range(10)), seconds=0.1, into="a/data")
    other = corpus(into="b/data", seed=5)
    seen = set(first["train"].utterances) & set(other["eval"].utterances)
    warn_of_leakage(tmp_path / "a/exp/net", [first["eval"].path, other["eval"].path])
    assert caplog.text.count("was trained on") == 1
    assert f"trained on {len(seen)} utterances of {other['eval'].path}" in caplog.text
