"""Calls made from the demonstration's speech, and a model that tells a planted spoof from it."""

from functools import cache

import numpy as np
from scipy import signal

import spoofkit
from helpers import RATE, ROOT, run, write_tables, write_wav


@cache
def prompts():
    return [spoofkit.audio.read(path) / 2 for path in sorted(ROOT.glob("egs/mini/speech/[ef]*/*.g722"))[::2]]


def genuine(seconds, first=30):
    """Return speech with hardly a pause. The first 30 prompts are the model's own."""
    return np.resize(np.concatenate(prompts()[first:]), round(seconds * RATE))


def spoofed(samples):
    """A loudspeaker with no bass."""
    return signal.sosfilt(signal.butter(4, 450, "highpass", fs=RATE, output="sos"), samples).astype(np.float32)


def hiss(seconds, level=1e-3):
    return np.random.default_rng(0).normal(0, level, round(seconds * RATE)).astype(np.float32)


def train_gmm(folder, *options, labels=("bonafide", "spoof")):
    """Train and calibrate a tiny GMM, and return its folder. `labels` are those of dev's two kinds of speech."""
    for name, chosen, classes in (("train", prompts()[:14], ("bonafide", "spoof")), ("dev", prompts()[14:30], labels)):
        audio = {}
        for number, samples in enumerate(chosen):
            audio[f"{classes[0]}{number}"] = samples
            audio[f"{classes[1]}{number}"] = spoofed(samples)
        audio = dict(sorted(audio.items()))
        write_tables(
            folder / name,
            wav_scp={key: write_wav(folder / f"{name}_{key}.wav", samples) for key, samples in audio.items()},
            utt2spk={key: key for key in audio},
            utt2label={key: key.rstrip("0123456789") for key in audio},
        )
    model = folder / "model"
    run(
        "local/train_gmm.py",
        "--features=lfcc",
        "--num-components=4",
        "--num-iters=2",
        *options,
        folder / "train",
        model,
    )
    run("local/score.py", "--raw", model, folder / "dev", folder / "scores")
    run("local/calibrate.py", model, folder / "dev", folder / "scores")
    return model
