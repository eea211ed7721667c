"""Parquet with the audio inside, and Lhotse's cuts."""

import gzip
import io
import json

import numpy as np
import pyarrow
import pytest
import soundfile
from pyarrow import ipc, parquet

from helpers import RATE, labels, noise, prepared, run, write_tables, write_wav
from spoofkit.audio.reader import read_audio
from spoofkit.base.errors import SpoofkitError


def encoded(seed, seconds=0.2):
    soundfile.write(content := io.BytesIO(), noise(seconds, seed), RATE, "FLOAT", format="WAV")
    return content.getvalue()


def write_shard(path, rows, **features):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pyarrow.Table.from_pylist(rows, metadata={"huggingface": json.dumps({"info": {"features": features}})})
    parquet.write_table(table, path, row_group_size=2)
    return path


@pytest.mark.parametrize(
    "cell",
    [
        lambda n: {"bytes": encoded(n), "path": f"../../clip {n}.wav"},
        lambda n: {"bytes": encoded(n), "path": None},
        lambda n: {"array": noise(0.2, n).tolist(), "sampling_rate": RATE},
        encoded,
    ],
)
def test_the_hub_s_audio_and_class_names(tmp_path, cell):
    rows = [{"audio": cell(n), "label": n % 2} for n in range(5)]
    write_shard(tmp_path / "c/data/test-00000-of-00001.parquet", rows, label={"names": ["fake", "real"]})
    write_shard(tmp_path / "c/data/train-00000-of-00001.parquet", rows[:2], label={"names": ["fake", "real"]})
    data = prepared(tmp_path / "c", tmp_path / "data", test_set="x")["x"]
    assert labels(data) == "sbsbs" and len(list(tmp_path.rglob("*.wav"))) == 5
    for n, source in enumerate(data.audio().values()):
        np.testing.assert_array_equal(read_audio(source, RATE), noise(0.2, n))


def test_echofake(tmp_path):
    kinds = ("bonafide", "fake", "replay_bonafide", "replay_fake")
    for number, name in enumerate(("train", "dev", "closed_set_eval", "open_set_eval")):
        rows = [
            {"utt_id": f"u{n}", "path": {"bytes": encoded(9 * number + n, 0.04 if n > 3 else 0.2), "path": "a.mp3"}}
            | {"label": kinds[n % 4], "source_speaker_id": name, "synthesis_details": {"model": None}}
            for n in range(4 + (name == "train"))
        ]
        write_shard(tmp_path / f"c/data/{name}-00000-of-00001.parquet", rows)
    sets = prepared(tmp_path / "c", tmp_path / "data", "echofake")
    assert {name: labels(data) for name, data in sets.items() if name != "eval"} == dict.fromkeys(
        ("train", "dev", "eval_closed_set", "eval_open_set"), "bsss"
    )
    assert (tmp_path / "data/train/missing").read_text() == "u4\n" and sets["dev"].talkers() == ["dev"] * 4
    assert (
        labels(prepared(tmp_path / "c", tmp_path / "data", "echofake", labels="replay_bonafide=real")["dev"]) == "bsbs"
    )

    write_tables(tmp_path, scores=dict(zip(sets["eval_open_set"].utterances, (3, 0, 1, 2), strict=True)))
    key = tmp_path / "c/data/open_set_eval-00000-of-00001.parquet"
    said = run("local/compute_metrics.py", "--json", "--bonafide-label=bonafide", tmp_path / "scores", key).stdout
    assert json.loads(said)["eer"] == 0


def test_the_hubs_partial_folders_keep_their_split(tmp_path):
    for number, (name, count) in enumerate({"partial-train": 6, "partial-validation": 4, "partial-test": 2}.items()):
        rows = [{"audio": encoded(9 * number + n), "label": ("real", "fake")[n % 2]} for n in range(count)]
        write_shard(tmp_path / f"c/default/{name}/0000.parquet", rows)
    sets = prepared(tmp_path / "c", tmp_path / "data")
    assert {name: labels(data) for name, data in sets.items()} == {"train": "bsbsbs", "dev": "bsbs", "eval": "bs"}


def test_an_arrow_folder_from_save_to_disk(tmp_path):
    rows = [{"audio": {"bytes": encoded(n), "path": f"{n}.wav"}, "label": n % 2} for n in range(3)]
    described = json.dumps({"info": {"features": {"label": {"names": ["fake", "real"]}}}})
    table = pyarrow.Table.from_pylist(rows, metadata={"huggingface": described})
    (tmp_path / "c/test").mkdir(parents=True)
    (tmp_path / "c/test/state.json").write_text('{"_data_files": [{"filename": "data-00000-of-00001.arrow"}]}')
    with ipc.new_stream(tmp_path / "c/test/data-00000-of-00001.arrow", table.schema) as stream:
        stream.write_table(table)
    data = prepared(tmp_path / "c", tmp_path / "data", test_set="x")["x"]
    assert labels(data) == "sbs"
    np.testing.assert_array_equal(read_audio(list(data.audio().values())[2], RATE), noise(0.2, 2))


