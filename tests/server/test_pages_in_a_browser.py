"""The upload page and the page of `detect --report`, in Chromium."""

import base64
import re
import shutil
import time

import numpy as np
import pytest

import spoofkit
from frozen import FORMAT_2
from helpers import RATE, run, wait_until, write_wav
from serving import chromium, overflows, serving, set_width
from speech import genuine, spoofed, train_gmm

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
MODEL = FORMAT_2 / "channel_svm"
MARKUP = '<img src=x onerror="document.title=1">.flac'
BADGES = {"spoof": "Likely fake", "bonafide": "No sign of faking", "inconclusive": "Cannot tell"}
TAB = "\ue004"
ENTER = "\ue007"


@pytest.fixture(scope="module")
def browser():
    microphone = "--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"
    with chromium(*microphone, "--autoplay-policy=no-user-gesture-required") as browser:
        set_width(browser, 360)
        yield browser


@pytest.fixture
def recordings(tmp_path):
    folder = tmp_path / "notes"
    folder.mkdir()
    shutil.copy(FORMAT_2 / "live.flac", folder / MARKUP)
    shutil.copy(FORMAT_2 / "replayed.flac", folder / "a #1 100%.flac")
    (folder / "broken.flac").write_bytes((FORMAT_2 / "live.flac").read_bytes()[:9000])
    return folder


def badges(browser):
    script = "return [...document.querySelectorAll('article header')].map(h => [...h.children].map(c => c.textContent))"
    return dict(browser.execute_script(script))


def test_the_upload_page_gives_the_answers_of_detect(browser, recordings):
    detector = spoofkit.load(MODEL)
    expected = {name: BADGES[detector.detect(recordings / name).outcome] for name in (MARKUP, "a #1 100%.flac")}
    with serving(MODEL) as server:
        browser.get(server.url)
        browser.find_element("id", "files").send_keys("\n".join(map(str, sorted(recordings.iterdir()))))
        wait_until(lambda: browser.find_element("id", "status").text.startswith("Done"), seconds=60)
        browser.switch_to.frame("report")
        wait_until(lambda: badges(browser), seconds=60)
        assert badges(browser) == expected | {"broken.flac": "Not checked"}
        assert not overflows(browser) and not browser.find_elements("tag name", "img")
        browser.switch_to.default_content()
        assert browser.find_element("id", "save").get_attribute("href").startswith("blob:") and not overflows(browser)
        loaded = browser.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
        assert loaded and all(address.startswith(server.url) for address in loaded)

        browser.refresh()
        for key in (TAB, TAB, ENTER):
            browser.switch_to.active_element.send_keys(key)
        wait_until(lambda: browser.find_element("id", "record").text.startswith("Stop"), seconds=60)
        time.sleep(1.5)  # the length of the recording
        browser.switch_to.active_element.send_keys(ENTER)
        wait_until(lambda: browser.find_element("id", "status").text.startswith("Done"), seconds=60)
        browser.switch_to.frame("report")
        wait_until(lambda: badges(browser), seconds=60)
        assert list(badges(browser).values()) == ["Cannot tell"]  # Chromium's stand-in for a microphone only beeps
        browser.switch_to.default_content()


@pytest.mark.parametrize("listen", ["false", "true"])
def test_the_report_plays_a_suspect_passage(browser, recordings, tmp_path, listen):
    speech = spoofkit.audio.read(FORMAT_2 / "replayed.flac")
    write_wav(recordings / "late #2.wav", np.concatenate([np.zeros(20 * RATE), np.resize(speech, 12 * RATE)]))
    page = tmp_path / "page.html"
    run("spoofkit", "detect", f"--report={page}", f"--listen={listen}", MODEL, recordings, check=False)
    assert ("data:audio" in page.read_text()) == (listen == "true") and not re.search("https?:", page.read_text())
    if listen == "true":
        shutil.rmtree(recordings)
    browser.get(page.as_uri())
    assert browser.title != "1" and not overflows(browser) and len(badges(browser)) == 4
    button = browser.find_element("xpath", "//article[contains(., 'late #2')]//button[contains(., 'suspect part')]")
    start = float(button.get_attribute("data-start"))
    button.send_keys(ENTER)
    wait_until(lambda: browser.execute_script("return player.readyState > 1"), seconds=30)
    assert 14 <= start <= browser.execute_script("return player.currentTime") <= 32


def test_the_player_has_the_judged_channel_stops_with_the_passage_and_printing_ignores_the_search(browser, tmp_path):
    caller = np.concatenate([np.zeros(RATE), spoofed(genuine(1.5)), np.zeros(20 * RATE)])
    for number in range(11):
        write_wav(
            tmp_path / f"calls/{number}.wav", np.column_stack([genuine(22.5), caller]) if not number else genuine(1)
        )
    page = tmp_path / "page.html"
    run("spoofkit", "detect", f"--report={page}", "--listen", train_gmm(tmp_path, "--speech-only"), tmp_path / "calls")
    browser.get(page.as_uri())
    article = browser.find_element("xpath", "//article[contains(., '0.wav (channel 1)')]")
    (tmp_path / "played.mp3").write_bytes(base64.b64decode(article.get_attribute("data-audio").partition(",")[2]))
    assert np.abs(spoofkit.audio.read(tmp_path / "played.mp3")[4 * RATE :]).max() < 1e-3  # the agent is not in it
    button = article.find_element("xpath", ".//button[contains(., 'suspect part')]")
    button.send_keys(ENTER)
    wait_until(lambda: browser.execute_script("return player.paused && player.played.length"), seconds=15)
    assert browser.execute_script("return player.currentTime") == pytest.approx(
        float(button.get_attribute("data-end")), abs=1
    )

    browser.find_element("id", "search").send_keys("10.wav")
    for media, shown in (("screen", 1), ("print", 11)):
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": media})
        assert (
            browser.execute_script(
                "return [...document.querySelectorAll('article')].filter(a => a.offsetHeight).length"
            )
            == shown
        )
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
