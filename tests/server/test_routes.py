"""The routes, against a real server on the loopback."""

import base64
import hashlib
import http.client
import http.server
import io
import json
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile

import spoofkit
from examples import blocks
from frozen import FORMAT_2
from helpers import RATE, ROOT, noise, refusal, run, wait_until
from serving import counts_in_metrics_and_log, serving

pytestmark = pytest.mark.xdist_group("server")
MODEL = FORMAT_2.with_name("format1")
LIVE = (FORMAT_2 / "live.flac").read_bytes()
SAMPLES = spoofkit.audio.read(FORMAT_2 / "live.flac")
FORM_TYPE = "multipart/form-data; boundary=edge"
FORM = {"Content_Type": FORM_TYPE}


def form(content, field="file"):
    head = f'--edge\r\nContent-Disposition: form-data; name="{field}"; filename="call.flac"\r\n\r\n'
    return head.encode() + content + b"\r\n--edge--\r\n"


def saved(samples, format="WAV", subtype=None):
    content = io.BytesIO()
    soundfile.write(content, samples, RATE, subtype, format=format)
    return content.getvalue()


def raw(seconds):
    return (np.resize(SAMPLES, seconds * RATE) * 32767).astype("<i2").tobytes()


def chunk(content):
    return b"%x\r\n%s\r\n" % (len(content), content)


def status_and_code(connection):
    reply = connection.getresponse()
    return reply.status, json.loads(reply.read())["code"]


@pytest.fixture(scope="module")
def server():
    with serving("--max-mb=1", "--max-seconds=20", MODEL) as server:
        yield server


def test_a_body_and_a_form_get_the_answer_of_the_command(server):
    expected = json.loads(run("spoofkit", "detect", "--json", "--prior=0.9", MODEL, FORMAT_2 / "live.flac").stdout)
    assert expected["audio_sha256"] == hashlib.sha256(LIVE).hexdigest()
    for body, headers in ((LIVE, {}), (form(LIVE), FORM), (iter([LIVE[:99], LIVE[99:]]), {})):
        status, answer = server.ask("/detect?prior=0.9", body, **headers)
        assert status == 200 and answer["score"] == pytest.approx(expected["score"], abs=1e-6)
        for name in set(expected) - {"file", "warnings", "score", "probability", "findings"}:
            assert answer[name] == expected[name]
    assert server.ask("/health")[1]["model_sha256"] == expected["model_sha256"]
    assert set(server.ask("/openapi.json")[1]["paths"]) == {"/", "/detect", "/scan", "/health", "/metrics"}


def test_clients_at_once_get_the_serial_answers(server):
    bodies = [saved(SAMPLES[200 * number :]) for number in range(12)]
    serial = [server.ask("/detect", body)[1] for body in bodies]
    with ThreadPoolExecutor(12) as pool:
        at_once = list(pool.map(lambda body: server.ask("/detect", body)[1], bodies))
    for alone, shared in zip(serial, at_once, strict=True):  # what a shared batch promises
        assert shared["score"] == pytest.approx(alone["score"], abs=1e-4)
        assert all(shared[name] == alone[name] for name in ("outcome", "warnings", "audio_sha256"))
    assert np.diff(sorted(answer["score"] for answer in serial)).min() > 2e-4


def test_a_scan_answers_before_the_upload_has_ended(server):
    connection = server.begin("/scan?format=s16le&rate=16000", Transfer_Encoding="chunked")
    content = raw(14)
    connection.send(chunk(content[: 16 * RATE]))
    reply = connection.getresponse()
    lines = [reply.readline()]
    connection.sock.sendall(chunk(content[16 * RATE :]) + chunk(b""))
    answers = [json.loads(line) for line in lines + reply.readlines()]
    expected = list(spoofkit.load(MODEL).scan(bytearray(content), format="s16le", rate=RATE, verdict=True))
    assert [answer["score"] for answer in answers] == pytest.approx([each.score for each in expected], abs=1e-6)
    assert answers[0]["start"] == 0 and "passages" in answers[-1]
    assert all("outcome" in answer["so_far"] for answer in answers[:-1])
    assert answers[-2]["so_far"]["score"] == answers[-1]["score"]


