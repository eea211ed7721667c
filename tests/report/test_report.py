import base64
import csv
import io
import json
import re
import shutil

import numpy as np
import pytest
import soundfile

from helpers import noise, run, scores_in, write_tables, write_wav
from spoofkit.audio.cue_tables import write_cues
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import OptionValue
from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.partition import PartOptions
from spoofkit.models.metadata import ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.report.audit import shortcut_results
from spoofkit.report.inputs import OFFICIAL_TRIALS
from spoofkit.report.inputs import TestSet as ScoredSet
from spoofkit.report.report import ReportOptions, make_report

NASTY = "<b>$x_1^$|*"


def test_the_recipes_report(tiny_run):
    results = json.loads((tiny_run / "exp/results.json").read_text())
    direct = json.loads(
        run("local/compute_metrics.py", "--json", tiny_run / "exp/net/scores/eval.txt", tiny_run / "data/eval").stdout
    )
    measured = results["systems"]["net"]["sets"]["eval"]
    assert all(measured[name] == direct[name] for name in ("eer", "min_dcf", "act_dcf", "cllr"))
    assert measured["eer_by"]["attack"] == direct["eer_by_attack"] and "environment" in measured["eer_by"]
    page = (tiny_run / "exp/report.html").read_text()
    for text in (page, (tiny_run / "exp/RESULTS.md").read_text()):
        assert all(
            fact in text for fact in ("./run.sh", "small", "Seeds", results["versions"]["torch"], results["commit"])
        )
    assert not re.search(r'(src|href)="(?!data:|#)', page) and "Published" not in page
    figures = {
        "det_eval",
        "eer",
        "scores_eval",
        "training",
        "fusion_weights",
        "fusion_sweep",
        "attention_net",
        "stress",
    }
    assert {path.stem for path in tiny_run.glob("exp/figures/*.png")} == figures and page.count("<img") == 8
    assert page.index('class="findings"') < page.index("<img") < page.index("<table")
    assert all(f'id="{target}"' in page for target in re.findall('href="#(.*?)"', page))


