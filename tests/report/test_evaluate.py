"""`spoofkit evaluate`, and the marks for seen data."""

import csv
import json
import shutil

import pytest
import soundfile

import spoofkit
from helpers import refusal, run
from spoofkit.kaldi.datadir import DataDir
from spoofkit.report.findings import findings


def sorted_copy(data, folder, suffix=".wav"):
    """Copy a set into class folders, under other names, with a table that gives each file a language."""
    data = DataDir(data)
    rows = [("file", "Language")]
    for number, (source, label) in enumerate(zip(data.audio().values(), data.column("utt2label"), strict=True)):
        (folder / label).mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / label / f"take{number}{suffix}", *soundfile.read(source.location, dtype="int16"))
        rows.append((f"{label}/take{number}{suffix}", ("<b>Welsh", "Irish")[number // 2 % 2]))
    with open(folder / "languages.csv", "w", newline="") as stream:
        csv.writer(stream).writerows(rows)
    return folder


@pytest.fixture(scope="module")
def evaluated(tiny_run, tmp_path_factory):
    """`old` is in FLAC what the models were trained on in WAV. `earlier` keeps no digests, as in earlier releases."""
    folder = tmp_path_factory.mktemp("evaluate")
    sources = sorted_copy(tiny_run / "data/eval", folder / "calls"), folder / "old"
    sorted_copy(tiny_run / "data/train", folder / "old", ".flac")
    shutil.copytree(tiny_run / "exp/ivector", folder / "earlier", ignore=shutil.ignore_patterns("seen.json"))
    systems = f"--systems={tiny_run}/exp/gmm {folder}/earlier"
    done = run("spoofkit", "evaluate", systems, "--baseline=gmm", "--by=language", f"--out={folder}/out", *sources)
    return folder, done.stdout, json.loads((folder / "out/results.json").read_text())


def test_it_leads_with_the_outcomes_of_detect_at_the_models_threshold(evaluated, tiny_run):
    folder, printed, results = evaluated
    detector = spoofkit.load(tiny_run / "exp/gmm")
    outcomes = {
        label: [detector.detect(path).outcome for path in (folder / "calls" / label).iterdir()]
        for label in ("bonafide", "spoof")
    }
    counted = results["systems"]["gmm"]["decisions"]["calls"]
    assert {name: error["errors"] for name, error in counted.items()} == {
        "rejected": outcomes["bonafide"].count("spoof"),
        "accepted": outcomes["spoof"].count("bonafide"),
        "inconclusive": (outcomes["bonafide"] + outcomes["spoof"]).count("inconclusive"),
    }
    assert (
        printed.startswith("Errors at the threshold")
        and "from_baseline" in results["systems"]["earlier"]["sets"]["old"]
    )
    with open(folder / "out/answers/calls.csv") as stream:
        for row in csv.DictReader(stream):
            assert float(row["gmm_score"]) == pytest.approx(detector.detect(row["file"]).score, abs=1e-4)


def test_seen_audio_is_known_under_another_name_and_format_and_stays_out_of_the_mean(evaluated):
    _, printed, results = evaluated
    gmm, earlier = (results["systems"][name] for name in ("gmm", "earlier"))
    assert gmm["seen"] == {
        "calls": {"trained_on_corpus": False, "seen_trials": 0},
        "old": {"trained_on_corpus": True, "seen_trials": 40},
    }
    assert gmm["mean_eer"] == gmm["pooled_eer"] == gmm["sets"]["calls"]["eer"] and "40 trials †" in printed
    assert [seen["trained_on_corpus"] for seen in earlier["seen"].values()] == ["unknown"] * 2


def test_the_groups_reach_every_form_as_text(evaluated):
    folder, printed, results = evaluated
    groups = results["groups"]["calls"]["language"]["gmm"]
    assert (
        sum(figures["bonafide"] + figures["spoof"] for figures in groups.values()) == results["sets"]["calls"]["trials"]
    )
    assert "<b>Welsh" in printed and "<b>Welsh" in (folder / "out/groups.csv").read_text()
    assert "&lt;b&gt;Welsh" in (folder / "out/report.html").read_text()
    assert r"\textless{}b\textgreater{}Welsh" in (folder / "out/tables/by_language_calls.tex").read_text()
    if shutil.which("pdflatex"):
        assert "Overfull" not in run("pdflatex", "-halt-on-error", "results.tex", cwd=folder / "out").stdout


def test_what_a_model_was_calibrated_or_adapted_on_is_seen_too(evaluated, tiny_run, tmp_path):
    calls = evaluated[0] / "calls"
    run("spoofkit", "adapt", "--force", tiny_run / "exp/gmm", calls, tmp_path / "mine")
    systems = f"--systems={tmp_path}/mine {tiny_run}/exp/fusion"
    results = json.loads(run("spoofkit", "evaluate", "--json", systems, calls, tiny_run / "data/dev").stdout)
    for system, shares in {"mine": [1, 1], "fusion": [0, 1]}.items():
        seen = results["systems"][system]["seen"]
        assert [seen[name]["seen_trials"] / facts["trials"] for name, facts in results["sets"].items()] == shares


def test_genuine_speech_alone_gets_its_rejections(evaluated, tiny_run, tmp_path):
    shutil.copytree(evaluated[0] / "calls/bonafide", tmp_path / "only/bonafide")
    words = "spoofkit", "evaluate", f"--systems={tiny_run}/exp/gmm", f"--out={tmp_path}/out", tmp_path / "only"
    printed = run(*words).stdout
    assert "Bona fide rejected" in printed and "holds only bona fide speech" in printed


@pytest.mark.parametrize(
    ("word", "complaint"),
    [("--by=langage", "language"), ("--baseline=other", "no system"), ("--out={}/report", "read as labels")],
)
def test_a_mistake_is_refused_before_anything_is_judged(evaluated, tiny_run, word, complaint):
    calls = evaluated[0] / "calls"
    said = refusal("spoofkit", "evaluate", f"--systems={tiny_run}/exp/gmm", word.format(calls), calls)
    assert complaint in said and "judging" not in said


def test_the_findings_on_stress_and_ties_follow_the_tables(evaluated):
    results = json.loads(json.dumps(evaluated[2]))

    def stressed(**errors):
        unchanged = {"rejected": 0.0, "accepted": 0.0, "eer": 0.0}
        systems = {name: {"unchanged": unchanged, "mp3": unchanged | rates} for name, rates in errors.items()}
        return " ".join(findings(results | {"stress": {"systems": systems}}))

    useless = {"rejected": 1.0, "eer": 0.01}
    assert "b holds best: its larger error is 30 %" in stressed(a=useless, b={"accepted": 0.3, "eer": 0.3})
    assert "None holds" in stressed(a=useless, b={"accepted": 0.6})
    assert "hold equally well" in stressed(a={"rejected": 0.2}, b={"accepted": 0.2})
