"""Downloads from a server of the test's own, and the default model."""

import hashlib
import json
import re
import shutil
import ssl
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from huggingface_hub import constants

import spoofkit
from frozen import FORMAT_2
from helpers import noise, run
from spoofkit.base import download
from spoofkit.pretrained import importing
from spoofkit.pretrained.cache import ensure_cached
from spoofkit.pretrained.fetching import fetch_weights
from spoofkit.pretrained.table import PRETRAINED

CONTENT = noise(20).tobytes()
ROW = PRETRAINED["spectra_aasist"]._replace(sha256=hashlib.sha256(CONTENT).hexdigest(), megabytes=len(CONTENT) / 1e6)


class Handler(BaseHTTPRequestHandler):
    """Answers as the Hub does, and sends no more of each reply than the next of the server's `allowances`."""

    def do_GET(self):
        server = self.server
        start = int(self.headers.get("Range", "bytes=0-")[len("bytes=") : -1])
        start *= self.headers.get("If-Range", server.etag) == server.etag
        server.asked.append((self.headers, self.path, start))
        self.send_response(server.status or (206 if start else 200))
        self.send_header("Content-Length", len(CONTENT) - start)
        self.send_header("ETag", server.etag)
        self.end_headers()
        self.wfile.write(CONTENT[start:][: next(server.allowances, None)])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setitem(PRETRAINED, "own", ROW)
    monkeypatch.setattr(download, "_PAUSES_SECONDS", (0.001,) * 2)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as serving:
        serving.asked = []
        serving.status = None
        serving.etag = '"first"'
        serving.allowances = iter(())
        serving.url = f"http://127.0.0.1:{serving.server_port}"
        monkeypatch.setenv("SPOOFKIT_MIRROR", serving.url)
        threading.Thread(target=serving.serve_forever, args=(0.01,), daemon=True).start()
        yield serving
        serving.shutdown()


def test_a_cut_transfer_is_resumed_in_the_same_run_or_the_next(server, tmp_path):
    block = 1 << 16
    server.allowances = iter([block, block, 0, 0, 0])
    with pytest.raises(spoofkit.SpoofkitError, match="was cut after 0.1 of 1.28 MB. Run the same command again"):
        fetch_weights("own", tmp_path / "download")
    assert fetch_weights("own", tmp_path / "download").read_bytes() == CONTENT
    assert [start for _, _, start in server.asked][:3] == [0, block, 2 * block] and server.asked[-1][2] == 2 * block
    assert {path for _, path, _ in server.asked} == {"/lab260/Spectra-AASIST/model.safetensors"}


@pytest.fixture
def hub(server, monkeypatch, tmp_path):
    """The server stands for the Hub, and there is no mirror."""
    monkeypatch.setenv("SPOOFKIT_MIRROR", "")
    monkeypatch.setenv("HF_TOKEN", "hf_mine")
    template = server.url + "/{repo_id}/resolve/{revision}/{filename}"
    changes = {"HUGGINGFACE_CO_URL_TEMPLATE": template, "HF_HUB_CACHE": str(tmp_path / "hub"), "HF_HUB_OFFLINE": False}
    for name, value in changes.items():
        monkeypatch.setattr(constants, name, value)
    return server


def test_the_hubs_file_is_resumed_at_its_pinned_revision_unless_it_has_changed(hub, tmp_path):
    for etag, resumed_at in (('"first"', 1 << 16), ('"second"', 0)):
        hub.allowances = iter([1 << 16, 0, 0])
        hub.etag = '"first"'
        with pytest.raises(spoofkit.SpoofkitError, match="again to resume it"):
            fetch_weights("own", tmp_path / etag)
        hub.etag = etag
        assert fetch_weights("own", tmp_path / etag).read_bytes() == CONTENT
        headers, path, start = hub.asked[-1]
        assert (path, start) == (f"/lab260/Spectra-AASIST/resolve/{ROW.revision}/model.safetensors", resumed_at)
    assert headers["Authorization"] == "Bearer hf_mine" and "torch" not in headers["User-Agent"]


def test_the_hubs_cache_is_looked_in_first_and_each_fault_keeps_its_cause(hub, tmp_path, monkeypatch):
    hub.status = 403
    with pytest.raises(spoofkit.SpoofkitError, match="answers 403, forbidden. Check your token"):
        fetch_weights("own", tmp_path / "download")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(spoofkit.SpoofkitError, match="offline mode is on"):
        fetch_weights("own", tmp_path / "download")
    cached = tmp_path / f"hub/models--lab260--Spectra-AASIST/snapshots/{ROW.revision}/model.safetensors"
    cached.parent.mkdir(parents=True)
    cached.write_bytes(CONTENT)
    assert fetch_weights("own", tmp_path / "download") == cached and len(hub.asked) == 1


def test_a_bad_certificate_is_named(server, tmp_path, monkeypatch):
    words = "req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout key -out certificate"
    if not shutil.which("openssl"):
        pytest.skip("needs openssl, to make a certificate")
    run("openssl", *words.split(), cwd=tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "certificate", tmp_path / "key")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    monkeypatch.setenv("SPOOFKIT_MIRROR", server.url.replace("http", "https"))
    with pytest.raises(spoofkit.SpoofkitError, match="certificate is not trusted"):
        fetch_weights("own", tmp_path / "download")


