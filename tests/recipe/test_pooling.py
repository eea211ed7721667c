import json
from collections import Counter
from itertools import product

import pytest

from helpers import TINY_CORPUS, TINY_GMM, noise, refusal, run, write_wav
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.pooling import parse_weights, pooled_counts
from spoofkit.kaldi.datadir import DataDir


def test_a_set_of_one_class_is_pooled_into_train_and_named_in_the_report(tiny_run, tmp_path):
    speaker = DataDir(tiny_run / "data/dev").talkers()[0]
    rows = [
        f"{write_wav(tmp_path / f'{n}.wav', noise(seed=n))},bonafide,{who}" for n, who in enumerate([speaker, "b", "b"])
    ]
    (tmp_path / "more.csv").write_text("\n".join(["file,label,speaker", *rows]))
    work = tmp_path / "work"
    run("local/prepare_data.py", "--train-set=more", "custom", tmp_path / "more.csv", work / "data")
    words = ["./run.sh", *TINY_CORPUS, "--work", work, "--systems", TINY_GMM, "--audit", "false", "--stress", "false"]
    assert f"more shares the speakers {speaker} with dev" in run(*words, "--train-sets", "more").stderr
    run("utils/validate_data_dir.sh", "--no-feats", work / "data/train_pooled")
    assert json.loads((work / "exp/gmm/model.json").read_text())["train_utterances"] == 40 + 3
    assert "more (3 bona fide, 0 spoofed)" in (work / "exp/RESULTS.md").read_text()
    assert len(DataDir(work / "data/train").utterances) == 40

    assert "cannot be trained on" in refusal(*words, "--train-sets", "eval")
    assert "--train-set=absent" in refusal(*words, "--train-sets", "absent")


def corpus(folder, seed, sets=("train", "dev", "test"), count=4):
    for number, (name, label, take) in enumerate(product(sets, ("bonafide", "spoof"), range(count))):
        write_wav(folder / name / label / f"{name}{take}.wav", noise(0.6, seed + number))
    return folder


def test_a_weight_repeats_a_set_and_the_calibration_takes_in_the_pooled_dev(tmp_path):
    work, source = tmp_path / "work", corpus(tmp_path / "calls", 100)
    for part in ("train", "dev"):
        run("local/prepare_data.py", f"--{part}-set=calls_{part}", "custom", source, work / "data")
        assert all(part in name for name in DataDir(work / f"data/calls_{part}").utterances)
    systems = f"{TINY_GMM} other=lfcc_gmm,num-components=1"
    words = ["./run.sh", *TINY_CORPUS, "--work", work, "--systems", systems, "--audit", "false", "--stress", "false"]
    run(*words, "--train-sets", "calls_train:2.5", "--dev-sets", "calls_dev")
    run("utils/validate_data_dir.sh", "--no-feats", work / "data/train_pooled")

    pooled = DataDir(work / "data/train_pooled")
    assert Counter(zip(pooled.column("utt2pooled_from"), pooled.is_bonafide(), strict=True))["calls_train", True] == 10
    assert "calls_train (4 bona fide, 4 spoofed, 2.5 times each)" in (work / "exp/RESULTS.md").read_text()
    for system in ("gmm", "fusion"):
        dev = json.loads((work / f"exp/{system}/calibration.json").read_text())["dev"]
        assert dev["bonafide"] + dev["spoof"] == len(DataDir(work / "data/dev").utterances) + 8
    results = json.loads((work / "exp/results.json").read_text())
    assert results["test_sets"] == ["eval"] and "dev_pooled" in results["systems"]["gmm"]["sets"]

    assert "cannot be trained on" in refusal(*words, "--train-sets", "calls_dev", "--dev-sets", "calls_dev")
    assert "cannot join dev" in refusal(*words, "--dev-sets", "eval")


@pytest.mark.parametrize("word", ["a:0", "a:-1", "a:many", "a:nan", "a:", "a:1e9", "train", "a/b:2"])
def test_a_bad_weight_is_refused(word):
    with pytest.raises(SpoofkitError, match="--train-sets"):
        parse_weights([word])


def test_a_weight_below_one_keeps_that_share_of_each_class(tmp_path):
    for name, seed in (("train", 0), ("more", 50)):
        run("local/prepare_data.py", f"--train-set={name}", "custom", corpus(tmp_path / f"{seed}", seed), tmp_path)
    run("local/pool_data.py", tmp_path, "train:0.5", "more")
    assert pooled_counts(DataDir(tmp_path / "train_pooled")) == {
        "train": {"bonafide": 2, "spoof": 2},
        "more": {"bonafide": 4, "spoof": 4},
    }
