"""The server under load, which needs $SPOOFKIT_MIRROR, and a long backlog."""

import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import spoofkit
from helpers import ENVIRONMENT, SHARED, run, wait_until, write_wav
from serving import counts_in_metrics_and_log, serving
from speech import genuine, train_gmm

CLIENTS = 16
REQUESTS = 2000
BACKLOG = 100_000


def _resident_mb(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1024


def server(bench):
    model = bench.folder / "served"
    run("spoofkit", "export", "pretrained:rawnet_lrpd", model)
    files = sorted(SHARED.glob("data/PA/*_dev/flac/*"))[:50]
    detector = spoofkit.load(model)
    serial = {body: detector.detect(body).score for body in map(Path.read_bytes, files)}
    bodies = [list(serial)[number % len(files)] for number in range(REQUESTS)]
    long_call = write_wav(bench.folder / "long.flac", genuine(300)).read_bytes()
    differences = []

    def timed(work, threads, part):
        started = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            scores = list(pool.map(work, part))
        differences.extend(abs(score - serial[body]) for score, body in zip(scores, part, strict=True))
        return time.perf_counter() - started

    def ask(body):
        return running.ask("/detect", body)[1]["score"]

    def hang_up_until(finished, number):
        """Leave a long call in the middle of its upload, or of its scoring."""
        rng = np.random.default_rng(number)
        while not finished.done():
            connection = running.begin(rng.choice(["/detect", "/scan"]), Content_Length=str(len(long_call)))
            connection.send(long_call[: len(long_call) // rng.integers(1, 3)])
            time.sleep(rng.uniform(0.1, 2))
            connection.close()

    with serving(model) as running:
        part = bodies[: REQUESTS // 4]
        served = timed(ask, CLIENTS, part)
        direct = timed(lambda body: detector.detect(body).score, 2, part)
        yield f"{CLIENTS} clients get {len(part) / served:.1f} answers a second, {direct / served:.0%} of Detector's"

        memory = []
        for part in np.split(np.array(bodies, object), 5):
            with ThreadPoolExecutor(CLIENTS) as pool:
                staying = pool.submit(timed, ask, 3 * CLIENTS // 4, part)
                list(pool.map(hang_up_until, [staying] * (CLIENTS // 4), range(CLIENTS)))
                staying.result()
            wait_until(lambda: not running.metrics()["requests_in_progress",])
            memory.append(f"{_resident_mb(running.process):.0f}")
        in_metrics, in_log = counts_in_metrics_and_log(running)
        assert in_metrics == in_log and max(differences) <= 1e-4
        yield (
            f"While a quarter hung up {in_log['refusals_total', 'client_gone']} times, {REQUESTS} answers were within "
            f"{max(differences):.0e} of the serial ones, and /metrics equals the log's {len(running.log())} lines"
        )
    yield f"The server's memory after each fifth: {', '.join(memory)} MB"


def backlog(bench):
    """The model is tiny and the recording short, so that the list is all that could grow."""
    model = train_gmm(bench.folder / "backlog")
    recording = write_wav(bench.folder / "backlog/call.wav", genuine(0.6))
    script = bench.folder / "backlog/wav.scp"
    script.write_text("".join(f"call{number:06} {recording}\n" for number in range(BACKLOG)))
    output = bench.folder / "backlog/answers.csv"
    words = ["spoofkit", "detect", f"--files-from={script}", f"--output={output}", model]
    memory = []
    with subprocess.Popen(words, env=ENVIRONMENT, stderr=subprocess.DEVNULL) as process:
        for share in (0.01, 0.25, 0.5, 0.75, 0.95):
            while not output.exists() or output.read_bytes().count(b"\n") < share * BACKLOG:
                assert process.poll() is None
                time.sleep(2)
            memory.append(f"{_resident_mb(process):.0f} MB at {share:.0%}")
    assert output.read_bytes().count(b"\n") == BACKLOG + 1
    yield f"A backlog of {BACKLOG} recordings takes {', '.join(memory)}"


BENCHMARKS = {"server": server, "backlog": backlog}