def test_attention_of_any_recording_as_pdf(tiny_run, tmp_path):
    run("local/plot_attention.py", tiny_run / "exp/net", write_wav(tmp_path / "$x_1^$.wav"), tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture
def planted(tmp_path):
    """Spoofs end in silence. One system measures just that, and the other is better without needing it."""
    rng = np.random.default_rng(0)
    for name in ("dev", "eval"):
        labels = {f"{name}{n:03d}": ("bonafide", "spoof")[n % 2] for n in range(120)}
        audio = {}
        for utterance, label in labels.items():
            tail = rng.uniform(0, 0.1) + 0.1 * (label == "spoof")
            samples = np.concatenate([noise(0.6 - tail, rng.integers(999)) * rng.uniform(0.05, 1), noise(tail) / 1000])
            audio[utterance] = write_wav(tmp_path / f"{utterance}.wav", samples, subtype="FLOAT")
        attacks = {utterance: NASTY for utterance, label in labels.items() if label == "spoof"}  # a partial table
        write_tables(
            tmp_path / "data" / name,
            wav_scp=audio,
            utt2label=labels,
            utt2spk={u: u for u in labels},
            utt2attack=attacks,
        )
        run("local/measure_cues.py", tmp_path / "data" / name, tmp_path / f"exp/audit/{name}.cues")
        for system, gaps in ((NASTY, (1.5, 0)), ("sound", (5, 5))):
            for file, gap in zip((name, f"{name}_trimmed"), gaps, strict=True):
                scores = {utterance: rng.normal() + gap * (label == "bonafide") for utterance, label in labels.items()}
                write_tables(tmp_path / "exp" / system / "scores", **{f"{file}.txt": scores})
    return tmp_path


def test_a_planted_shortcut_is_found_and_names_stay_text(planted):
    said = make_report(ReportOptions(pdf=True), planted / "data", planted / "exp")
    assert re.findall("strong shortcut: (.*) alone", said) == ["trailing silence"]
    assert (
        f"exploit the silence shortcut; their EER rises when it is cut off: {NASTY} (" in said and "sound (" not in said
    )
    assert "tells it from every other system" in said and (planted / "exp/figures/det_eval.pdf").exists()
    page, markdown = ((planted / "exp" / name).read_text() for name in ("report.html", "RESULTS.md"))
    assert "<b>" not in page + markdown and "&lt;b&gt;$x_1^$|*" in page and r"&lt;b&gt;\$x_1^\$\|\*" in markdown

    run("local/trim_silence.py", planted / "data/eval", planted / "exp/audit/eval.cues", planted / "trimmed")
    assert all(start == 0 and 0.39 < end < 0.52 for _, start, end in DataDir(planted / "trimmed").segments()[1::2])


def test_the_report_also_finds_a_class_that_is_stored_otherwise(tmp_path):
    for name in ("dev", "eval"):
        labels = {f"{name}{n:02d}": ("bonafide", "spoof")[n % 2] for n in range(40)}
        audio = {}
        for seed, (utterance, label) in enumerate(labels.items()):
            rate, suffix = (16000, "wav") if label == "bonafide" else (8000, "flac")
            audio[utterance] = write_wav(tmp_path / f"{utterance}.{suffix}", noise(0.3, seed, rate), rate)
        write_tables(tmp_path / name, wav_scp=audio, utt2label=labels, utt2spk={u: u for u in labels})
        write_cues(DataDir(tmp_path / name), PartOptions(), tmp_path / f"{name}.cues", all_cues=True)
    audit = shortcut_results({name: ScoredSet(tmp_path / name) for name in ("dev", "eval")}, tmp_path)
    for cue in ("bandwidth", "file_format"):
        assert audit[cue]["sets"]["eval"]["eer"] == 0 and audit[cue]["sets"]["eval"]["is_strong"]
    assert audit["bandwidth"]["higher_means"] == "bonafide" and not audit["duration"]["sets"]["eval"]["is_strong"]


def report(work, **options):
    said = make_report(ReportOptions(**options), work / "data", work / "exp")
    return said, json.loads((work / "exp/results.json").read_text())


def plant_model(folder, like, system, seed=1):
    shutil.copytree(like, folder, dirs_exist_ok=True)
    ModelDir(folder).write_metadata(parse_system(system, [OptionValue("seed", str(seed))])[1], ModelMetadata())


def test_the_baseline_and_every_export_keep_a_users_text(planted):
    (planted / "exp" / NASTY).rename(planted / "exp" / (name := "=1+1 é中[x]%" + NASTY))
    said, results = report(planted, baseline="sound")
    own, baseline = (results["systems"][system]["sets"]["eval"] for system in (name, "sound"))
    found = own["from_baseline"]
    assert found["value"] == own["eer"] - baseline["eer"] and found["interval"][0] > 0 and found["p"] < 0.001
    assert "Differences from sound on eval" in said and "With one seed" in said
    rows = {(row["system"], row["set"]): row for row in csv.DictReader((planted / "exp/results.csv").open())}
    assert float(rows["'" + name, "eval"]["eer"]) == own["eer"] and float(rows["'" + name, "eval"]["p"]) == found["p"]
    latex = (planted / "exp/results.tex").read_text()
    assert latex.isascii() and r"=1+1 \'{e}{[U+4E2D]}{[}x{]}\%\textless{}b\textgreater{}\$x\_1" in latex
    if shutil.which("pdflatex"):
        run("pdflatex", "-halt-on-error", "results.tex", cwd=planted / "exp")
    with pytest.raises(SpoofkitError, match="suond is no system.*sound"):
        report(planted, baseline="suond")


def test_only_folders_of_the_same_settings_in_one_place_are_seeds(planted):
    exp, like = planted / "exp", planted / "exp/sound"
    for folder, system, seed in (
        ("exp/gmm", "cqcc_gmm", 1),
        ("exp/gmm.seed2", "cqcc_gmm", 2),
        ("other/exp/gmm", "lfcc_gmm", 1),
        ("other/exp/gmm.seed2", "lfcc_gmm,num-components=2", 2),
    ):
        plant_model(planted / folder, like, system, seed)
    shutil.copy(exp / NASTY / "scores/eval.txt", exp / "gmm.seed2/scores")
    systems = report(planted, system=("gmm", str(planted / "other/exp/gmm")))[1]["systems"]
    seeds = {name: entry["seeds"] for name, entry in systems.items()}
    assert seeds == {"exp/gmm": [1, 2], "other/exp/gmm": [1], "other/exp/gmm.seed2": [2]}
    measured = systems["exp/gmm"]["sets"]["eval"]
    assert measured["eer_sd"] == pytest.approx(abs(np.subtract(*measured["eer_by_seed"])) / 2**0.5)
    assert sorted(report(planted, system=("gmm", f"theirs={planted}/other/exp/gmm.seed2"))[1]["systems"]) == [
        "gmm",
        "theirs",
    ]


def test_the_worst_trials_are_listed_and_played_only_on_request(planted):
    for system in ("sound", NASTY):
        path = planted / "exp" / system / "scores/eval.txt"
        write_tables(path.parent, **{"eval.txt": scores_in(path) | {"eval004": -50, "eval007": 40}})
    mistakes = report(planted)[1]["mistakes"]
    assert [trial["trial"] for trial in mistakes["wrong_in_all"]["trials"][:2]] == ["eval004", "eval007"]
    worst = mistakes["worst"]["sound"]
    assert (worst[0]["trial"], worst[5]["trial"], worst[5]["attack"]) == ("eval004", "eval007", NASTY)
    assert "<audio" not in (planted / "exp/report.html").read_text()
    report(planted, listen=True)
    clip = re.search(r'<audio [^>]*base64,([^"]*)', (planted / "exp/report.html").read_text())[1]
    heard, original = (
        soundfile.read(file)[0] for file in (io.BytesIO(base64.b64decode(clip)), planted / "eval004.wav")
    )
    np.testing.assert_allclose(heard, original, atol=1e-4)


def test_published_figures_need_the_whole_protocol_and_the_papers_system(planted, monkeypatch):
    shutil.copytree(planted / "data/dev", planted / "data/train")
    for folder in (planted / "data").iterdir():
        (folder / "corpus").write_text("asvspoof2019_la\n")
    for folder, system in (("sound", "seresnet18_relu,activation=arelu"), (NASTY, "seresnet18_arelu,dropout=0.1")):
        config = parse_system(system, [OptionValue("size", "paper")])[1]
        ModelDir(planted / "exp" / folder).write_metadata(config, ModelMetadata())
    assert "Published" not in make_report(ReportOptions(), planted / "data", planted / "exp")
    monkeypatch.setitem(OFFICIAL_TRIALS, "asvspoof2019_la", dict.fromkeys(("train", "dev", "eval"), 120))
    assert re.findall(r"(\S+) .* - / ([\d.]+)", make_report(ReportOptions(), planted / "data", planted / "exp")) == [
        ("sound", "2.38")
    ]


@pytest.mark.parametrize(
    ("corpus", "expected"),
    [
        ("pa", {"zero_samples": (18.6, 17.6), "trailing_silence": (38.2, 30.1)}),
        ("la", {"leading_silence": (33.6, 18.8)}),
    ],
)
def test_the_known_shortcuts_of_asvspoof_2019(shared, tmp_path, corpus, expected):
    run("local/prepare_data.py", f"asvspoof2019_{corpus}", shared / "data", tmp_path)
    for name in ("dev", "eval"):
        run("local/measure_cues.py", tmp_path / name, tmp_path / f"{name}.cues")
    audit = shortcut_results({name: ScoredSet(tmp_path / name) for name in ("dev", "eval")}, tmp_path)
    for cue, eers in expected.items():
        assert [100 * found["eer"] for found in audit[cue]["sets"].values()] == pytest.approx(eers, abs=3)
        assert audit[cue]["sets"]["eval"]["is_strong"]


def test_a_tie_is_called_one_and_the_weakest_attack_is_explained(tmp_path):
    labels = {f"u{n:03}": ("bonafide", "spoof")[n % 2] for n in range(240)}
    attacks = {name: ("A07", "A10", "A17")[n % 3] for n, name in enumerate(labels) if labels[name] == "spoof"}
    data = write_tables(tmp_path / "data/eval", utt2label=labels, utt2spk={u: u for u in labels}, utt2attack=attacks)
    (data / "corpus").write_text("asvspoof2019_la\n")
    rng = np.random.default_rng(0)
    scores = {name: rng.normal() + 6 * (attacks.get(name, "A17") == "A17") for name in labels}
    for system in ("one", "other", "twin"):
        write_tables(tmp_path / f"exp/{system}/scores", **{"eval.txt": scores})
    said = make_report(ReportOptions(), tmp_path / "data", tmp_path / "exp")
    assert "one, other and twin tie for the lowest EER" in said and said.count("tied best") == 3
    assert (
        "weakest against A17 (voice conversion by waveform filtering)" in said and "not significantly more" not in said
    )
