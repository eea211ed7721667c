import json

from helpers import TINY_CORPUS, TINY_GMM, noise, refusal, run, write_wav
from spoofkit.kaldi.datadir import DataDir


def test_a_set_of_one_class_is_pooled_into_train_and_named_in_the_report(tiny_run, tmp_path):
    speaker = DataDir(tiny_run / "data/dev").talkers()[0]
    rows = [
        f"{write_wav(tmp_path / f'{n}.wav', noise(seed=n))},bonafide,{who}" for n, who in enumerate([speaker, "b", "b"])
    ]
    (tmp_path / "more.csv").write_text("\n".join(["file,label,speaker", *rows]))
    work = tmp_path / "work"
    run("local/prepare_data.py", "--test-set=more", "custom", tmp_path / "more.csv", work / "data")
    words = ["./run.sh", *TINY_CORPUS, "--work", work, "--systems", TINY_GMM, "--audit", "false", "--stress", "false"]
    assert f"more shares the speakers {speaker} with dev" in run(*words, "--train-sets", "more").stderr
    run("utils/validate_data_dir.sh", "--no-feats", work / "data/train_pooled")
    assert json.loads((work / "exp/gmm/model.json").read_text())["train_utterances"] == 40 + 3
    assert "more (3 bona fide, 0 spoofed)" in (work / "exp/RESULTS.md").read_text()
    assert len(DataDir(work / "data/train").utterances) == 40

    assert "cannot be trained on" in refusal(*words, "--train-sets", "eval")
    assert "--test-set=absent" in refusal(*words, "--train-sets", "absent")
