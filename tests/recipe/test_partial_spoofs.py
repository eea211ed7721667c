"""The recipe partialspoof, on speech in which a piece has lost a band."""

import json
import re

import kaldiio
import numpy as np
import pytest
from scipy import signal

import spoofkit
from helpers import RATE, refusal, run, scores_in, write_tables, write_wav
from speech import genuine, prompts
from spoofkit.export.exporting import export_model

pytestmark = pytest.mark.xdist_group("partial")
TINY = ["--features=lfcc", "--frame-shift=20", "--frame-length=25", "--width=0.25", "--epochs=8", "--batch-size=4"]
TINY += ["--learning-rate=0.01", "--dropout=0", "--average-best=1"]
SETS = {"train": range(24), "dev": range(24, 36), "eval": range(36, 44)}


def spoofed(samples):
    return signal.sosfilt(signal.butter(6, (1500, 3500), "bandstop", fs=RATE, output="sos"), samples).astype(np.float32)


def altered(samples, start, end):
    changed = samples.copy()
    changed[round(start * RATE) : round(end * RATE)] = spoofed(samples)[round(start * RATE) : round(end * RATE)]
    return changed


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("partial")
    root = folder / "database"
    peer = []
    for part, numbers in SETS.items():
        rows = []
        for number in numbers:
            name = f"{'CON' if number % 2 else 'LA'}_{number}"
            samples = np.resize(prompts()[number], 3 * RATE)
            start = 0.4 + number % 7 / 5
            end = start + 0.8 * (number % 2)
            write_wav(root / f"{part}/con_wav/{name}.wav", altered(samples, start, end))
            vad = f"0 {start:.2f} 1\n{start:.2f} {end:.2f} 0\n{end:.2f} 3 1\n"
            write_tables(root / "vad" / part).joinpath(f"{name}.vad").write_text(vad)
            rows.append(f"S{part}{number % 3} {name} - {'CON spoof' if number % 2 else '- bonafide'}\n")
            peer += [f"{name} {n} {int(start < (n + 0.5) / 50 < end)}\n" for n in range(150) if part == "eval"]
        write_tables(root / "protocols").joinpath(f"PartialSpoof.LA.cm.{part}.trl.txt").write_text("".join(rows))
    (folder / "peer.txt").write_text("".join(peer))
    systems = "ssl_frames=ssl_frames," + ",".join(word[2:] for word in TINY)
    systems += f" peer=scores,eval={folder}/peer.txt,frame-shift=0.02,higher-is-spoof=true"
    words = ["--recipe", "partialspoof", "--corpus", root, "--work", folder, "--size", "small", "--systems", systems]
    run("./run.sh", *words, "--num-threads", "1", "--audit", "false", "--nj", "2", "--task-minutes", "1e-9")
    return folder


def test_the_report_gives_the_figures_of_the_frames_that_stage_5_wrote(work):
    model = work / "exp/ssl_frames"
    systems = json.loads((work / "exp/results.json").read_text())["systems"]
    measured = systems["ssl_frames"]["sets"]
    words = "local/compute_metrics.py", "--frame-shift=0.02", "--json", model / "scores/eval.frames.ark"
    for key in (work / "data/eval", work / "database/vad/eval"):
        assert json.loads(run(*words, key).stdout)["range_eer"] == pytest.approx(measured["eval"]["range_eer"])
    assert measured["eval"]["range_eer"] < 0.15 and systems["peer"]["sets"]["eval"]["range_eer"] < 1e-6
    assert "Segment EER at 160 ms" in (work / "exp/RESULTS.md").read_text()
    assert (work / "exp/figures/frames_eval.png").is_file()

    history = json.loads((model / "history.json").read_text())
    assert min(epoch["dev_eer"] for epoch in history["epochs"]) == pytest.approx(measured["dev"]["range_eer"], abs=1e-3)
    utterances = scores_in(model / "scores/raw/eval.txt")
    for name, frames in kaldiio.load_ark(str(model / "scores/raw/eval.frames.ark")):
        lowest = min(frames[first : first + 15].mean() for first in range(len(frames) - 14))
        assert utterances.pop(name) == pytest.approx(lowest, abs=1e-4)
    assert not utterances


def test_detect_marks_the_altered_second_and_so_does_its_export(work, tmp_path):
    model = work / "exp/ssl_frames"
    passages = {"short": (1.5, 2.5), "call": (21.0, 22.0)}
    short = write_wav(tmp_path / "short.wav", altered(genuine(4, first=44), *passages["short"]) / 10)
    call = np.concatenate([np.zeros(3 * RATE), genuine(27, first=44)])
    files = [
        short,
        write_wav(tmp_path / "call.wav", altered(call, *passages["call"])),
        write_wav(tmp_path / "a.wav", call),
    ]
    options = "--json", f"--rttm={tmp_path}/found.rttm", f"--report={tmp_path}/page.html"
    answers = list(map(json.loads, run("spoofkit", "detect", *options, model, *files).stdout.splitlines()))
    assert [answer["decision"] for answer in answers] == ["spoof", "spoof", "bonafide"]
    lines = [line.split() for line in (tmp_path / "found.rttm").read_text().splitlines()]
    assert [(line[1], line[7]) for line in lines] == [("short", "spoof"), ("call", "spoof")]
    for line, answer in zip(lines, answers, strict=False):
        found = [float(line[3]), float(line[3]) + float(line[4])]
        assert found == pytest.approx(passages[line[1]], abs=0.25) and found == pytest.approx(answer["passages"][0])
    page = (tmp_path / "page.html").read_text()
    assert page.count("Part of this recording") == 2 and re.search(r"from 0:2[01]\.\d to 0:2[12]\.\d", page)

    export_model(model, tmp_path / "exported")
    exported = spoofkit.load(tmp_path / "exported").detect(files[1])
    assert exported.score == pytest.approx(answers[1]["score"], abs=1e-3)
    assert np.allclose(exported.passages, answers[1]["passages"], atol=0.03)


def test_whole_utterances_train_it_by_splicing(work, tmp_path):
    audio = {}
    for number in SETS["train"]:
        samples = np.resize(prompts()[number], 3 * RATE)
        audio[f"u{number:02}"] = write_wav(tmp_path / f"{number}.wav", spoofed(samples) if number % 2 else samples)
    labels = {name: "spoof" if int(name[1:]) % 2 else "bonafide" for name in audio}
    train = write_tables(tmp_path / "train", wav_scp=audio, utt2spk={name: name for name in audio}, utt2label=labels)
    words = (
        "local/train_nnet.py",
        "--base=ssl_frames",
        "--size=small",
        *TINY,
        train,
        work / "data/dev",
        tmp_path / "model",
    )
    assert "--augment-splice" in refusal(*words, "--augment-splice=0")
    assert "--speech-only" in refusal(*words, "--speech-only")
    assert "a score for each of the 100 frames" in refusal(*words, "--architecture=ssl_head")
    run(*words)
    history = json.loads((tmp_path / "model/history.json").read_text())
    assert min(epoch["dev_eer"] for epoch in history["epochs"]) < 0.15
