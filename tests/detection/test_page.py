"""The page of `detect --report` is complete, and safe to send on."""

import csv
import io
import json
import re
import shutil

import numpy as np
import pytest

from helpers import noise, run, write_wav
from speech import genuine, spoofed


@pytest.fixture
def case(tmp_path):
    folder = tmp_path / "home_of_anna/case_4711/calls"
    write_wav(folder / "monday/genuine.wav", genuine(12))
    write_wav(folder / "mostly.wav", np.concatenate([spoofed(genuine(12)), genuine(10), spoofed(genuine(12))]))
    write_wav(folder / "stereo.wav", np.column_stack([genuine(3), spoofed(genuine(3, first=40))]))
    write_wav(folder / "adpcm.wav", genuine(3), subtype="IMA_ADPCM")
    (folder / "cut.wav").write_bytes((folder / "mostly.wav").read_bytes()[:9000])
    (folder / "notes.txt").write_text("no audio")
    shutil.copy(folder / "adpcm.wav", folder / ".hidden.wav")
    return folder


def page_of(model, page, *words, **options):
    run("spoofkit", "detect", f"--report={page}", model, *words, check=False, **options)
    return page.read_text()


def articles(page):
    return {re.search("<h3>(.*?)</h3>", text)[1]: text for text in re.findall("<article.*?</article>", page, re.S)}


def test_every_file_has_a_row_with_its_reason(on_speech, case):
    expected = {"cut.wav": ("unreadable", "truncated"), "notes.txt": ("skipped", "not audio")}
    expected |= {".hidden.wav": ("skipped", "hidden"), "absent.wav": ("unreadable", "No such file")}
    words = on_speech, ".", "absent.wav"
    as_json, as_csv = (run("spoofkit", "detect", form, *words, cwd=case, check=False) for form in ("--json", "--csv"))
    page = page_of(on_speech, case.parent / "page.html", *words[1:], cwd=case)
    for rows in (map(json.loads, as_json.stdout.splitlines()), csv.DictReader(io.StringIO(as_csv.stdout))):
        by_file = {row["file"]: row for row in rows}
        assert len(by_file) == 8
        for name, (outcome, reason) in expected.items():
            assert by_file[name]["outcome"] == outcome and reason in by_file[name]["error"]
            assert re.search(f">{name}<.*{reason}", page)
    assert "<h1>2 of 6 recordings are likely fake, and 2 could not be judged; 2 other files skipped</h1>" in page


def test_the_page_holds_no_path_above_what_was_given(on_speech, case, tmp_path):
    empty = case.with_name("empty")
    empty.mkdir()
    relative = case.relative_to(tmp_path)
    for given in ([case, f"{empty}/"], [f"./{relative}/"], sorted(case.glob("*.*")), [case / "absent.wav", case]):
        for place in (tmp_path, case.parent, tmp_path / "elsewhere"):
            page = page_of(on_speech, place / "page.html", *given, cwd=tmp_path)
            assert not re.search(f"anna|4711|{tmp_path.name}|{on_speech.parent.name}", page)
    assert "calls/monday/genuine.wav" in articles(page) and "name the sender" in page
    assert 'data-audio="./calls/monday/genuine.wav"' in page_of(on_speech, case.parent / "page.html", case)


def test_files_of_one_name_are_told_apart(on_speech, case):
    twin = shutil.copy(case / "mostly.wav", case / "genuine.wav")
    page = page_of(on_speech, case / "page.html", case / "monday/genuine.wav", twin)
    assert list(articles(page)) == ["genuine.wav (2)", "genuine.wav"]


def test_the_page_names_each_passage_says_what_to_do_and_what_it_cannot_play(on_speech, case):
    shown = articles(page_of(on_speech, case / "page.html", ".", cwd=case))
    text = re.sub("<.*?>", "", shown["mostly.wav"])
    assert re.search(r"Part of this recording.*Listen from 0:00 to 0:1\d, from 0:2\d to 0:34\.", text, re.S)
    assert "What to do: Do not act" in text and "Do not act" not in shown["monday/genuine.wav"]
    for name, reason in (("stereo.wav (channel 1)", "one channel"), ("adpcm.wav", "format")):
        assert re.search(f"{reason}.*--listen", shown[name]) and "<button" not in shown[name]
    with_audio = articles(page_of(on_speech, case / "page.html", "--listen", ".", cwd=case))
    assert "data:audio" in with_audio["adpcm.wav"] and "--listen" not in with_audio["stereo.wav (channel 1)"]


def test_the_headline_clears_only_what_was_checked_and_a_changed_threshold_is_told(on_speech, case):
    page = case / "page.html"
    assert "<h1>1 of 1 recording could not be judged" in page_of(on_speech, page, write_wav(case / "n.wav", noise(2)))
    plain = page_of(on_speech, page, case / "monday")
    assert "<h1>No sign of replayed speech in 1 recording</h1>" in plain
    changed = page_of(on_speech, page, "--threshold=-1.5", case / "monday")
    for words, is_of_changed in (
        ("changed the threshold between genuine and fake to -1.5", True),
        ("it called", False),
    ):
        assert (words in changed, words in plain) == (is_of_changed, not is_of_changed)


def test_only_our_own_page_is_replaced_without_a_copy_and_never_by_one_of_nothing(on_speech, case):
    page = case.parent / "index.html"
    copies = case.parent / ".backup"
    page.write_text("my own page")
    first = page_of(on_speech, page, case / "monday")
    assert page_of(on_speech, page, case / "misspelt.wav") == first
    page.write_text(page_of(on_speech, page, case / "adpcm.wav").replace("</h1>", "</h1>My remark"))
    page_of(on_speech, page, case / "monday")
    assert (copies / "index.html.1").read_text() == "my own page" and "My remark" in (copies / "index.html").read_text()
    assert len(list(copies.iterdir())) == 2


def test_a_page_that_cannot_be_written_is_refused_before_any_scoring(on_speech, case):
    (case / "folder.html").mkdir()
    for page in (case / "folder.html", case / "notes.txt/page.html"):
        done = run("spoofkit", "detect", f"--report={page}", on_speech, case, check=False)
        assert (done.returncode, done.stdout) == (1, "") and "Give --report another" in done.stderr
