"""The upload page and the page of `detect --report`, in Chromium."""

import base64
import re
import shutil
import time

import numpy as np
import pytest
import soundfile
from selenium.webdriver import ActionChains

import spoofkit
from frozen import FORMAT_2
from helpers import RATE, run, wait_until, write_wav
from serving import chromium, overflows, serving, set_width
from speech import genuine, spoofed, train_gmm

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]
MODEL = FORMAT_2 / "channel_svm"
MARKUP = '<img src=x onerror="document.title=1">.flac'
BADGES = {"spoof": "Likely fake", "bonafide": "No sign of faking", "inconclusive": "Cannot tell"}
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


def shown_answers(browser):
    """Return the names and badges in each report of the upload page, the newest report first."""
    script = """return [...document.querySelectorAll('iframe')].map(frame =>
        [...frame.contentDocument.querySelectorAll('article header')].map(h =>
            [...h.children].map(c => c.textContent)))"""
    return [sorted(map(tuple, report)) for report in browser.execute_script(script)]


def texts(browser, selector):
    return [element.text for element in browser.find_elements("css selector", selector)]


def wait_for_status(browser, words):
    wait_until(lambda: words in browser.find_element("id", "status").text, seconds=60)


def choose(browser, *files):
    browser.find_element("id", "files").send_keys("\n".join(map(str, files)))


def drop(browser, element, *paths):
    browser.execute_script("arguments[0].scrollIntoView()", element)
    box = browser.execute_script("return arguments[0].getBoundingClientRect()", element)
    place = {"x": box["x"] + 20, "y": box["y"] + 20}
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for kind in ("dragEnter", "dragOver", "drop"):
        browser.execute_cdp_cmd("Input.dispatchDragEvent", {"type": kind, "data": data, **place})


def asks_before_leaving(browser):
    return browser.execute_script("return !dispatchEvent(new Event('beforeunload', {cancelable: true}))")


def saved_report(browser, folder, number=0):
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
    browser.find_elements("class name", "save")[number].click()
    wait_until((folder / "report.html").exists, seconds=30)
    return (folder / "report.html").read_text()


@pytest.fixture
def tab(browser):
    """Closing a tab of its own asks no question about unsaved answers."""
    first = browser.current_window_handle
    browser.switch_to.new_window("tab")
    set_width(browser, 360)
    yield browser
    browser.close()
    browser.switch_to.window(first)


def test_the_upload_page_keeps_what_it_is_given_until_the_token_is_right(tab, recordings, tmp_path):
    detector = spoofkit.load(MODEL)
    files = sorted(recordings.iterdir())
    other = tmp_path / "more/inner"
    other.mkdir(parents=True)
    shutil.copy(FORMAT_2 / "live.flac", other / "a #1 100%.flac")
    soundfile.write(other / "call.gsm", genuine(4)[::2], 8000, "GSM610", format="RAW")
    paths = {MARKUP: files[0], "a #1 100%.flac": files[1], "a #1 100%.flac (2)": other / "a #1 100%.flac"}
    paths |= {f"more/inner/{path.name}": path for path in other.iterdir()}
    expected = {name: BADGES[detector.detect(path).outcome] for name, path in paths.items()}
    token = "s\u00e9same \u043a\u043b\u044e\u0447"
    with serving(MODEL, env={"SPOOFKIT_TOKEN": token}) as server:
        tab.get(server.url)
        assert not asks_before_leaving(tab)
        tab.execute_script("""const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
            window.opened = [];
            navigator.mediaDevices.getUserMedia = async (wish) => opened[opened.push(await ask(wish)) - 1];""")
        record = tab.find_element("id", "record")
        ActionChains(tab).double_click(record).perform()
        wait_until(lambda: record.text.startswith("Stop"), seconds=60)
        time.sleep(1)  # the length of the recording
        record.send_keys(ENTER)
        wait_for_status(tab, "1 of the files")
        assert tab.execute_script("return opened.map(stream => stream.active)") == [False]

        choose(tab, *files, other / "a #1 100%.flac")
        wait_for_status(tab, "5 of the files")
        assert "token" in tab.find_element("id", "error").text and asks_before_leaving(tab)
        tab.find_element("id", "token").send_keys(token, ENTER)
        wait_for_status(tab, "Done")
        drop(tab, tab.find_element("tag name", "iframe"), tmp_path / "more")
        wait_until(lambda: len(shown_answers(tab)[0]) == 7, seconds=60)
        answers = dict(shown_answers(tab)[0])
        (take,) = (name for name in answers if name.startswith("Microphone"))
        assert answers == expected | {"broken.flac": "Not checked", take: "Cannot tell"}  # the stand-in only beeps
        assert not texts(tab, "#failures li") and not overflows(tab)
        loaded = tab.execute_script("return performance.getEntriesByType('resource').map(entry => entry.name)")
        assert loaded and all(address.startswith(server.url) for address in loaded)

    tab.switch_to.frame(0)
    assert "of 7 recordings" in texts(tab, "h1")[0] and not overflows(tab) and not tab.find_elements("tag name", "img")
    tab.find_element("xpath", "//article[contains(., 'call.gsm')]//button").send_keys(ENTER)
    wait_until(lambda: tab.execute_script("return player.currentTime > 0"), seconds=30)
    tab.switch_to.default_content()
    assert asks_before_leaving(tab)
    saved = saved_report(tab, tmp_path)
    assert saved.count("<article") == 7 and not re.search("blob:|data:audio|incomplete", saved)
    assert not asks_before_leaving(tab)


def test_a_batch_outlives_a_cancel_and_a_restart_with_another_model(tab, tmp_path):
    short = [write_wav(tmp_path / f"{number}.wav", genuine(2 + number)) for number in range(3)]
    long = write_wav(tmp_path / "long.wav", genuine(300))
    files = [*short[:2], long, short[2]]
    slow_model = FORMAT_2.with_name("format1")
    with serving("--grace=0", "--workers=1", slow_model) as server:
        tab.get(server.url)

        def wait_for_the_middle_of_the_long_file():
            wait_until(lambda: re.fullmatch(r"\d:\d[1-9] of 5:00", tab.find_element("id", "position").text), seconds=60)

        choose(tab, *files)
        wait_for_the_middle_of_the_long_file()
        assert len(shown_answers(tab)[0]) == 2
        tab.execute_script("element('cancel').click()")
        wait_for_status(tab, "2 of the files")
        wait_until(lambda: server.log()[-1].get("code") == "client_gone", seconds=30)
        tab.find_element("id", "retry").click()
        wait_for_the_middle_of_the_long_file()
    wait_for_status(tab, "2 of the files")
    assert texts(tab, "#failures b") == ["long.wav", "2.wav"] and "stopping" in tab.find_element("id", "error").text
    assert "had not been checked when it was saved: long.wav, 2.wav." in saved_report(tab, tmp_path / "stopped")

    with serving(f"--port={server.port}", MODEL):
        tab.find_elements("class name", "remove")[0].click()
        choose(tab, *short, short[2])
        wait_for_status(tab, "another model")
    names = [[name for name, _ in report] for report in shown_answers(tab)]
    assert names == [["0.wav", "1.wav", "2.wav"], ["0.wav", "1.wav"]] and not texts(tab, "#failures li")
    for number, model in enumerate((MODEL, slow_model)):
        saved = saved_report(tab, tmp_path / str(number), number)
        assert spoofkit.load(model).card.sha256 in saved and f"{3 - number} recordings" in saved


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
