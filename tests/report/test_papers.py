import csv
import re
import shutil

import numpy as np
import pytest

from helpers import ROOT, run, write_tables
from spoofkit.base.errors import SpoofkitError
from spoofkit.models.metadata import ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.pipeline.resolve_systems import list_systems
from spoofkit.report.paper.spec import read_paper
from spoofkit.report.report import ReportOptions, make_report

V1 = "ASVspoof2017_train.trn", "ASVspoof2017_dev.trl", "ASVspoof2017_eval_v2_key.trl.txt"
V2 = "ASVspoof2017_V2_train.trn.txt", "ASVspoof2017_V2_dev.trl.txt", "ASVspoof2017_V2_eval.trl.txt"
# From the papers, in their order: our system, and the dev and eval EER.
PUBLISHED = {
    ("lai", "table2"): """afn_sigmoid 6.55 8.99, afn_softmax_t 6.62 9.28, afn_softmax_f 6.52 9.34, drn_elu 7.49 10.16,
        afn_tanh 6.87 10.17, drn_relu 6.69 10.30, quoted - 6.32, quoted - 11.43, cqcc_gmm_cmvn 9.06 12.24,
        ivector64_cosine 8.99 14.77, ivector64_gaussian 8.81 15.11, lcnn_fft 6.47 16.08, quoted 18.7 18.20,
        cqcc_gmm 12.08 29.35, quoted 3.98 6.23, quoted - 6.54, quoted 4.53 7.34, quoted 0.82 8.89, quoted 4.21 9.56,
        quoted 10.95 16.26""",
    ("lai", "table3"): """lai_sigmoid_softmax_f 6.37 8.80, lai_sigmoid_softmax_t 6.09 8.54,
        lai_softmax_t_softmax_f 6.39 8.98, lai_all 6.29 8.67""",
    (
        "stc",
        "table3",
    ): """cqcc_gmm 10.35 30.60, cqcc_gmm_mvn 9.85 17.31, lpcc_ivector_svm 9.80 12.54, lcnn_fft 4.53 7.37,
        lcnn_fft_sw 5.25 11.81, lcnn_cqt 4.80 16.54, cnn_rnn 7.51 10.69, stc_fusion 3.95 6.73""",
    ("chen", "table2"): """cqcc32_gmm 10.83 28.46, cqcc_dnn 5.18 19.41, cqcc_resnet 5.05 18.79, mfcc_resnet 10.95 16.26,
        chen_dnn_resnet 5.05 18.79, chen_resnets 3.45 14.88, chen_gmm32_resnets 2.58 13.30,
        chen_gmm32_resnet_dnn 2.76 13.44""",
}
OWN_PAPER = """source = "Mine & yours"
recipe = "mini"
[[tables]]
name = "table1"
title = "Two sets"
columns = ["eval eer", "wild eer"]
rows = [{ label = "=GMM", system = "gmm", published = [10.50, "-"] }, { label = "Theirs", published = [1, 2] }]
"""


def listed(paper):
    return list_systems(" ".join(read_paper(paper).specifications()), "1", "paper", "replay", auto_fusion=False)


def with_eer(labels, percent):
    """That share of each class lies on the wrong side of all the rest."""
    scores = {}
    for label, sign in (("bonafide", 1), ("spoof", -1)):
        names = [name for name in labels if labels[name] == label]
        wrong = round(len(names) * percent / 100)
        scores |= {name: sign * (-1 if place < wrong else 1) * (1 + place / 1e5) for place, name in enumerate(names)}
    return scores


