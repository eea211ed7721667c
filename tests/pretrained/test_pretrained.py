"""Released models: their authors' scores, fetching them, and joining them."""

import csv
import json
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import torch

import spoofkit
from helpers import noise, refusal, run, scores_in, start, write_tables, write_wav
from speech import genuine
from spoofkit.models.model import load_model
from spoofkit.pretrained.cache import ensure_cached
from spoofkit.pretrained.names import locate
from spoofkit.pretrained.table import PRETRAINED

AUTHORS = {
    "afn_2017": ("afn", lambda row: float(row["logit"])),
    "lcnn_2021pa": ("lcnn2021", lambda row: float(row["score"])),
    "rawnet_lrpd": ("lrpd", lambda row: float(row["bonafide"]) - float(row["spoof"])),
}


@pytest.fixture
def mirrored(mirror, monkeypatch):
    for name, value in mirror.items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def server(tmp_path):
    """Serves tmp_path/served on the loopback address."""
    (tmp_path / "served").mkdir()
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as serving:
        threading.Thread(target=serving.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{serving.server_port}"
        serving.shutdown()


@pytest.mark.parametrize("name", AUTHORS)
@pytest.mark.slow
def test_a_file_under_any_name_gives_its_authors_scores(shared, tmp_path, name):
    folder, score = AUTHORS[name]
    with open(shared / "reference" / folder / "scores.tsv") as table:
        expected = {row["utterance"]: score(row) for row in list(csv.DictReader(table, delimiter="\t"))[1::3]}
    audio = {key: next(shared.glob(f"data/PA/*/flac/{key}.flac")) for key in expected}
    data = write_tables(tmp_path / "data", wav_scp=audio, utt2spk={key: key for key in audio})
    (tmp_path / "weights").symlink_to(shared / "reference" / folder / PRETRAINED[name].file)
    run("spoofkit", "import", tmp_path / "weights", tmp_path / "model")
    run("local/score.py", "--raw", tmp_path / "model", data, tmp_path / "scores")
    assert scores_in(tmp_path / "scores") == pytest.approx(expected, abs=1e-4)


def test_the_attentive_network_gives_the_authors_heatmap(shared, mirrored):
    rows, frames = np.ogrid[:257, :1091]
    hashed = (7919 * rows**2 + 104729 * frames + 31 * rows * frames + 12345) % 1009 / 1009
    matrix = 0.5 + 0.15 * np.sin(0.05 * rows + 0.02 * frames) * np.cos(0.11 * frames) + 0.2 * (hashed - 0.5)
    heatmap = load_model(locate("pretrained:afn_2017")).backend.attention([matrix.T.astype(np.float32)])[1]
    np.testing.assert_allclose(heatmap[::8, ::10], np.load(shared / "reference/afn/formula.heatmap.npy"), atol=1e-4)


@pytest.mark.slow
def test_two_processes_fetch_at_once_and_later_ones_need_no_server(shared, server, tmp_path):
    (tmp_path / "served/model.ckpt").symlink_to(shared / "reference/lrpd/model.ckpt")
    variables = {"SPOOFKIT_MIRROR": server, "SPOOFKIT_CACHE": str(tmp_path / "cache")}
    words = "spoofkit", "detect", "pretrained:rawnet_lrpd", write_wav(tmp_path / "call.wav")
    both = [start(*words, env=variables) for _ in range(2)]
    assert [(process.communicate(), process.returncode)[1] for process in both] == [0, 0]
    (tmp_path / "served/model.ckpt").unlink()
    assert "for replayed speech, not for synthetic speech" in run(*words, env=variables).stdout
    assert [path.name for path in (tmp_path / "cache").iterdir()] == ["rawnet_lrpd"]


@pytest.mark.parametrize(("content", "cause"), [(None, "not found"), (b"<html>", "not the published file")])
def test_a_failed_or_wrong_download_leaves_nothing(server, tmp_path, content, cause):
    if content:
        (tmp_path / "served/AASIST.pth").write_bytes(content)
    variables = {"SPOOFKIT_MIRROR": server, "SPOOFKIT_CACHE": str(tmp_path / "cache")}
    said = refusal("spoofkit", "detect", "pretrained:aasist", "a.wav", env=variables)
    assert cause in said and PRETRAINED["aasist"].address in said and "spoofkit import" in said
    assert [path.name for path in (tmp_path / "cache").rglob("*") if path.is_file()] == [".lock"]


def test_a_file_is_taken_out_of_its_archive(shared, server, tmp_path, monkeypatch):
    model = PRETRAINED["lcnn_2021pa"]
    with zipfile.ZipFile(tmp_path / "served/a.zip", "w") as archive:
        archive.writestr("README", "first")
        archive.write(shared / "reference/lcnn2021" / model.file, "inner/trained_network.pt")
    monkeypatch.setitem(PRETRAINED, "lcnn_2021pa", model._replace(url=f"{server}/a.zip"))
    monkeypatch.delenv("SPOOFKIT_MIRROR")
    ensure_cached("lcnn_2021pa", tmp_path / "model")
    assert json.loads((tmp_path / "model/model.json").read_text())["imported_sha256"] == model.sha256


def test_the_list_and_a_misspelt_name():
    listed = run("spoofkit", "models").stdout
    assert all(f"pretrained:{name}\n" in listed for name in PRETRAINED) and listed.count("non-commercial") == 16
    assert "Did you mean rawnet_lrpd" in refusal("spoofkit", "detect", "pretrained:rawnet_lrp", "a.wav")


def test_all_passes_only_what_every_member_passes_and_says_who_did_not(tiny_run, mirror, mirrored, tmp_path):
    members = {"gmm": tiny_run / "exp/gmm", "rawnet_lrpd": "pretrained:rawnet_lrpd"}
    run("spoofkit", "fuse", *members.values(), tmp_path / "both", env=mirror)
    both, alone = spoofkit.load(tmp_path / "both"), {name: spoofkit.load(model) for name, model in members.items()}
    seen = set()
    for file in tiny_run.glob("data/mini_audio/eval*/*.wav"):
        found, rejecting = (
            both.detect(file),
            tuple(n for n, each in alone.items() if each.detect(file).decision == "spoof"),
        )
        assert found.rejected_by == rejecting and (found.decision == "spoof") == bool(rejecting)
        seen.add(rejecting)
    assert len(seen) > 1


def classifier(kind, folder, labels):
    transformers = pytest.importorskip("transformers")
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
    extractor = transformers.Wav2Vec2FeatureExtractor(do_normalize=kind != "hubert")
    if kind == "whisper":
        sizes = {"d_model": 12, "encoder_layers": 1, "encoder_attention_heads": 2, "encoder_ffn_dim": 8}
        extractor = transformers.WhisperFeatureExtractor()
    elif kind == "audio-spectrogram-transformer":
        sizes |= {"max_length": 200, "num_mel_bins": 32}
        extractor = transformers.ASTFeatureExtractor(max_length=200, num_mel_bins=32)
    else:
        sizes["conv_dim"] = [8] * 7
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, id2label=dict(enumerate(labels)), initializer_range=0.3, **sizes)
    model = transformers.AutoModelForAudioClassification.from_config(config).eval()
    model.save_pretrained(folder)
    extractor.save_pretrained(folder)
    return lambda samples: model(**extractor(samples, sampling_rate=16000, return_tensors="pt")).logits[0].detach()