def test_lhotses_recordings_with_their_supervisions(tmp_path):
    source = {"type": "file", "channels": [0], "source": str(write_wav(tmp_path / "elsewhere/a.wav", noise(2)))}
    recordings = [{"id": "a", "sources": [source], "sampling_rate": RATE, "num_samples": 2 * RATE, "duration": 2.0}]
    supervisions = [
        {"id": f"a{n}", "recording_id": "a", "start": n, "duration": 1, "speaker": "ann", "custom": {"label": label}}
        for n, label in enumerate(["bonafide", "spoof"])
    ]
    (tmp_path / "c").mkdir()
    for name, records in {"recordings": recordings, "supervisions": supervisions}.items():
        (tmp_path / f"c/x_{name}_test.jsonl.gz").write_bytes(
            gzip.compress("\n".join(map(json.dumps, records)).encode())
        )
    data = prepared(tmp_path / "c", tmp_path / "data", test_set="x")["x"]
    assert labels(data) == "bs"
    np.testing.assert_allclose(read_audio(list(data.audio().values())[1], RATE), noise(2)[RATE:], atol=1e-4)


def test_a_changed_shard_is_read_again_and_a_cut_one_is_refused(tmp_path):
    for count in (2, 3):
        shard = write_shard(tmp_path / "a.parquet", [{"audio": encoded(n), "label": "fake"} for n in range(count)])
        assert labels(prepared(shard, tmp_path / "data", test_set="x")["x"]) == "s" * count
    shard.write_bytes(shard.read_bytes()[:-99])
    with pytest.raises(SpoofkitError, match="a.parquet is not a whole Parquet file"):
        prepared(shard, tmp_path / "data")


def cut(name, audio, start, duration, *parts, channel=0, kind="file"):
    source = {"type": kind, "channels": [0, 1], "source": str(audio)}
    supervisions = [
        {"id": f"{name}-{n}", "start": begin, "duration": length, "speaker": "ann", "custom": {"label": label}}
        for n, (begin, length, label) in enumerate(parts)
    ]
    recording = {"id": "r", "sources": [source], "sampling_rate": RATE, "duration": 2.0}
    fields = {"start": start, "duration": duration, "channel": channel, "supervisions": supervisions}
    return {"id": name, **fields, "recording": recording, "type": "MonoCut"}


@pytest.mark.parametrize("name", ["cuts.jsonl", "cuts_test.jsonl.gz", "cuts.json.gz"])
@pytest.mark.parametrize("by_folder", [False, True])
def test_cuts_keep_their_ids_stretches_and_channels(tmp_path, name, by_folder):
    both = np.column_stack([noise(2, 0), noise(2, 1)])
    audio = write_wav(tmp_path / "call.wav", both, subtype="FLOAT")
    cuts = [
        cut("a", audio, 0, 2, (0, 2, "real"), channel=1),
        cut("b", audio, 0.5, 1, (-1, 1.5, "real"), (0.5, 0.5, "fake")),
    ]
    text = ("".join(json.dumps(each) + "\n" for each in cuts) if "jsonl" in name else json.dumps(cuts)).encode()
    (path := tmp_path / "manifests" / name).parent.mkdir()
    path.write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    data = prepared(path.parent if by_folder else path, tmp_path / "data", test_set="x")["x"]
    assert data.table("utt2label") == {"a": "bonafide", "b-0": "bonafide", "b-1": "spoof"} and set(data.talkers()) == {
        "ann"
    }
    for source, expected in zip(
        data.audio().values(), (both[:, 1], both[8000:16000, 0], both[16000:24000, 0]), strict=True
    ):
        np.testing.assert_array_equal(read_audio(source, RATE), expected)


def test_a_manifest_runs_no_command(tmp_path):
    (tmp_path / "cuts.jsonl").write_text(
        json.dumps(cut("a", f"touch {tmp_path}/ran", 0, 2, (0, 2, "real"), kind="command"))
    )
    with pytest.raises(SpoofkitError, match="cuts.jsonl line 1: the cut a is not a plain segment"):
        prepared(tmp_path / "cuts.jsonl", tmp_path / "data")
    assert not (tmp_path / "ran").exists()