@pytest.mark.parametrize("route", ["/detect", "/scan"])
@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"", "not_audio"),
        (b"no audio at all " * 99, "not_audio"),
        (str(FORMAT_2 / "live.flac").encode(), "not_audio"),
        (f"cat {FORMAT_2}/live.flac |".encode(), "not_audio"),
        (f"ffconcat version 1.0\nfile '{FORMAT_2}/live.flac'\n".encode(), "not_audio"),
        (saved(SAMPLES[:500]), "too_short"),
    ],
    ids=["empty", "text", "path", "command", "playlist", "short"],
)
def test_bad_audio_gets_its_code(server, route, body, code):
    status, answer = server.ask(route, body)
    assert (status, answer["code"]) == (422, code)


@pytest.mark.parametrize("route", ["/detect", "/detect?format=mulaw&rate=8000", "/scan?format=s16le&rate=8000"])
def test_audio_as_text_is_told_to_send_the_bytes(server, route):
    letters = base64.b64encode(LIVE)
    as_json = json.dumps({"audioFormat": "flac", "audioBase64": letters.decode()}, indent=1).encode()
    for body in (letters, base64.encodebytes(LIVE), as_json, b"data:audio/flac;base64," + letters, b"audio=" + letters):
        status, answer = server.ask(route, body)
        assert status == 422 and "base64" in answer["message"] and "field `file`" in answer["message"]
    quiet_then_speech = b"UTWV" * 2000 + saved(SAMPLES, "RAW", "ALAW")  # A-law's smallest steps are letters
    assert server.ask("/detect?format=alaw&rate=16000", quiet_then_speech)[0] == 200


