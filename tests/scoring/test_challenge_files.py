"""Keys and ASV scores as the organisers ship them, and score files whose ids are spelled otherwise."""

from pathlib import Path

import numpy as np
import pytest

from spoofkit.base.errors import SpoofkitError
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.summary import summarise
from spoofkit.scoring.trials import Key


def write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


@pytest.fixture
def metrics(tmp_path):
    def of(key, scores, subset="", asv=""):
        paths = write(tmp_path / "scores", scores), write(tmp_path / "key", key)
        return summarise(*paths, TrialOptions(subset=subset), False, asv and str(asv))

    return of


def pa_trials(middle, parts):
    """Two trials of each part. Those of the last are scored the wrong way round."""
    rows = [(part, label) for part in parts for label in ("bonafide", "spoof")]
    key = [f"PA_0010 PA_E_100000{n} {middle} {label} {part}" for n, (part, label) in enumerate(rows)]
    signs = [1 if (label == "bonafide") != (part == parts[-1]) else -1 for part, label in rows]
    return key, [f"PA_E_100000{n} {sign * (n + 2)}" for n, sign in enumerate(signs)]


@pytest.mark.parametrize(
    ("middle", "hidden"),
    [
        ("R3 M3 d4 r1 m1 s4 c4", ["notrim hidden", "trim hidden"]),
        ("R3M3d4 -", ["notrim hidden_track_1", "trim hidden_track_2"]),
        ("R3 M3 d4", ["notrim hidden_track", "trim hidden_track"]),
    ],
)
def test_subsets_are_pooled_only_on_request(metrics, middle, hidden):
    files = pa_trials(middle, ["notrim eval", "notrim progress", *hidden])
    found = {name: metrics(*files, name) for name in ("", "hidden1_PA", "hidden2_PA", "hidden", "all")}
    assert [(each["n_spoof"], each["eer"]) for each in found.values()][:3] == [(1, 0), (1, 0), (1, 1)]
    assert "hidden pools hidden1_PA, hidden2_PA" in found["hidden"]["warnings"][0] and found["all"]["n_spoof"] == 4
    with pytest.raises(SpoofkitError, match="Pick one with --subset"):
        metrics(*pa_trials(middle, hidden))


LA_KEY = [
    f"LA_0009 LA_E_100000{n} alaw ita_tx {rest} notrim eval" for n, rest in enumerate(["A07 spoof", "- bonafide"] * 2)
]
LA_SCORES = [f"LA_E_100000{n} {score}" for n, score in enumerate((-2, 3, 4, 5))]
ASV = [("target", 9), ("target", 1), ("nontarget", 2), ("nontarget", -7), ("spoof", 8), ("spoof", -3)]


def test_2021s_asv_scores_are_joined_to_their_key_by_line(metrics, tmp_path):
    trials = [(*trial, subset) for subset in ("eval", "progress") for trial in ASV]
    names = [f"LA_0007-alaw LA_E_200000{n}-alaw" for n in range(len(trials))]
    lines = [
        f"{name} alaw ita_tx {'A07' if kind == 'spoof' else 'bonafide'} {kind} notrim {subset}"
        for name, (kind, _, subset) in zip(names, trials, strict=True)
    ]
    scores = (
        f"{name} {score if subset == 'eval' else -score}"
        for name, (_, score, subset) in zip(names, trials, strict=True)
    )
    official = write(tmp_path / "keys/LA/ASV/ASVTorch_Kaldi/score.txt", scores)
    with pytest.raises(SpoofkitError, match="leave 2021's score.txt in its keys folder"):
        metrics(LA_KEY, LA_SCORES, asv=official)
    write(tmp_path / "keys/LA/ASV/trial_metadata.txt", lines)
    plain = metrics(LA_KEY, LA_SCORES, asv=write(tmp_path / "asv", (f"- {kind} {score}" for kind, score in ASV)))
    assert metrics(LA_KEY, LA_SCORES, asv=official) == plain and not plain["warnings"] and plain["min_tdcf_2021"] > 0


@pytest.mark.parametrize(("source", "fits"), [("A07", True), ("A01", False), ("CB", False)])
def test_asv_scores_of_another_set_get_a_warning(metrics, tmp_path, source, fits):
    asv = write(tmp_path / "asv", (f"{source if kind == 'spoof' else 'bonafide'} {kind} {x}" for kind, x in ASV))
    assert ("do not fit" not in str(metrics(LA_KEY, LA_SCORES, asv=asv)["warnings"])) == fits


def test_probabilities_get_a_warning(metrics):
    scores = [f"LA_E_100000{n} {score}" for n, score in enumerate((0.1, 0.9, 0.3, 1))]
    assert "as probabilities do" in metrics(LA_KEY, scores)["warnings"][0]


@pytest.mark.parametrize(
    ("ids", "scored"),
    [
        ("a b", "/data/eval/a.flac /data/eval/b.flac"),
        ("a b", r"C:\data\a.amr C:\data\b.amr"),
        ("wav/a wav/b", "a b"),
        ("real-1 fake-1", "corpus/real/1.wav corpus/fake/1.wav"),
        ("/x/real/1 /x/fake/1", "/y/real/1 /y/fake/1"),
    ],
)
def test_ids_that_are_paths_match_those_that_are_not(ids, scored):
    key = Key(Path("key"), ids.split(), np.array([True, False]), {})
    assert key.align(dict(zip(reversed(scored.split()), (2.0, 1.0), strict=True)), "scores").tolist() == [1, 2]


@pytest.mark.parametrize(("ids", "scored"), [("1 2", "real/1 fake/1 fake/2"), ("real/1 fake/2", "fake/1 real/2")])
def test_but_not_where_that_is_ambiguous(ids, scored):
    with pytest.raises(SpoofkitError, match="Its own ids, such as fake/1"):
        Key(Path("key"), ids.split(), np.array([True, False]), {}).align(dict.fromkeys(scored.split(), 0.0), "scores")
