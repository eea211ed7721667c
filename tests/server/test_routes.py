"""The routes, against a real server on the loopback."""

import hashlib
import io
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

import spoofkit
from frozen import FORMAT_2
from helpers import RATE, refusal, run, wait_until
from serving import serving

pytestmark = pytest.mark.xdist_group("server")
MODEL = FORMAT_2.with_name("format1")
LIVE = (FORMAT_2 / "live.flac").read_bytes()
SAMPLES = spoofkit.audio.read(FORMAT_2 / "live.flac")
FORM = {"Content_Type": "multipart/form-data; boundary=edge"}


def form(content, field="file"):
    head = f'--edge\r\nContent-Disposition: form-data; name="{field}"; filename="call.flac"\r\n\r\n'
    return head.encode() + content + b"\r\n--edge--\r\n"


def saved(samples, format="WAV"):
    content = io.BytesIO()
    soundfile.write(content, samples, RATE, format=format)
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
    assert set(server.ask("/openapi.json")[1]["paths"]) == {"/", "/detect", "/scan", "/health"}


def test_clients_at_once_get_the_serial_answers(server):
    bodies = [saved(SAMPLES[200 * number :]) for number in range(12)]
    serial = [server.ask("/detect", body) for body in bodies]
    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(lambda body: server.ask("/detect", body), bodies)) == serial
    assert len({answer["score"] for _, answer in serial}) == 12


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
        ("/page/report", b"[{}]", {}, (422, "bad_request")),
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


def test_the_token_a_full_server_and_clients_that_stall_or_vanish(tmp_path):
    variables = {"SPOOFKIT_TOKEN": "open sesame", "TMPDIR": str(tmp_path)}
    token = {"Authorization": "Bearer open sesame"}
    with serving("--workers=1", "--max-waiting=0", "--timeout=2", FORMAT_2 / "channel_svm", env=variables) as server:
        assert [server.ask(route, Authorization="Bearer open")[0] for route in ("/health", "/")] == [401, 200]
        assert server.ask("/detect", LIVE)[1]["code"] == "unauthorized"

        def status():
            return server.ask("/detect", LIVE[:200], **token)[0]

        for route in ("/detect", "/scan"):
            for vanishes in (True, False):
                held = server.begin(route, Content_Length=str(len(LIVE)), **token)
                held.send(LIVE[:100])
                time.sleep(0.2)
                assert status() == 503
                if vanishes:
                    held.close()
                else:
                    assert status_and_code(held) == (408, "stalled")
                wait_until(lambda: status() == 422, seconds=20)
        assert server.ask("/detect", LIVE, **token)[0] == 200
        assert not list(tmp_path.iterdir())
