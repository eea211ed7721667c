"""Errors by group, on simulated speakers."""

import json

import numpy as np
import pytest
from scipy import stats

from helpers import refusal, run, write_tables
from spoofkit.scoring.error_rates import Outcomes, operating_points
from spoofkit.scoring.groups import Grouping, mark_differences

GAP = 2.4
SPEAKER_SPREAD = 0.7
TRUE_EER = stats.norm.cdf(-GAP / 2 / np.hypot(1, SPEAKER_SPREAD))


def simulate(rng, speaker_count, trials, gap=GAP):
    speakers = rng.integers(speaker_count, size=trials)
    is_bonafide = rng.random(trials) < 0.4
    own_offsets = rng.normal(0, SPEAKER_SPREAD, (speaker_count, 2))[speakers, is_bonafide.astype(int)]
    return rng.normal(size=trials) + own_offsets + gap * (is_bonafide - 0.5), is_bonafide, speakers


def measured(scores, is_bonafide, speakers, values):
    groups = Grouping("column", values.astype(str), is_bonafide, speakers).measure(
        scores[None], Outcomes(scores[None] > 0)
    )
    mark_differences([groups])
    return groups


@pytest.mark.parametrize(
    ("speaker_count", "trials", "group_count", "unit", "gap"),
    [
        (10, 210, 2, "speaker", GAP),
        (40, 2000, 2, "speaker", GAP),
        (60, 1500, 10, "speaker", GAP),
        (60, 1500, 5, "speaker", 6.0),  # errors are rare
        (10, 300, 4, "trial", GAP),
        (2000, 300, 3, "trial", GAP),
    ],
)
def test_random_groups_are_called_different_at_most_8_times_in_100(speaker_count, trials, group_count, unit, gap):
    rng = np.random.default_rng(0)
    shares = np.arange(1, group_count + 1) / sum(range(group_count + 1))
    claims = []
    for _ in range(250):
        scores, is_bonafide, speakers = simulate(rng, speaker_count, trials, gap)
        drawn = rng.choice(group_count, max(trials, speaker_count), p=shares)
        groups = measured(scores, is_bonafide, speakers, drawn[speakers] if unit == "speaker" else drawn[:trials])
        claims.append(any(figures["differs"] for figures in groups.values()))
    assert np.mean(claims) <= 0.08


def test_a_planted_group_is_found_and_the_intervals_hold_the_others_eer():
    rng = np.random.default_rng(1)
    found, covered = [], []
    for _ in range(100):
        scores, is_bonafide, speakers = simulate(rng, 60, 2400)
        values = speakers % 3
        groups = measured(scores - 1.5 * (is_bonafide & (values == 0)), is_bonafide, speakers, values)
        found.append(groups["0"]["differs"] and groups["0"]["rejected"]["minus_rest"] > 0)
        covered.append(groups["1"]["eer_interval"][0] <= TRUE_EER <= groups["1"]["eer_interval"][1])
    assert np.mean(found) >= 0.9 and np.mean(covered) >= 0.95


def test_a_threshold_keeps_its_rate_and_is_listed_only_where_the_set_can_show_it():
    scores, is_bonafide, _ = simulate(np.random.default_rng(2), 20, 400)
    scores = scores.round(1)  # with ties
    points = operating_points(scores, is_bonafide)
    assert {point["at_most"] for point in points} == {0.1, 0.05}
    for point in points:
        is_genuine = point["error"] == "rejected"
        own = scores[is_bonafide == is_genuine]
        further = point["threshold"] + (0.1 if is_genuine else -0.1)
        assert np.mean((own > point["threshold"]) != is_genuine) == point[point["error"]] <= point["at_most"]
        assert np.mean((own > further) != is_genuine) > point["at_most"]


def test_a_column_of_a_table_or_of_a_data_directory_makes_the_groups(tmp_path):
    scores, is_bonafide, speakers = simulate(np.random.default_rng(3), 12, 200)
    ids = [f"u{number:03}" for number in range(200)]
    labels = np.where(is_bonafide, "bonafide", "spoof")
    accents = np.where(speakers % 2, "North", "South")
    lines = [",".join(map(str, row)) for row in zip(ids, labels, speakers, accents, strict=True)]
    (tmp_path / "key.csv").write_text("\n".join(["id,label,speaker,Home accent", *lines]))
    columns = {"utt2label": labels, "utt2spk": speakers, "utt2home_accent": accents}
    write_tables(tmp_path / "data", **{name: dict(zip(ids, cells, strict=True)) for name, cells in columns.items()})
    write_tables(tmp_path, scores=dict(zip(ids, scores, strict=True)))

    words = "local/compute_metrics.py", "--threshold=0", "--by=Home accent", tmp_path / "scores"
    of_table, of_data = (json.loads(run(*words, "--json", tmp_path / key).stdout) for key in ("key.csv", "data"))
    assert of_table["groups"] == of_data["groups"]
    north = of_table["groups"]["Home accent"]["North"]
    genuine = is_bonafide & (accents == "North")
    assert (north["bonafide"], north["rejected"]["errors"]) == (genuine.sum(), (scores[genuine] <= 0).sum())
    assert "Against the rest" in run(*words, tmp_path / "data").stdout
    for key in ("key.csv", "data"):
        assert "no column" in refusal(*words, "--by=age", tmp_path / key)
