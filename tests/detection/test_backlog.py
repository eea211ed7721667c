"""`detect --files-from` and `--output`."""

import csv
import json
import signal
import subprocess

import pytest

from frozen import FORMAT_2
from helpers import ROOT, refusal, run, wait_until
from spoofkit.kaldi.datadir import DataDir

pytestmark = pytest.mark.slow


@pytest.fixture
def listed(tiny_run, tmp_path):
    """A list of 60 recordings, one of them twice, and of a file that is missing."""
    sources = list(DataDir(tiny_run / "data/train").audio().values())
    names = [tmp_path / f"call {number}.wav" for number in range(60)]
    for number, name in enumerate(names):
        name.symlink_to(sources[number % len(sources)].location)
    lines = [tmp_path / "gone.wav", *names, names[0]]
    (tmp_path / "list.txt").write_text("".join(f"{line}\r\n" for line in lines), encoding="utf-8-sig")
    return "local/detect.py", tiny_run / "exp/gmm", f"--files-from={tmp_path}/list.txt", "--nj=1"


def test_a_run_that_is_killed_or_cut_short_ends_as_an_undisturbed_one(listed, tmp_path):
    whole, resumed = tmp_path / "whole.csv", tmp_path / "resumed.csv"
    assert run(*listed, f"--output={whole}", check=False).returncode == 1
    with open(whole) as stream:
        assert [row["outcome"] == "unreadable" for row in csv.DictReader(stream)] == [True] + [False] * 60

    with subprocess.Popen([*map(str, listed), f"--output={resumed}"], cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: resumed.exists() and resumed.read_text().count("\n") > 5, 60)
        process.send_signal(signal.SIGKILL)
    resumed.write_bytes(resumed.read_bytes()[:-7])  # as when the disk fills up within a row
    for _ in range(2):
        done = run(*listed, f"--output={resumed}", check=False)
        assert done.returncode == 1 and "recordings already" in done.stderr
        assert resumed.read_bytes() == whole.read_bytes()


def test_a_file_of_another_model_other_options_or_another_hand_is_left_alone(listed, tmp_path):
    program, model, *options = listed
    output = tmp_path / "answers.jsonl"
    options.append(f"--output={output}")
    run(program, model, *options, check=False)
    written = output.read_text()
    assert "another model" in refusal(program, FORMAT_2 / "channel_svm", *options)
    assert "another --threshold" in refusal(program, model, *options, "--threshold=1")
    assert output.read_text() == written
    output.write_text(edited := written.replace("unreadable", "looked at"))
    assert "has been changed" in refusal(program, model, *options) and output.read_text() == edited
    (tmp_path / "mine.csv").write_text("my notes")
    assert "no record" in refusal(*listed, f"--output={tmp_path}/mine.csv")
    assert (tmp_path / "mine.csv").read_text() == "my notes"


def test_the_rows_of_a_wav_scp_have_its_ids(tiny_run, tmp_path):
    (first, source), (second, other) = list(DataDir(tiny_run / "data/dev").audio().items())[:2]
    (tmp_path / "wav.scp").write_text(f"{first} {source.location}\n{second} cat {other.location} |\n")
    words = "local/detect.py", "--json", tiny_run / "exp/gmm"
    by_id, by_name = (
        list(map(json.loads, run(*words, *files).stdout.splitlines()))
        for files in ([f"--files-from={tmp_path}/wav.scp"], [source.location, other.location])
    )
    assert [row["file"] for row in by_id] == [first, second]
    assert [row["score"] for row in by_id] == [row["score"] for row in by_name]
    (tmp_path / "wav.scp").rename(tmp_path / "list.txt")
    assert ".scp" in refusal(*words, f"--files-from={tmp_path}/list.txt")
