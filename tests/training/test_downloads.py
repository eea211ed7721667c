"""Downloads from a server of the test's own, and the default model."""

import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import spoofkit
from frozen import FORMAT_2
from helpers import noise, run
from spoofkit.systems.pretrained_table import PRETRAINED
from spoofkit.training import fetching
from spoofkit.training.fetching import fetch_weights

CONTENT = noise(20).tobytes()
ROW = PRETRAINED["spectra_aasist"]._replace(sha256=hashlib.sha256(CONTENT).hexdigest(), megabytes=len(CONTENT) / 1e6)


class Handler(BaseHTTPRequestHandler):
    """Answers as the Hub does, and sends no more of each reply than the next of the server's `allowances`."""

    def do_HEAD(self):
        start = int(self.headers.get("Range", "bytes=0-")[len("bytes=") : -1])
        self.server.asked.append((self.command, self.path, start))
        self.send_response(206 if start else 200)
        headers = {"Content-Length": len(CONTENT) - start, "ETag": ROW.sha256, "X-Repo-Commit": ROW.revision}
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        return start

    def do_GET(self):
        start = self.do_HEAD()
        self.wfile.write(CONTENT[start:][: next(self.server.allowances, None)])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setitem(PRETRAINED, "own", ROW)
    monkeypatch.setattr(fetching, "_PAUSES_SECONDS", (0.001,) * 2)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as serving:
        serving.asked = []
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


def test_without_a_mirror_the_hubs_client_asks_for_the_pinned_revision(server, tmp_path):
    program = (
        "import pathlib, sys; from spoofkit.training import fetching; rows = fetching.PRETRAINED; "
        "rows['own'] = rows['spectra_aasist']._replace(sha256=sys.argv[1]); "
        "print(fetching.fetch_weights('own', pathlib.Path('download')))"
    )
    variables = {
        "SPOOFKIT_MIRROR": "",
        "HF_ENDPOINT": server.url,
        "HF_HOME": str(tmp_path / "hub"),
        "HF_HUB_OFFLINE": "0",
    }
    fetched = run("python3", "-c", program, ROW.sha256, cwd=tmp_path, env=variables).stdout.strip()
    assert (tmp_path / fetched).read_bytes() == CONTENT
    assert ("GET", f"/lab260/Spectra-AASIST/resolve/{ROW.revision}/model.safetensors", 0) in server.asked
    assert [path for path in tmp_path.rglob("*") if path.stat().st_size == len(CONTENT)] == [tmp_path / fetched]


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

    assert "synthetic: " in run("spoofkit", "detect", call, env=variables).stdout
    assert str(tmp_path) not in json.dumps(detection.as_dict())
    run("local/copy_model.py", "pretrained:default", tmp_path / "copy", env=variables)
    (tmp_path / "cache").rename(tmp_path / "gone")
    assert spoofkit.load(tmp_path / "copy").detect(call).score == detection.score
