"""What a methods paper needs of a run: a model for each phrase, sweeps, augmentations, and losses that read tables."""

import json
import shutil

import pytest

import spoofkit
from examples import OWN_FILES
from helpers import ROOT, TINY_GMM, TINY_NET, refusal, run, scores_in, write_tables
from spoofkit.base.sweeps import parse_sweep
from spoofkit.kaldi.datadir import DataDir

QUICK = "--stage", "1", "--nj", "1", "--num-threads", "1", "--stress", "false", "--audit", "false"
NOTING_LOSS = """
import torch
from spoofkit.nnet import Loss

class Noting(Loss):
    needs = ("corpus", "microphone")

    def __init__(self, size):
        super().__init__(size)
        self.classifier = torch.nn.Linear(size, 1)

    def score(self, embeddings):
        return self.classifier(embeddings)[:, 0]

    def loss(self, embeddings, labels):
        with open("seen", "a") as seen:
            print(labels.epoch, labels.progress, self.label_counts["corpus"], *labels.corpus.tolist(), file=seen)
        return {"size": self.score(embeddings) ** 2, "two": torch.tensor(2.0)}
"""
NOISE = """
from spoofkit.augment import Augmentation, option

class Noise(Augmentation):
    strength = option(0.01, "of the noise")

    def apply(self, samples, rate, rng):
        return samples + self.strength * rng.standard_normal(len(samples))
"""


@pytest.fixture
def work(tiny_run, tmp_path):
    for name in ("train", "dev", "eval"):
        shutil.copytree(tiny_run / "data" / name, tmp_path / "data" / name)
    return tmp_path


def test_braces_make_the_product_of_their_values():
    sweep = parse_sweep("mine=tdnn_relu,loss={a.py,b.py},epochs=1,contrast={0,0.1,0.5}")
    assert sweep.options == ["loss", "contrast"] and len({point.system for point in sweep.points}) == 6
    assert sweep.points[4].word == "mine_loss_b.py_contrast_0.1=tdnn_relu,loss=b.py,epochs=1,contrast=0.1"


def test_each_phrase_is_scored_by_the_model_that_its_own_data_gives(work):
    command = "./run.sh", "--work", work, *QUICK, "--systems", f"{TINY_GMM},per=phrase"
    assert "utt2phrase, which is absent" in refusal(*command)
    for name in ("train", "dev", "eval"):
        utterances = DataDir(work / "data" / name).utterances
        phrases = {utterance: f"S{number // 2 % 2}" for number, utterance in enumerate(utterances)}
        write_tables(work / "data" / name, utt2phrase=phrases)
        (work / "list").write_text("".join(f"{key}\n" for key in phrases if phrases[key] == "S1"))
        run("utils/subset_data_dir.sh", f"--utt-list={work}/list", work / "data" / name, work / "alone/data" / name)
    run(*command)
    run("./run.sh", "--work", work / "alone", *QUICK, "--stop-stage", "5", "--systems", TINY_GMM)
    joint, alone = (scores_in(folder / "exp/gmm/scores/raw/eval.txt") for folder in (work, work / "alone"))
    assert len(joint) == 2 * len(alone) and {key: joint[key] for key in alone} == pytest.approx(alone, abs=1e-4)
    with pytest.raises(spoofkit.SpoofkitError, match="phrase"):
        spoofkit.load(work / "exp/gmm").detect(next(ROOT.glob("egs/mini/speech/en/*")))


def test_a_loss_reads_tables_the_corpus_and_the_progress_and_names_its_terms(work):
    (work / "loss.py").write_text(NOTING_LOSS)
    system = f"{TINY_NET},epochs=2,loss=loss.py"
    command = "./run.sh", "--work", work, *QUICK, "--allow-overlap", "true", "--systems", system
    assert "Pool more with --train-sets" in refusal(*command, cwd=work)
    shutil.copytree(work / "data/eval", work / "data/more", ignore=shutil.ignore_patterns("utt2microphone"))
    assert "more has no utt2microphone" in refusal(*command, "--train-sets", "more", cwd=work)
    assert not (work / "feats").exists()

    shutil.copy(work / "data/eval/utt2microphone", work / "data/more")
    (work / "loss.py").write_text(NOTING_LOSS.replace('"seen"', repr(str(work / "seen"))))
    run(*command, "--train-sets", "more", "--embeddings", "true", cwd=work)
    steps = [list(map(float, line.split())) for line in (work / "seen").read_text().splitlines()]
    steps = [step for step in steps if len(step) > 5]  # a rehearsal of the shapes may come first
    progress = [step[1] for step in steps]
    assert progress == sorted(progress) and progress[0] == 0 and 0.9 < progress[-1] < 1
    assert {step[0] for step in steps} == {1, 2} and {step[2] for step in steps} == {2}
    assert {corpus for step in steps for corpus in step[3:]} == {0, 1}
    assert "two 2.0000" in (work / "exp/net/log/train.log").read_text()
    assert (work / "exp/figures/embeddings_net.png").exists()


def test_a_loss_that_needs_speakers_gets_no_made_up_ones(work):
    (work / "loss.py").write_text(OWN_FILES["my_loss.py"].replace('("attack",)', '("attack", "speaker")'))
    (work / "data/train/utt2talker").unlink()
    assert "names none" in refusal(
        "./run.sh", "--work", work, *QUICK, "--systems", f"{TINY_NET},loss=loss.py", cwd=work
    )


def test_an_augmentation_is_seeded_in_any_process_and_editing_it_retrains(work):
    (work / "noise.py").write_text(NOISE)
    system = f"{TINY_NET},epochs=1,augment=noise.py,strength=0.02"

    def weights(*options):
        run("./run.sh", "--work", work, *QUICK, "--stop-stage", "5", "--systems", system, *options, cwd=work)
        return (work / "exp/net/weights.safetensors").read_bytes()

    first = weights("--loader-workers", "0")
    shutil.rmtree(work / "exp/net")
    assert weights("--loader-workers", "2") == first
    (work / "noise.py").write_text(NOISE.replace("samples + ", "samples - "))
    assert weights() != first
    (work / "noise.py").unlink()
    assert spoofkit.load(work / "exp/net").embed(next(ROOT.glob("egs/mini/speech/en/*"))).shape == (32,)


def test_scores_from_elsewhere_may_have_seeds(work, tiny_run):
    words = [
        f"theirs=scores,eval={tiny_run}/exp/{name}/scores/eval.txt,seed={seed}"
        for seed, name in ((1, "gmm"), (2, "net"))
    ]
    run("./run.sh", "--work", work, *QUICK, "--systems", " ".join(words))
    theirs = json.loads((work / "exp/results.json").read_text())["systems"]["theirs"]
    ours = json.loads((tiny_run / "exp/results.json").read_text())["systems"]
    assert theirs["seeds"] == [1, 2]
    assert theirs["sets"]["eval"]["eer_by_seed"] == [ours[name]["sets"]["eval"]["eer"] for name in ("gmm", "net")]
