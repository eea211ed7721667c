"""The range EER and the segment EER."""

import json

import kaldiio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import refusal, run
from spoofkit.kaldi.time_labels import as_label_file
from spoofkit.scoring import eer, range_eer, segment_eer
from spoofkit.scoring.frame_files import TimeKey

ORACLE = {"range_eer": 10.693, "segment_eer_20ms": 10.393, "segment_eer_160ms": 5.982}


def metrics(scores, key, *options):
    return json.loads(run("local/compute_metrics.py", "--frame-shift=0.02", "--json", *options, scores, key).stdout)


def invented(seed, utterances=12):
    """Edges lie on a grid of 5 ms, and some time has no label."""
    rng = np.random.default_rng(seed)
    scores, labels = {}, {}
    for number in range(utterances):
        frames = 8 * int(rng.integers(3, 9))
        edges = np.array([0, *np.sort(rng.choice(np.arange(1, 4 * frames), 4, replace=False)), 4 * frames]) / 200
        kinds = ["bonafide", "spoof", None, "bonafide", "spoof"]
        labels[f"u{number}"] = [(edges[n], edges[n + 1], kind) for n, kind in enumerate(kinds) if kind]
        is_spoof = np.isin(np.searchsorted(edges, (np.arange(frames) + 0.5) / 50), (2, 5))
        scores[f"u{number}"] = rng.normal(size=frames) - 1.5 * is_spoof
    return scores, labels


@pytest.mark.parametrize("key", ["rttm", "stretches.txt"])
def test_the_values_of_the_public_program(shared, key):
    folder = shared / "reference/partial-spoofs"
    result = metrics(folder / "frame_scores.txt", folder / key)
    for metric, percent in ORACLE.items():
        low, high = result[f"{metric}_interval"]
        assert 100 * result[metric] == pytest.approx(percent, abs=0.05) and low < result[metric] < high
    assert range_eer(folder / "frame_scores.txt", folder / key) == result["range_eer"]


@given(st.integers(0, 10**6))
def test_they_equal_a_count_on_a_fine_grid(seed):
    scores, labels = invented(seed)
    ticks, segments = ({"bonafide": [], "spoof": []} for _ in range(2))
    for name, frames in scores.items():
        kinds = np.full(4 * len(frames), "", object)
        for start, end, kind in labels[name]:
            kinds[round(200 * start) : round(200 * end)] = kind
        for kind in ticks:
            ticks[kind] += list(np.repeat(frames, 4)[kinds == kind])
        for own, lowest in zip(kinds.reshape(-1, 32), frames.reshape(-1, 8).min(axis=1), strict=True):
            if any(own):
                segments["spoof" if "spoof" in own else "bonafide"].append(lowest)
    one_frame = 4 / min(map(len, ticks.values()))  # the count may stop within a frame, and no threshold can
    assert range_eer(scores, labels) == pytest.approx(eer(*ticks.values()), abs=one_frame)
    assert segment_eer(scores, labels, 0.16) == pytest.approx(
        eer(*segments.values()), abs=1 / len(segments["bonafide"])
    )


def test_the_interval_is_that_of_resampled_utterances():
    scores, labels = invented(0, 30)
    _, trials = TimeKey(as_label_file(labels), "").match(scores, 0.02, "")
    resamples = trials.resamples()
    resampled = trials.ranges().eer_and_resampled(resamples)[1]
    for times, value in zip(next(resamples.times(5)), resampled, strict=False):
        drawn = dict(enumerate(np.repeat(sorted(scores), times.astype(int))))
        plain = range_eer(
            {n: scores[name] for n, name in drawn.items()}, {n: labels[name] for n, name in drawn.items()}
        )
        assert value == pytest.approx(plain, abs=0.002)


def test_the_peers_files_give_the_figures_of_an_archive_and_a_misfit_is_refused(tmp_path):
    scores, labels = invented(1)
    key = tmp_path / "labels.rttm"
    stretches = ((name, *stretch) for name in labels for stretch in labels[name])
    key.write_text(
        "".join(f"SPEAKER {n} 1 {a} {b - a:.3f} <NA> <NA> {kind} <NA> <NA>\n" for n, a, b, kind in stretches)
    )
    kaldiio.save_ark(str(tmp_path / "ark"), scores, str(tmp_path / "a.scp"))
    expected = metrics(tmp_path / "ark", key)
    assert expected["unlabelled_seconds"] > 0 and metrics(tmp_path / "a.scp", key) == expected

    def peer(form, scores=scores):
        lines = [form(name, index, score) for name in scores for index, score in enumerate(scores[name].tolist())]
        (tmp_path / "peer").write_text("\r\n".join(lines[::-1]))
        return tmp_path / "peer"

    def plain(name, index, score):
        return f"{name} {index} {score}"

    for form, options in (
        (plain, []),
        (lambda name, index, score: f"wav/{name}.wav\t{index + 1}\t{-score}", ["--higher-is-spoof"]),
        (lambda name, index, score: f"{name} {index} {index} {index + score}", ["--bonafide-logit=2"]),
        (lambda name, index, score: f"{name} {index} 7 {score}", ["--score-column=4"]),
    ):
        assert metrics(peer(form), key, *options)["range_eer"] == pytest.approx(expected["range_eer"], abs=1e-6)
    one_too_few = {name: frames[:-1] for name, frames in scores.items()}
    held = {name: np.append(frames, frames[-1]) for name, frames in one_too_few.items()}
    short, whole = (metrics(peer(plain, frames), key) for frames in (one_too_few, held))
    assert all(short[metric] == pytest.approx(whole[metric]) for metric in ORACLE)

    for form, changed, message in (
        (plain, {"u3": scores["u3"][:-2]}, "frames of u3"),
        (plain, {"u3": np.append(scores["u3"], [0, 0])}, "frames of u3"),
        (plain, {"u3": np.array([])}, "has no frames of u3"),
        (plain, {"other": scores["u3"]}, "--ignore-extra"),
        (plain, {"u3": scores["u3"] * np.nan}, "not finite"),
        (lambda name, index, score: f"{name} {max(index, 1)} {score}", {}, "has one twice"),
        (lambda name, index, score: f"{name} {index} {score} 0", {}, "--score-column"),
    ):
        assert message in refusal("local/compute_metrics.py", "--frame-shift=0.02", peer(form, scores | changed), key)