@pytest.mark.parametrize("kind", ["wav2vec2", "wavlm", "hubert", "whisper", "audio-spectrogram-transformer"])
def test_a_hugging_face_classifier_gives_transformers_own_output(tmp_path, kind):
    from spoofkit.pretrained.classifiers import import_classifier

    logits = classifier(kind, tmp_path / "theirs", ["FAKE", "real"])
    import_classifier(str(tmp_path / "theirs"), tmp_path / "ours", "", "synthetic")
    detector, spoof, bonafide = spoofkit.load(tmp_path / "ours"), *logits(noise(1.5))
    assert detector.detect(noise(1.5), rate=16000).score == pytest.approx(float(bonafide - spoof), abs=1e-4)
    endings = (np.append(genuine(5), genuine(2.5, first=40) / scale) for scale in (1, 5))
    same, other = (detector.detect(samples, rate=16000).score for samples in endings)
    assert same != other


@pytest.mark.slow
def test_labels_that_do_not_say_are_asked_for_and_remote_code_is_refused(tmp_path):
    logits = classifier("wav2vec2", tmp_path / "theirs", ["LABEL_0", "LABEL_1"])
    words = "local/import_model.py", tmp_path / "theirs", tmp_path / "ours"
    assert "--bonafide-label='LABEL_0' or" in refusal(*words)
    run(*words, "--bonafide-label=LABEL_0")
    bonafide, spoof = logits(noise())
    assert spoofkit.load(tmp_path / "ours").detect(noise(), rate=16000).score == pytest.approx(
        float(bonafide - spoof), abs=1e-4
    )

    (tmp_path / "theirs/own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    config = json.loads((tmp_path / "theirs/config.json").read_text())
    config["auto_map"] = {"AutoConfig": "own.Config", "AutoModelForAudioClassification": "own.Model"}
    (tmp_path / "theirs/config.json").write_text(json.dumps(config))
    assert "never run" in refusal(*words[:2], tmp_path / "other") and not (tmp_path / "ran").exists()
