"""The site of the manual, in Chromium at a phone's width."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from helpers import run, wait_until
from serving import chromium, set_width

pytestmark = pytest.mark.slow


def test_the_search_finds_an_option_and_no_page_is_wider_than_a_phone(tmp_path):
    pytest.importorskip("mkdocs")
    run("mkdocs", "build", "--strict", "--site-dir", tmp_path)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, chromium() as browser:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        site = f"http://127.0.0.1:{server.server_port}"
        set_width(browser, 360)
        for page in ("index", "reference_commands", "reference_configs", "performance", "corpora"):
            browser.get(f"{site}/{page}.html")
            assert browser.execute_script("return document.documentElement.scrollWidth") <= 360, page

        wait_until(lambda: browser.execute_script("return typeof min_search_length") != "undefined", 60)
        browser.execute_script("document.getElementById('mkdocs-search-query').value = '--seeds'")
        results = "doSearch(); return document.getElementById('mkdocs-search-results').innerHTML"
        wait_until(lambda: "reference_commands.html#runsh" in browser.execute_script(results), 60)
        server.shutdown()
