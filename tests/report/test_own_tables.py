"""A user's own table, from planted scores."""

import csv
import shutil

import pytest

from helpers import run, write_tables
from report.test_papers import with_eer
from spoofkit.report.report import ReportOptions, make_report

LABELS = {f"u{number:03d}": ("bonafide", "spoof")[number % 2] for number in range(400)}
PAPER = r"""recipe = "mini"
[[tables]]
name = "mine"
title = "Mine"
columns = ["eval eer", "wild eer", "mean eer", "pooled eer"]
rows = [{ label = "λ = 0.1 & $x_1$", system = "plain" }, { label = "Ours", latex = '$\mathcal{L}_1$', system = "ours" }]
[[tables]]
name = "long"
title = "Long"
columns = ["eval eer"]
rows = [MANY]
[[figures]]
name = "figure4"
title = "Activations"
kind = "initial_activations"
"""


@pytest.fixture(scope="module")
def exp(tmp_path_factory):
    """On the second set, every score of `plain` lies above all those of the first."""
    work = tmp_path_factory.mktemp("tables")
    for name, eers in {"dev": (5, 5), "eval": (20, 4), "wild": (10, 10)}.items():
        write_tables(work / "data" / name, utt2label=LABELS, utt2spk={key: key for key in LABELS})
        for system, eer in zip(("plain", "ours"), eers, strict=True):
            shift = 10 * ((system, name) == ("plain", "wild"))
            scores = {key: score + shift for key, score in with_eer(LABELS, eer).items()}
            write_tables(work / "exp" / system / "scores", **{f"{name}.txt": scores})
    (work / "p.toml").write_text(PAPER.replace("MANY", '{ label = "A", system = "ours" },' * 90))
    options = ReportOptions(paper=str(work / "p.toml"), baseline="plain", test_set=("wild",))
    make_report(options, work / "data", work / "exp")
    return work / "exp"


def test_the_columns_the_marks_and_the_labels(exp):
    _, plain, ours = csv.reader((exp / "paper/p/mine.csv").open())
    assert plain == ["λ = 0.1 & $x_1$", "20.00", "10.00", "15.00", "50.00"]
    assert ours[:4] == ["Ours", "4.00†", "10.00", "7.00"]
    latex = (exp / "paper/p/mine.tex").read_text()
    assert r"$\lambda$ = 0.1 \& \$x\_1\$" in latex and r"$\mathcal{L}_1$ & \textbf{4.00" in latex
    assert "from one seed" in latex and r"\label{tab:mine}" in latex and (exp / "paper/p/figure4.png").exists()


def test_each_table_has_a_file_and_a_long_one_breaks_over_pages(exp):
    assert len(list(exp.glob("tables/*.tex"))) == (exp / "results.tex").read_text().count(r"\caption") > 2
    assert r"\begin{longtable}" in (exp / "paper/p/long.tex").read_text()
    if shutil.which("pdflatex"):
        assert "(2 pages" in run("pdflatex", "-halt-on-error", "long.tex", cwd=exp / "paper/p").stdout
