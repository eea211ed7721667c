"""A recording that changes is noticed, however it is named and whatever its date."""

import os
import time

import pytest

from helpers import noise, write_tables, write_wav
from spoofkit.jobs.digests import script_digest


@pytest.mark.parametrize(
    "entry",
    [
        "#/a.wav",
        'cat "#/a.wav" |',
        "cat <'#/a.wav' |",
        "decode --input='#/a.wav' |",
        "cd '#' && cat a.wav |",
        "cat '#'/a.* |",
        "bash -c \"cat '#/a.wav'\" |",
    ],
)
def test_other_content_of_the_same_size_and_date(tmp_path, entry):
    file = write_wav(tmp_path / "my audio/a.wav", noise(seed=1))
    script = write_tables(tmp_path / "data", wav_scp={"u": entry.replace("#", str(file.parent))}) / "wav.scp"
    digests = []
    for seed in (1, 1, 2):
        time.sleep(0.02)  # the file system's clock must tick
        write_wav(file, noise(seed=seed))
        os.utime(file, (0, 0))
        digests.append(script_digest(script))
    assert digests[0] == digests[1] != digests[2]
