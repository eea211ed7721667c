"""Score files and keys as people save them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import run
from spoofkit.base.errors import SpoofkitError
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.trials import read_key, read_scores

STYLES = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"]),
        "end": st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        "delimiter": st.sampled_from([" ", "   ", "\t", ",", ", ", ";"]),
        "suffix": st.sampled_from(["", ".wav", ".FLAC"]),
        "header": st.booleans(),
        "title": st.booleans(),
        "last_end": st.booleans(),
    }
)


def save(path, headings, rows, style):
    lines = ["Results of our system"] * style["title"] + [style["delimiter"].join(headings)] * style["header"]
    lines += [style["delimiter"].join([name + style["suffix"], value]) for name, value in rows]
    path.write_bytes((style["end"].join(lines) + style["end"] * style["last_end"]).encode(style["encoding"]))
    return path


@given(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=12), STYLES, st.booleans())
def test_any_style_of_score_file_gives_the_clean_scores(tmp_path_factory, values, style, decimal_comma):
    scores = {f"é_{number:03d}": value for number, value in enumerate(values)}
    point = "," if decimal_comma and "," not in style["delimiter"] else "."
    rows = [(name, repr(value).replace(".", point)) for name, value in scores.items()]
    assert read_scores(save(tmp_path_factory.getbasetemp() / "scores", ["file", "score"], rows, style)) == scores


@given(
    st.lists(st.sampled_from(["bonafide", "Genuine", "bona-fide", "REAL", "spoof", "Fake"]), min_size=3, max_size=12),
    STYLES,
)
def test_any_style_of_key_gives_the_clean_labels(tmp_path_factory, labels, style):
    rows = [(f"utt{number}", label) for number, label in enumerate(labels)]
    key = read_key(save(tmp_path_factory.getbasetemp() / "key", ["file", "label"], rows, style))
    assert key.ids == [name for name, _ in rows]
    assert key.is_bonafide.tolist() == [label not in ("spoof", "Fake") for label in labels]


@given(st.binary(max_size=80) | st.text('u1.,;\t "\n-e', max_size=60).map(str.encode))
def test_any_bytes_give_scores_or_a_message_that_names_the_file(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "junk"
    path.write_bytes(content)
    for reader in (read_scores, read_key):
        try:
            reader(path)
        except SpoofkitError as error:
            assert str(path) in str(error)


def test_what_is_ambiguous_names_the_option_that_settles_it(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("u1,0.5,0.25,1\nu2,0.75,2.5,0\n")
    with pytest.raises(SpoofkitError, match="--score-column"):
        read_scores(table)
    with pytest.raises(SpoofkitError, match="--bonafide-label"):
        read_key(table)
    assert read_scores(table, TrialOptions(score_column="3")) == {"u1": 0.25, "u2": 2.5}
    assert read_key(table, TrialOptions(bonafide_label="0")).is_bonafide.tolist() == [False, True]


def test_a_mistyped_first_line_is_not_taken_for_a_title(tmp_path):
    (tmp_path / "scores").write_text("u1 O.5\nu2 1.5\nu3 2.5\n")
    with pytest.raises(SpoofkitError, match="line 1"):
        read_scores(tmp_path / "scores")


@pytest.mark.parametrize(
    ("text", "message"), [("file,score\n", "header but no rows"), ("file,score\nu1,1\n,2\n", "line 3 has no id")]
)
def test_gaps_are_named(tmp_path, text, message):
    (tmp_path / "scores").write_text(text)
    with pytest.raises(SpoofkitError, match=message):
        read_scores(tmp_path / "scores")


def test_2021_keys_are_scored_by_subset(tmp_path):
    trials = [("spoof", "eval"), ("bonafide", "eval"), ("spoof", "progress"), ("bonafide", "hidden_track")]
    lines = [
        f"LA_0009 LA_E_900000{n} alaw ita_tx A07 {label} notrim {subset}\n" for n, (label, subset) in enumerate(trials)
    ]
    (tmp_path / "key").write_text("".join(lines))
    assert read_key(tmp_path / "key").ids == ["LA_E_9000000", "LA_E_9000001"]
    assert read_key(tmp_path / "key").conditions["codec"] == ["alaw", "alaw"]
    assert read_key(tmp_path / "key", TrialOptions(subset="hidden")).ids == ["LA_E_9000003"]


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("asvspoof2019", "u1 - spoof -1.5\nu2 - bonafide 2.0\n"),
        ("asvspoof2021", "u1 -1.5\nu2 2.0\n"),
        ("asvspoof5", "filename\tcm-score\nu1\t-1.5\nu2\t2.0\n"),
    ],
)
def test_export_for_the_challenges(tmp_path, form, expected):
    (tmp_path / "scores").write_text("u1 -1.5\nu2 2\n")
    (tmp_path / "key").write_text("u1 spoof\nu2 genuine\n")
    run("local/export_scores.py", f"--format={form}", "--key=key", "--write-key=key.tsv", "scores", "out", cwd=tmp_path)
    assert (tmp_path / "out").read_text() == expected
    assert (tmp_path / "key.tsv").read_text() == "filename\tcm-label\nu1\tspoof\nu2\tbonafide\n"
