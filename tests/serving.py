"""A real server on the loopback, and a real browser."""

import http.client
import json
import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import pytest

from helpers import ENVIRONMENT


class Server(NamedTuple):
    port: int
    process: subprocess.Popen

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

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
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Tests that a script started in the background inherit an ignored Ctrl-C.
    restore_interrupt = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    process = subprocess.Popen(command, env=ENVIRONMENT | (env or {}), preexec_fn=restore_interrupt, **pipes)
    try:
        address = re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())
        assert address, process.stderr.read()
        yield Server(int(address[1]), process)
    finally:
        process.send_signal(signal.SIGINT)
        _, logged = process.communicate(timeout=30)
    assert logged == "spoofkit serve: stopped\n"  # no traceback, and nothing of any request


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
