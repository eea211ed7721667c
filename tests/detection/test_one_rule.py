"""A recording has one answer, whichever way it is asked for, and only its speech decides that."""

import csv
import io
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import non_speech
import spoofkit
from helpers import RATE, run, write_wav
from serving import serving
from speech import genuine, hiss, spoofed, train_gmm
from spoofkit.audio.surroundings import Silences, Surroundings
from spoofkit.backends.backend import ModelOutput
from spoofkit.detection.rule import Rule, ScoredChannel, ScoredSegment, bounded
from spoofkit.detection.verdict import Verdict
from spoofkit.models.model import Model
from spoofkit.scoring.calibration import Calibration

pytestmark = pytest.mark.xdist_group("one_rule")
BADGES = {"Likely fake": "spoof", "No sign of faking": "bonafide", "Cannot tell": "inconclusive"}


@pytest.fixture(scope="module")
def detector(on_speech):
    return spoofkit.load(on_speech)


@pytest.fixture(scope="module")
def server(on_speech):
    with serving(on_speech) as server:
        yield server


def call(seconds, spoof_from=1.0, spoof_to=1.0):
    """The two ends of the spoofed part are shares of the length."""
    samples = genuine(seconds)
    part = slice(round(spoof_from * len(samples)), round(spoof_to * len(samples)))
    samples[part] = spoofed(samples)[part]
    return samples


def music(seconds):
    return np.resize(np.concatenate([non_speech.made(non_speech.melody, seed) for seed in range(6)]), seconds * RATE)


def summary(outcome, score, passages):
    return outcome, f"{float(score):.3f}", [f"{float(time):.1f}" for passage in passages for time in passage]


def of_json(answer):
    return summary(answer["outcome"], answer["score"], answer["passages"])


def of_table(text):
    row = text.splitlines()[-2]
    return summary(row.split()[2], row.split()[0], re.findall(r"suspect from (\S+) to (\S+) s", row))


def of_csv(text):
    *_, row = csv.DictReader(io.StringIO(text))
    return summary(row["outcome"], row["score"], re.findall(r"([\d.]+) to ([\d.]+)", row["passages"]))


def of_page(text):
    badge, score = (re.search(pattern, text)[1] for pattern in ('"badge">(.*?)<', 'data-score="(.*?)"'))
    return summary(BADGES[badge], score, re.findall(r'data-passage="([\d.]+) ([\d.]+)"', text))


# On both sides of: enough speech, one window, two windows, a short recording, and a short recording's speech.
LENGTHS = (0.3, 0.7, 4.0, 4.001, 6.0, 6.001, 8.0, 8.001, 7.5, 8.7, 21.0)


def at_each_length(test):
    for number, seconds in enumerate(LENGTHS):
        test = example(seconds, 5.0 * (number in (8, 9)), number % 3 / 2, "mono")(test)
    return test


@settings(max_examples=5)
@at_each_length
@example(3.0, 0.0, 0.0, "other")
@example(9.0, 3.0, 0.5, "other")
@example(9.0, 0.0, 0.0, "copy")
@given(st.floats(0.5, 14), st.sampled_from([0.0, 3.0]), st.floats(0, 1), st.sampled_from(["mono", "copy", "other"]))
def test_every_way_of_asking_gives_the_same_answer(
    on_speech, detector, server, tmp_path_factory, seconds, padding, spoof_from, second_channel
):
    samples = np.concatenate([hiss(padding), call(seconds, spoof_from), hiss(padding)])
    others = {"mono": [], "copy": [samples / 2], "other": [genuine(len(samples) / RATE, first=40)]}[second_channel]
    path = write_wav(tmp_path_factory.mktemp("call") / "call.wav", np.column_stack([*others, samples]))
    page = path.with_name("page.html")

    def printed(*options):
        return run("spoofkit", "detect", *options, on_speech, path).stdout

    def last_line(route):
        return json.loads(server.ask(route, path.read_bytes())[1].splitlines()[-1])

    ways = {
        "table": of_table(printed()),
        "table with a page": of_table(printed(f"--report={page}")),
        "page": of_page(page.read_text()),
        "csv": of_csv(printed("--csv")),
        "json": of_json(json.loads(printed("--json", "--prior=0.99"))),
        "scan": of_table(printed("--scan")),
        "verdict": of_csv(printed("--verdict", "--csv")),
        "other windows": of_table(printed("--scan", "--window=3", "--hop=3")),
        "/detect": of_json(server.ask("/detect", path.read_bytes())[1]),
        "/scan": of_json(last_line("/scan")),
        "/page/entry": of_page(last_line("/page/entry?shown_as=call.wav")["report"]),
    }
    assert ways == dict.fromkeys(ways, of_json(detector.detect(path).as_dict()))