def test_the_client_of_the_manual_prints_while_the_call_goes_on(server):
    (program,) = blocks(ROOT / "docs/serve.md", "python")
    words = [sys.executable, "-c", program, f"127.0.0.1:{server.port}"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as client:
        client.stdin.write(raw(5))
        client.stdin.flush()
        assert client.stdout.readline().split()[0] == b"4.0"
        *_, last = client.communicate()[0].decode().splitlines()
    assert server.ask("/detect?format=s16le&rate=16000", raw(5))[1]["outcome"] in last


def test_the_log_and_the_metrics_agree_and_an_id_comes_back(server):
    request_id = 'caf\u00e9"}, {"outcome": \x1b[2J'
    connection = server.connect()
    connection.request("POST", "/detect", form(LIVE), {"X-Request-ID": request_id.encode(), "Content-Type": FORM_TYPE})
    reply = connection.getresponse()
    answer = json.loads(reply.read())
    assert reply.headers["x-request-id"].encode("latin-1").decode() == request_id
    line = server.log()[-1]
    assert line["request_id"] == request_id and "\x1b" not in server.log_file.read_text()
    assert all(line[name] == answer[name] for name in ("outcome", "score", "doubts", "audio_sha256", "model_sha256"))
    assert "call.flac" not in str(line)

    for route, body in (("/scan", saved(noise(1))), ("/detect", b"no audio"), ("/nothing/here", None)):
        server.ask(route, body)
    in_metrics, in_log = counts_in_metrics_and_log(server)
    assert (
        in_metrics == in_log and ("doubts_total", "no_speech") in in_log and ("refusals_total", "not_audio") in in_log
    )
    metrics = server.metrics()
    scores = [line["score"] for line in server.log() if line["route"] == "/detect" and "score" in line]
    assert metrics["answer_seconds_count", "/detect"] == len(scores) <= metrics["score_bucket", "+Inf"]
    assert any(answer["model_sha256"] in key for key in metrics) and not any("/nothing/here" in key for key in metrics)

    connection.request("HEAD", "/health")
    assert connection.getresponse().status == 200


def test_other_bad_requests(server):
    for route, body, headers, expected in (
        ("/detect", saved(np.zeros(RATE)), {}, (422, "silent")),
        ("/detect", LIVE[: len(LIVE) // 2], {}, (422, "truncated")),
        ("/detect", form(LIVE, field="audio"), FORM, (422, "bad_request")),
        ("/detect", form(LIVE)[:-20], FORM, (422, "bad_request")),
        ("/detect", LIVE, FORM, (422, "bad_request")),
        ("/detect?prior=7", LIVE, {}, (422, "bad_request")),
        ("/detect?url=x", LIVE, {}, (422, "bad_request")),
        ("/detect?format=none&rate=8000", LIVE, {}, (422, "bad_request")),
        ("/scan?hop=9", LIVE, {}, (422, "bad_request")),
        ("/page/entry?spoof=-1", LIVE, {}, (422, "bad_request")),
        ("/nothing", None, {}, (404, "bad_request")),
    ):
        status, answer = server.ask(route, body, **headers)
        assert (status, answer["code"]) == expected, route


def test_damaged_uploads_never_get_status_500(server):
    rng = np.random.default_rng(0)
    for whole in (LIVE, saved(SAMPLES), saved(SAMPLES, "OGG"), saved(SAMPLES, "MP3")):
        for route in ("/detect", "/scan") * 3:
            damaged = np.frombuffer(whole, np.uint8).copy()
            damaged[rng.integers(0, 80, 4)] = rng.integers(0, 256, 4)
            assert server.ask(route, damaged.tobytes())[0] in (200, 413, 422)


def test_a_limit_refuses_before_the_rest_is_read(server):
    assert status_and_code(server.begin("/detect", Content_Length="2000000")) == (413, "too_large")

    without_length = server.begin("/detect", Transfer_Encoding="chunked")
    without_length.send(chunk(bytes(1_000_001)))
    assert status_and_code(without_length) == (413, "too_large")

    status, answer = server.ask("/detect", saved(np.resize(SAMPLES, 21 * RATE), "OGG"))
    assert (status, answer["code"]) == (413, "too_long")
    last_line = server.ask("/scan?format=s16le&rate=16000", raw(30))[1].splitlines()[-1]
    assert json.loads(last_line)["code"] == "too_long"


def test_on_the_loopback_no_other_page_gets_an_answer(server):
    assert server.ask("/health", Host="elsewhere.invalid")[1]["code"] == "foreign_host"
    for origin in ("http://elsewhere.invalid", "null", "http://127.0.0.1:1"):
        assert server.ask("/detect", LIVE, Origin=origin)[1]["code"] == "foreign_origin"
    assert server.ask("/detect", LIVE, Origin=server.url.rstrip("/"))[0] == 200
    assert server.ask("/health", Host=f"localhost:{server.port}")[0] == 200


def test_it_does_not_start_without_a_token_or_on_a_taken_port(server):
    assert "SPOOFKIT_TOKEN" in refusal("spoofkit", "serve", "--host=0.0.0.0", MODEL, env={"SPOOFKIT_TOKEN": ""})
    assert "another --port" in refusal("spoofkit", "serve", f"--port={server.port}", MODEL)


@contextmanager
def tls_proxy(port, folder):
    """It passes the browser's Host and Origin on, as Caddy and most settings of nginx do."""
    files = folder / "certificate.pem", folder / "key.pem"
    key = "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", files[1]
    run(
        "openssl",
        "req",
        "-x509",
        *key,
        "-out",
        files[0],
        "-subj",
        "/CN=proxy",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*files)

    class Proxy(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            upstream = http.client.HTTPConnection("127.0.0.1", port)
            upstream.request("POST", self.path, self.rfile.read(int(self.headers["Content-Length"])), self.headers)
            reply = upstream.getresponse()
            self.send_response_only(reply.status)
            self.end_headers()
            self.wfile.write(reply.read())

    with http.server.HTTPServer(("127.0.0.1", 0), Proxy) as proxy, ThreadPoolExecutor() as pool:
        proxy.socket = context.wrap_socket(proxy.socket, server_side=True)
        pool.submit(proxy.serve_forever, 0.01)
        try:
            trusting = ssl.create_default_context(cafile=files[0])
            yield http.client.HTTPSConnection("127.0.0.1", proxy.server_port, context=trusting)
        finally:
            proxy.shutdown()


def test_the_token_a_full_server_and_clients_that_stall_or_vanish(tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    variables = {"SPOOFKIT_TOKEN": "open s\u00e9same", "TMPDIR": str(temporary)}
    token = {"Authorization": "Bearer open s\u00e9same".encode()}
    with serving("--workers=1", "--max-waiting=0", "--timeout=1", FORMAT_2 / "channel_svm", env=variables) as server:
        routes = "/health", "/metrics", "/"
        assert [server.ask(route, Authorization="Bearer open")[0] for route in routes] == [401, 401, 200]
        assert server.ask("/detect", LIVE)[1]["code"] == "unauthorized"
        with tls_proxy(server.port, tmp_path) as connection:
            for headers, expected in ((token, 200), ({}, 401)):
                public = {"Host": "spoofkit.invalid", "Origin": "https://spoofkit.invalid"}
                connection.request("POST", "/detect", LIVE, public | headers)
                assert connection.getresponse().status == expected

        silent, half_a_head = (socket.create_connection(("127.0.0.1", server.port), timeout=20) for _ in range(2))
        half_a_head.sendall(b"POST /detect HTTP/1.1\r\n")

        def held_requests():
            return server.metrics(**token)["requests_in_progress",]

        for route in ("/detect", "/scan"):
            for vanishes in (True, False):
                held = server.begin(route, Content_Length=str(len(LIVE)), **token)
                held.send(LIVE[:100])
                wait_until(held_requests, seconds=20)
                assert server.ask("/detect", LIVE[:200], **token)[0] == 503
                if vanishes:
                    held.close()
                else:
                    assert status_and_code(held) == (408, "stalled")
                wait_until(lambda: not held_requests(), seconds=20)
        assert server.ask("/detect", LIVE, **token)[0] == 200
        assert not list(temporary.iterdir())
        assert silent.recv(1) == half_a_head.recv(1) == b""


def test_long_requests_share_one_worker_end_with_their_clients_and_are_refused_at_a_stop():
    route = "/detect?format=s16le&rate=16000"
    hour = raw(60) * 60  # it takes minutes to score
    with serving("--workers=1", "--max-mb=120", "--max-temporary-mb=120", "--grace=2", MODEL) as server:

        def start(route, body):
            connection = server.begin(route, Content_Length=str(len(body)))
            connection.send(body)
            wait_until(lambda: server.metrics()["upload_bytes",] >= len(hour))
            return connection

        for path in ("/detect", "/scan"):
            long = start(route.replace("/detect", path), hour)
            assert server.ask("/detect", LIVE)[0] == 200
            assert server.metrics()["requests_in_progress",] == 1  # the short one did not wait for it
            too_much = server.begin(route, Content_Length=str(len(hour)))
            too_much.send(hour[: 120_000_001 - len(hour)])
            assert status_and_code(too_much) == (503, "busy")
            long.close()
            wait_until(lambda: not server.metrics()["upload_bytes",], seconds=10)
            assert server.log()[-1]["code"] == "client_gone"

        long = start(route, hour)
        nearly_sent = server.begin("/detect", Content_Length=str(len(LIVE)))
        nearly_sent.send(LIVE[:-1])
        call = server.begin("/scan?format=s16le&rate=16000", Transfer_Encoding="chunked")
        call.send(chunk(raw(5)))
        lines = call.getresponse()
        assert "so_far" in json.loads(lines.readline())
        server.process.terminate()
        wait_until(lambda: not is_listening(server.port), seconds=10)
        nearly_sent.send(LIVE[-1:])
        assert nearly_sent.getresponse().status == 200
        assert status_and_code(long) == (503, "stopping") and json.loads(lines.read())["code"] == "stopping"
        server.process.wait(timeout=10)


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))