@pytest.mark.parametrize(("password", "status"), [("s3cret", 403), ("s3cret", 503), ("s3/cret", None)])
def test_a_mirrors_password_is_sent_and_never_shown(server, tmp_path, monkeypatch, caplog, password, status):
    server.status = status
    monkeypatch.setenv("SPOOFKIT_MIRROR", server.url.replace("//", f"//anna:{password}@"))
    with caplog.at_level("INFO", "spoofkit"), pytest.raises(spoofkit.SpoofkitError) as refused:
        fetch_weights("own", tmp_path / "download")
    shown = caplog.text + "".join(traceback.format_exception(refused.value))
    assert "***@127.0.0.1" in caplog.text and "cret" not in shown
    assert not status or server.asked[0][0]["Authorization"] == "Basic YW5uYTpzM2NyZXQ="


def test_a_finished_download_outlives_an_interrupted_import(server, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(importing, "import_weights", interrupt)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            ensure_cached("own", tmp_path / "own")
    assert len(server.asked) == 1


def test_a_file_without_a_checksum_must_have_the_rows_size_and_shapes(shared, tmp_path, monkeypatch):
    row = PRETRAINED["antideepfake_xlsr_2b"]
    file = tmp_path / row.hub_repo / row.file
    file.parent.mkdir(parents=True)
    shutil.copy(shared / "reference/ssl-detectors/oracle/antideepfake_xlsr/model.safetensors", file)
    monkeypatch.setenv("SPOOFKIT_MIRROR", str(tmp_path))
    of_its_size = row._replace(megabytes=file.stat().st_size / 1e6)
    monkeypatch.setitem(PRETRAINED, "own", of_its_size._replace(settings={}))
    ensure_cached("own", tmp_path / "own")  # as an earlier release cached it, unchecked
    for own, cause in ((row, "which has 8.65 GB"), (of_its_size, r"its wav2vec-layers is \d, not 48")):
        monkeypatch.setitem(PRETRAINED, "own", own)
        with pytest.raises(spoofkit.SpoofkitError, match=cause):
            ensure_cached("own", tmp_path / "own")


def test_a_models_worst_published_figure_is_shown_beside_its_best():
    listing = run("spoofkit", "models").stdout
    assert "1.91 % on In-the-Wild at best, and 33.36 % on Deepfake-Eval-2024 at worst" in listing
    assert "passed 67.5 % of the fakes and called 8.0 %" in listing and "above -1.140625" in listing


def test_telemetry_is_off_unless_the_user_has_set_it():
    program = "import os, spoofkit; print(os.environ['ORT_DISABLE_TELEMETRY'], os.environ['HF_HUB_DISABLE_TELEMETRY'])"
    unset = "env", "-u", "ORT_DISABLE_TELEMETRY", "-u", "HF_HUB_DISABLE_TELEMETRY"
    assert run(*unset, "python3", "-c", program).stdout == "1 1\n"
    assert run(*unset, "HF_HUB_DISABLE_TELEMETRY=0", "python3", "-c", program).stdout == "1 0\n"


@pytest.mark.slow
def test_the_default_gives_two_findings_and_stores_each_members_weights_once(shared, mirror, tmp_path, monkeypatch):
    stand_in = shared / "reference/ssl-detectors/oracle/spectra_aasist/model.safetensors"
    (tmp_path / "mirror/lab260/Spectra-AASIST").mkdir(parents=True)
    (tmp_path / "mirror/lab260/Spectra-AASIST/model.safetensors").symlink_to(stand_in)
    (tmp_path / "mirror/model.ckpt").symlink_to(shared / "reference/lrpd/model.ckpt")
    variables = {"SPOOFKIT_MIRROR": str(tmp_path / "mirror"), "SPOOFKIT_CACHE": str(tmp_path / "cache")}
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(
        PRETRAINED, "spectra_aasist", ROW._replace(sha256=hashlib.sha256(stand_in.read_bytes()).hexdigest())
    )

    call = FORMAT_2 / "live.flac"
    detection = spoofkit.load().detect(call)
    for attack, name in {"synthetic": "spectra_aasist", "replay": "rawnet_lrpd"}.items():
        alone = spoofkit.load(f"pretrained:{name}").detect(call)
        assert detection.findings[attack] == {"score": pytest.approx(alone.score), "decision": alone.decision}
    assert detection.score == min(finding["score"] for finding in detection.findings.values())
    assert len(list(tmp_path.glob("cache/**/weights.safetensors"))) == 2

    assert "synthetic: " in run("spoofkit", "detect", f"--report={tmp_path}/page.html", call, env=variables).stdout
    assert re.search("from 1.5 % .* at best to 14.2 % .* at worst", (tmp_path / "page.html").read_text())
    assert str(tmp_path) not in json.dumps(detection.as_dict())
    run("local/copy_model.py", "pretrained:default", tmp_path / "copy", env=variables)
    (tmp_path / "cache").rename(tmp_path / "gone")
    assert spoofkit.load(tmp_path / "copy").detect(call).score == detection.score