@pytest.mark.parametrize("options", [[], ["--scan"], ["--scan", "--report=page.html"]], ids=str)
@pytest.mark.parametrize(("seconds", "segments"), [(3, 1), (20, 9)])
def test_each_segment_is_scored_once(on_speech, tmp_path, monkeypatch, options, seconds, segments):
    scored = []
    predict = Model.predict_base
    monkeypatch.setattr(Model, "predict_base", lambda model, batch: scored.extend(batch) or predict(model, batch))
    run("spoofkit", "detect", *options, on_speech, write_wav(tmp_path / "a.wav", call(seconds)), cwd=tmp_path)
    assert len(scored) == segments


SURROUNDED = {
    "zeros after": lambda samples: np.pad(samples, (0, 4 * RATE)),
    "zeros within": lambda samples: np.insert(samples, len(samples) // 2, np.zeros(4 * RATE)),
    "hiss": lambda samples: np.concatenate([hiss(6), samples, hiss(6)]),
    "left running": lambda samples: np.concatenate([samples, hiss(40)]),
    "hold music": lambda samples: np.concatenate([music(14), np.zeros(RATE), samples]),
}


@pytest.mark.parametrize("change", SURROUNDED)
@pytest.mark.parametrize("seconds", [3, 12])
def test_what_is_not_speech_is_no_evidence(detector, leaning, change, seconds):
    for label, samples in (("bonafide", call(seconds)), ("spoof", call(seconds, spoof_from=0))):
        assert detector.detect(SURROUNDED[change](samples), rate=RATE).outcome == label
        assert spoofkit.load(leaning).detect(samples, rate=RATE).outcome == label
        doubted = spoofkit.load(leaning).detect(SURROUNDED[change](samples), rate=RATE)
        if (label, seconds) == ("spoof", 12):  # there is enough speech away from the silence
            assert doubted.outcome == "spoof"
        else:
            assert doubted.outcome == "inconclusive" and doubted.doubts[0] == "too_much_silence"
            assert "speech-only=true" in doubted.warnings[0]


def test_the_rawnet_is_deaf_to_silence_and_its_paper_rule_is_not(mirror, tmp_path):
    files = [write_wav(tmp_path / f"{name}.wav", change(call(3))) for name, change in SURROUNDED.items()]
    files.append(write_wav(tmp_path / "plain.wav", call(3)))
    done = run("spoofkit", "detect", "--json", "pretrained:rawnet_lrpd", *files, env=mirror)
    *changed, plain = map(json.loads, done.stdout.splitlines())
    assert [answer["score"] for answer in changed] == pytest.approx([plain["score"]] * len(changed), abs=1.0)
    assert all(answer["probability"] is None and answer["doubts"] == ["uncalibrated"] for answer in changed)


def test_a_model_gets_its_own_surroundings():
    samples = np.arange(1, 1001, dtype=np.float32)
    samples[320:340] = 0.5  # A-law's silence is no zero
    speech = [(3.0, 4.0), (4.5, 5.0), (8.0, 9.0)]
    kept = [*range(251, 321), *range(341, 551), *range(751, 951)]
    assert Surroundings().cut(samples, 100, speech).tolist() == kept
    leaning = Surroundings(Silences(2.0, 1.0, 3.0), leans_on_silence=True)
    np.testing.assert_array_equal(leaning.cut(samples, 100, speech), samples[100:])


def test_the_worst_channel_decides_and_is_named(detector):
    agent = genuine(12, first=40)
    for caller, outcome in ((call(12), "bonafide"), (call(12, spoof_from=0) / 5, "spoof")):
        answer = detector.detect(np.column_stack([agent, np.zeros(len(agent)), caller, music(12)]), rate=RATE)
        assert answer.outcome == outcome and "Each was judged alone" in answer.warnings[0]
        assert answer.score == min(detector.detect(side, rate=RATE).score for side in (agent, caller))
    assert answer.channel == 2
    assert detector.detect(np.column_stack([agent, caller]), rate=RATE, channel=0).outcome == "bonafide"


def test_a_scan_turns_to_the_channels_once_they_differ(detector):
    caller = np.concatenate([np.zeros(20 * RATE, np.float32), call(12, spoof_from=0)])
    both = np.column_stack([genuine(32), caller])
    *windows, answer = detector.scan(both, rate=RATE, verdict=True)
    assert (answer, answer.channel, answer.outcome) == (detector.detect(both, rate=RATE), 1, "spoof")
    assert [window.channel for window in (windows[0], *windows[-2:])] == [None, 0, 1]
    assert sorted({window.start for window in windows}) == list(range(0, 30, 2))


def test_a_passage_is_found_in_a_call_with_pauses_and_music(detector):
    parts = [call(10), hiss(5), music(15), call(10), call(9, spoof_from=0), call(10), np.zeros(3 * RATE), call(6)]
    answer = detector.detect(np.concatenate(parts), rate=RATE)
    ((start, end),) = answer.passages
    assert answer.outcome == "spoof" and 38 <= start <= 42 and 47 <= end <= 52


def answer_to(scores, calibration=None, prior=0.5, threshold=None, is_final=True, **fields):
    """Judge a call whose windows have these raw scores. NaN is a window without speech."""
    spans = [(2.0 * number, 2.0 * number + 4) for number in range(len(scores))]
    pairs = zip(spans, scores, strict=True)
    segments = [ScoredSegment(span, ModelOutput(score, score), None) for span, score in pairs if not np.isnan(score)]
    speech = ((segments[0].span[0], segments[-1].span[1]),) if segments else ()
    channel = ScoredChannel("call", (0.0, spans[-1][1]), speech, segments, is_short=len(segments) < 2)
    rule = Rule(bounded(calibration), bounded(calibration).threshold, **fields)
    return rule.at_threshold(threshold).answer(channel, prior, is_final)


def test_a_verdict_finds_a_planted_passage_and_its_false_alarms_stay_few():
    scores = np.full(100, 3.0)
    scores[[10, 70]], scores[40:45], scores[90:] = -4, -5, np.nan
    assert (answer_to(scores).outcome, answer_to(scores).passages) == ("spoof", ((80, 92),))
    assert answer_to([np.nan] * 5).decision == "silent"
    assert answer_to([-0.5] * 49).passages == ((0, 100),)  # no run is strong, but every window is rejected
    assert [answer_to([score]).decision for score in (-0.1, 0, 0.1)] == ["spoof", "spoof", "bonafide"]

    rng = np.random.default_rng(0)  # true log-likelihood ratios, of which one in six is wrong
    short, long = (sum(answer_to(rng.normal(2, 2, n)).decision == "spoof" for _ in range(100)) for n in (30, 300))
    assert short <= 5 and long <= 5


def test_a_watched_call_is_accused_early_only_on_more_evidence_than_a_finished_one():
    def first_alarm(scores):
        counts = range(1, len(scores) + 1)
        return next((count for count in counts if answer_to(scores[:count], is_final=False).outcome == "spoof"), None)

    assert answer_to([-9], is_final=False).doubts == ("too_early",) and answer_to([-9]).outcome == "spoof"
    assert (first_alarm([-9] * 20), first_alarm([-0.5] * 20), first_alarm([5] * 10 + [-6] * 10)) == (3, 10, 12)
    rng = np.random.default_rng(0)
    calls = (rng.normal(2, 2, 300) for _ in range(50))  # as above, and ten minutes each
    assert sum(any(Verdict().is_sure_early(call[:count]) for count in range(1, 301)) for call in calls) <= 3


@pytest.mark.parametrize("shape", [{}, {"window": 1.5, "hop": 1}])
def test_the_scan_of_a_pipe_calls_a_spoof_before_the_end_on_either_channel(detector, shape):
    sides = np.column_stack([call(36), np.concatenate([call(12)[::-1], call(12, spoof_from=0), call(12)])])
    soundfile.write(content := io.BytesIO(), sides, RATE, format="WAV")
    pipe = SimpleNamespace(read=io.BytesIO(content.getvalue()).read)
    *windows, answer = detector.scan(pipe, verdict=True, **shape)
    assert 16 <= min(window.end for window in windows if window.so_far["outcome"] == "spoof") <= 24
    assert answer.score == pytest.approx(detector.detect(content.getvalue()).score, abs=1e-3) and not answer.so_far


def test_a_model_adapted_on_few_recordings_finds_8_s_in_ten_minutes_or_says_that_it_cannot():
    """Ten recordings of each class bound the scores at log 11."""

    def answer(typical, spoofed_windows):
        scores = np.where(np.isin(np.arange(299), spoofed_windows), -typical, typical)
        return answer_to(scores, Calibration(1.0, 0.0, 0.0, -np.log(11), np.log(11)), typical_spoof_score=-typical)

    assert answer(5, [30, 31, 32]).passages == ((60, 68),) and answer(5, []).outcome == "bonafide"
    weak = answer(1, [30, 31, 32])
    assert weak.decision == "bonafide" and "cannot show" in weak.warnings[-1]


@given(st.floats(0.01, 20), st.floats(0.01, 20))
def test_a_16_s_call_whose_last_6_s_are_rejected_is_not_cleared(accepted, rejected):
    assert answer_to([accepted] * 5 + [-rejected] * 2).outcome != "bonafide"


@given(
    st.lists(st.floats(-1000, 1000), min_size=1, max_size=12), st.floats(-2, 2), st.floats(-9, 9), st.floats(0.01, 0.99)
)
def test_a_score_is_bounded_the_prior_changes_no_outcome_and_a_chosen_threshold_is_obeyed(scores, own, chosen, prior):
    calibration = Calibration(1.0, 0.0, own, -3.0, 4.0)
    answer, at_prior = answer_to(scores, calibration), answer_to(scores, calibration, prior)
    assert -3 <= answer.score <= 4 and abs(answer_to(scores).score) <= 50
    assert (at_prior.outcome, at_prior.score, at_prior.doubts) == (answer.outcome, answer.score, answer.doubts)
    assert ("borderline" in answer.doubts) == ((answer.score > 0) != (answer.score > own))
    obeyed = answer_to(scores, calibration, prior, threshold=chosen)
    assert obeyed.threshold == chosen and (obeyed.decision == "bonafide") == (obeyed.score > chosen)
    assert obeyed.outcome == obeyed.decision or obeyed.doubts == ("partly_rejected",)


def test_a_model_that_was_no_better_than_chance_on_dev_decides_nothing(tmp_path):
    model = train_gmm(tmp_path, labels=("spoof", "bonafide"))
    answer = spoofkit.load(model).detect(call(3), rate=RATE)
    assert answer.outcome == "inconclusive" and "no_better_than_chance" in answer.doubts
    assert "no better than chance on dev" in run("spoofkit", "models", model).stdout


def test_a_model_of_wide_band_audio_cannot_judge_a_telephone_call_unless_it_heard_some(detector, mirror, tmp_path):
    path = write_wav(tmp_path / "call.wav", soxr.resample(call(3), RATE, 8000), 8000)
    answer = detector.detect(path)
    assert answer.outcome == "inconclusive" and "channel_svm_telephone" in answer.warnings[-2]
    through_lines = spoofkit.load(train_gmm(tmp_path, "--telephone-copies=true")).detect(path)
    pretrained = json.loads(run("spoofkit", "detect", "--json", "pretrained:rawnet_lrpd", path, env=mirror).stdout)
    for doubts in (through_lines.doubts, pretrained["doubts"]):
        assert "narrow_band" in doubts and "telephone_band" not in doubts
