"""A real server on the loopback, and a real browser."""

import http.client
import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections import Counter
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pytest
from prometheus_client.parser import text_string_to_metric_families

from helpers import ENVIRONMENT

STOPPED = "spoofkit serve: stopped"


class Server(NamedTuple):
    port: int
    process: subprocess.Popen
    log_file: Path

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

    def log(self):
        return [json.loads(line) for line in self.log_file.read_text().splitlines() if line != STOPPED]

    def metrics(self, **headers):
        """Return each sample's value, by its name and its labels' values."""
        families = text_string_to_metric_families(self.ask("/metrics", **headers)[1].decode())
        samples = (sample for family in families for sample in family.samples)
        return {(sample.name.removeprefix("spoofkit_"), *sample.labels.values()): sample.value for sample in samples}

    def connect(self):
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)

    def ask(self, route, body=None, **headers):
        """Return the status and the body, which is parsed if it is JSON."""
        connection = self.connect()
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request("GET" if body is None else "POST", route, body, headers)
        reply = connection.getresponse()
        content = reply.read()
        connection.close()
        return reply.status, json.loads(content) if reply.headers["content-type"] == "application/json" else content

    def begin(self, route, **headers):
        """Return a connection on which only the headers of a POST have been sent."""
        connection = self.connect()
        connection.putrequest("POST", route)
        for name, value in headers.items():
            connection.putheader(name.replace("_", "-"), value)
        connection.endheaders()
        return connection


@contextmanager
def serving(*words, env=None, program=("spoofkit",)):
    command = [*program, "serve", "--port=0", *map(str, words)]
    # Tests that a script started in the background inherit an ignored Ctrl-C.
    restore_interrupt = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with tempfile.NamedTemporaryFile("w") as log:
        pipes = {"stdout": subprocess.PIPE, "stderr": log, "text": True}
        process = subprocess.Popen(command, env=ENVIRONMENT | (env or {}), preexec_fn=restore_interrupt, **pipes)
        try:
            address = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())
            assert address, Path(log.name).read_text()
            yield Server(int(address[1]), process, Path(log.name))
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate(timeout=30)
        others = [line for line in Path(log.name).read_text().splitlines() if not line.startswith('{"time"')]
        assert (process.returncode, others) == (0, [STOPPED])  # no traceback


def counts_in_metrics_and_log(server):
    """Return the counts by outcome, doubt and refusal, from each of the two."""
    logged = Counter()
    for line in server.log():
        logged["requests_total", line["outcome"], line["route"]] += 1
        logged.update(("doubts_total", doubt) for doubt in line.get("doubts", ()))
        logged.update([("refusals_total", line["code"])] if "code" in line else [])
    names = ("requests_total", "doubts_total", "refusals_total")
    return {key: count for key, count in server.metrics().items() if count and key[0] in names}, dict(logged)


@contextmanager
def chromium(*flags):
    from selenium import webdriver

    if not (driver := shutil.which("chromedriver")):
        assert not os.environ.get("SPOOFKIT_REQUIRE_BROWSER")
        pytest.skip("needs Debian's chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage", "--no-proxy-server", only_loopback, *flags):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


def set_width(browser, pixels, height=800):
    screen = {"width": pixels, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)


def overflows(browser):
    return browser.execute_script("return document.documentElement.scrollWidth > innerWidth")