@pytest.mark.slow
@pytest.mark.parametrize(("paper", "version", "protocols"), [("lai", 2, V2), ("stc", 1, V1), ("chen", 1, V1)])
def test_each_published_figure_stands_in_its_row(shared, tmp_path, paper, version, protocols):
    """Each system is planted a point worse than published on dev, and two points on eval."""
    labels = {}
    for name, protocol in zip(("train", "dev", "eval"), protocols, strict=True):
        lines = map(str.split, (shared / "data/protocols" / protocol).read_text().splitlines())
        labels[name] = {trial[:-4]: label.replace("genuine", "bonafide") for trial, label, *_ in sorted(lines)}
        data = write_tables(tmp_path / "data" / name, utt2label=labels[name], utt2spk={u: u for u in labels[name]})
        (data / "corpus").write_text(f"asvspoof2017_v{version}\n")
    tables = {name: list(map(str.split, text.split(","))) for (of, name), text in PUBLISHED.items() if of == paper}
    configs = listed(paper).systems
    for system, *figures in (row for rows in tables.values() for row in rows if row[0] != "quoted"):
        for name, figure, gap in zip(("dev", "eval"), figures, (1, 2), strict=True):
            write_tables(
                tmp_path / "exp" / system / "scores", **{f"{name}.txt": with_eer(labels[name], float(figure) + gap)}
            )
        if configs[system].backend != "fusion":
            ModelDir(tmp_path / "exp" / system).write_metadata(configs[system], ModelMetadata())

    make_report(ReportOptions(paper=paper), tmp_path / "data", tmp_path / "exp")
    for name, expected in tables.items():
        path = tmp_path / f"exp/paper/{paper}/{name}.csv"
        rows = [row for row in csv.DictReader(path.open()) if row["Eval EER: published"]]
        assert "cannot be compared" not in path.read_text() + path.with_suffix(".md").read_text()
        for row, (system, *figures) in zip(rows, expected, strict=True):
            assert [row["Dev EER: published"], row["Eval EER: published"]] == figures
            assert (row["Remark"] == "quoted") == (system == "quoted") == (row["Eval EER: ours"] == "-")
            if system != "quoted":
                gaps = [float(row[f"{each} EER: difference"]) for each in ("Dev", "Eval")]
                np.testing.assert_allclose(gaps, [1, 2], atol=0.1)


def test_the_arelu_papers_figures_are_in_its_text(shared):
    text = next(shared.glob("papers/001_*")).read_text()
    for row in (row for table in read_paper("arelu").tables for row in table.rows if not row.source):
        label = row.label.rpartition(", ")[2]
        assert f"{label} | {' | '.join(map(str, row.published))} |" in text


@pytest.mark.parametrize("paper", ["lai", "stc", "chen", "arelu"])
def test_a_papers_systems_resolve_and_need_no_others(paper):
    named = [word.partition("=")[0] for word in read_paper(paper).specifications()]
    assert sorted(listed(paper).systems) == sorted(named)
    assert (ROOT / "egs" / read_paper(paper).recipe).is_dir()


@pytest.mark.slow
def test_a_users_own_paper_on_other_data(tiny_run, tmp_path):
    shutil.copytree(tiny_run / "exp", tmp_path / "exp")
    figures = {"attention": "net", "spectra": "net", "sweep": "fusion", "loss": "net", "activation": "net"}
    blocks = (
        f'[[figures]]\nname = "{kind}"\ntitle = "A"\nkind = "{kind}"\nsystems.a = "{system}"\n'
        for kind, system in figures.items()
    )
    systems = '[systems]\ngmm = "lfcc_gmm,num-components=4"\n'
    (tmp_path / "mine.toml").write_text(OWN_PAPER + systems + "".join(blocks))
    done = run("local/make_report.py", "--paper", tmp_path / "mine.toml", tiny_run / "data", tmp_path / "exp")
    folder = tmp_path / "exp/paper/mine"
    assert "activation is not drawn: the training of net recorded no alpha" in done.stderr
    drawn = {f"{kind}.{form}" for kind in figures.keys() - {"activation"} for form in ("png", "pdf")}
    assert {path.name for path in folder.glob("[!.]*")} == {"table1.md", "table1.tex", "table1.csv", *drawn}
    for path in (folder / "table1.md", folder / "table1.tex", tmp_path / "exp/report.html"):
        assert (
            "cannot be compared with the published" in path.read_text()
            and "wild is absent. Prepare" in path.read_text()
        )
    ours, theirs = list(csv.reader((folder / "table1.csv").open()))[1:]
    assert (ours[0], ours[2], ours[-1]) == ("'=GMM", "10.50", "cannot be compared: other num-iters") and theirs[
        -1
    ] == "quoted"
    assert (tmp_path / "exp/report.html").read_text().count("<img") == 4 + 7


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('recipe = "mini"', "", "the key recipe is missing"),
        ("title", "titel", "there is no key titel. Did you mean title"),
        ("10.50", '"10,5"', "item 1: published: item 1: '10,5' is no figure"),
        ("10.50", "nan", "is no figure"),
        ("[1, 2]", "[1]", "'Theirs' has 1 figures for 2 columns"),
        ("wild eer", "wild err", "'wild err' is no column"),
        ("table1", "../table1", "cannot name a file"),
        ('"mini"', "mini", "not valid TOML.*line 2"),
        ('"mini"', "3", "recipe: expected text in quotes"),
    ],
)
def test_a_bad_paper_is_refused_with_the_place(tmp_path, old, new, complaint):
    (tmp_path / "mine.toml").write_text(OWN_PAPER.replace(old, new))
    with pytest.raises(SpoofkitError, match=f"{re.escape(str(tmp_path))}/mine.toml.*{complaint}"):
        read_paper(str(tmp_path / "mine.toml"))
