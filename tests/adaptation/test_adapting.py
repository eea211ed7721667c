import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import stats
from sklearn import linear_model

import spoofkit
from helpers import RATE, refusal, run, write_wav
from speech import genuine, hiss, spoofed, train_gmm
from spoofkit.adaptation.adapting import adapt
from spoofkit.adaptation.fitting import Adapter
from spoofkit.adaptation.measuring import why_worse
from spoofkit.adaptation.settings import AdaptSettings
from spoofkit.backends.backend import ModelOutput
from spoofkit.corpora.corpus import SourceOptions
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.run_options import ModelOptions
from spoofkit.scoring.adaptation_head import Ridge
from spoofkit.scoring.calibration import Calibration
from spoofkit.scoring.intervals import rate_interval
from spoofkit.scoring.metrics import eer


@pytest.fixture
def other_source(tiny_run, tmp_path):
    """The training recordings, through a muffled microphone."""
    data = DataDir(tiny_run / "data/train")
    for name, label in data.table("utt2label").items():
        samples = np.convolve(soundfile.read(data.table("wav.scp")[name])[0], np.hanning(17) / 200)
        write_wav(tmp_path / f"source/{label}/{name}.wav", samples, subtype="FLOAT")
    return tmp_path / "source"


def decisions(model, folder):
    detector = spoofkit.load(model)
    return [detector.detect(file) for file in sorted(folder.iterdir())]


def test_adapting_mends_the_threshold_and_what_is_familiar_and_changes_nothing_else(tiny_run, tmp_path, other_source):
    model, before = tiny_run / "exp/gmm", (tiny_run / "exp/gmm/calibration.json").read_bytes()
    said = run("spoofkit", "adapt", model, other_source, tmp_path / "adapted").stdout
    wrong, strange = {}, {}
    for name, folder in (("Before", model), ("After", tmp_path / "adapted")):
        found = {label: decisions(folder, other_source / label) for label in ("bonafide", "spoof")}
        wrong[name] = [sum(each.decision != label for each in found[label]) for label in found]
        strange[name] = sum(each.unfamiliar for each in found["bonafide"])
    rejected, accepted = (
        sum(each.outcome == outcome for each in decisions(model, other_source / label))
        for label, outcome in (("bonafide", "spoof"), ("spoof", "bonafide"))
    )
    assert re.search(rf"Before .*\({rejected} of 20\).*\({accepted} of 20\)", said)
    assert max(wrong["After"]) < max(wrong["Before"]) and wrong["After"][0] == wrong["After"][1]
    assert strange["After"] <= 1 < strange["Before"] and (model / "calibration.json").read_bytes() == before
    assert "neither empty nor an adapted model" in refusal("local/adapt.py", model, other_source, other_source)


def test_bona_fide_speech_alone_sets_the_threshold_for_a_share_of_rejections(tiny_run, tmp_path, other_source):
    """Of new recordings, k in n + 1 fall below the kth lowest of n: 4.2 in 21 is a fifth."""
    adapt(
        tiny_run / "exp/fusion",
        [other_source / "bonafide"],
        tmp_path / "adapted",
        AdaptSettings(reject_share=0.2),
        ModelOptions(device="cpu"),
        SourceOptions(),
    )
    assert [each.decision for each in decisions(tmp_path / "adapted", other_source / "bonafide")].count("spoof") == 4
    with pytest.raises(spoofkit.SpoofkitError, match="0 bona fide and 20 spoofed"):
        adapt(
            tiny_run / "exp/gmm",
            [other_source / "spoof"],
            tmp_path / "adapted",
            AdaptSettings(reject_share=0.2),
            ModelOptions(device="cpu"),
            SourceOptions(),
        )


def adapted(model, source, target, **settings):
    said = adapt(model, [source], target, AdaptSettings(**settings), ModelOptions(device="cpu"), SourceOptions())
    return said, json.loads((target / "adapted.json").read_text())


@pytest.fixture
def new_attack(tiny_run, tmp_path):
    """Spoofs that no model has heard: the same speech with a whistle. Each speaker has a folder."""
    for name in ("train", "dev", "eval"):
        data = DataDir(tiny_run / "data" / name)
        for number, (utterance, file) in enumerate(data.table("wav.scp").items()):
            samples, label = soundfile.read(file)[0][: 2 * RATE], ("bonafide", "spoof")[number // 2 % 2]
            samples += (label == "spoof") * np.abs(samples) / 4 * np.sin(2 * np.arange(len(samples)))
            folder = tmp_path / ("known" if name == "train" else "new") / label / f"speaker{number // 4 % 5}"
            write_wav(folder / f"{utterance}.wav", samples, subtype="FLOAT")
    return tmp_path


def new_eer(model, folder):
    files, detector = sorted(folder.glob("new/*/*/*.wav")), spoofkit.load(model)
    return eer(
        np.array([detector.detect(file).score for file in files]),
        np.array(["bonafide" in file.parts for file in files]),
    )


def test_a_fusion_learns_a_new_attack_and_adapting_again_starts_from_the_original(tiny_run, new_attack):
    model, source, once, twice = tiny_run / "exp/fusion", *(new_attack / name for name in ("known", "once", "twice"))
    said, record = adapted(model, source, once)
    assert record["learned"] and record["kept_apart"] == "speaker" and "only 5 speakers" in said
    assert new_eer(once, new_attack) <= 0.05 < new_eer(model, new_attack) / 2

    again = adapted(once, source, twice, learn="false", force=True)[1]
    assert again["before"] == record["before"] and again["model"] == str(model) and again["asked"]["learn"] == "false"
    assert new_eer(twice, new_attack) == new_eer(model, new_attack) and not (twice / "correction.safetensors").exists()
    assert again["doubts"].keys() == {"no_better_than_chance"}

    run("local/copy_model.py", once, new_attack / "copy")
    assert new_eer(new_attack / "copy", new_attack) == new_eer(once, new_attack)
    (once / "correction.safetensors").unlink()
    with pytest.raises(spoofkit.SpoofkitError, match="correction.safetensors is missing"):
        spoofkit.load(once)


def test_an_operating_point_is_honoured_or_refused(tiny_run, tmp_path, other_source):
    model, target = tiny_run / "exp/gmm", tmp_path / "adapted"
    for option, label in (("reject_share", "bonafide"), ("accept_share", "spoof")):
        said, _ = adapted(model, other_source, target, **{option: 0.3})
        errors = sum(each.decision != label for each in decisions(target, other_source / label))
        assert errors == 6 if option == "reject_share" else errors <= 6  # 6.3 in 21; the other share is a cap
    assert "speakers are unknown" in said and "has no embedding" in said
    assert "cannot learn" in refusal("local/adapt.py", "--learn=true", model, other_source, target)
    assert "no spoofs" in refusal("local/adapt.py", "--accept-share=0.1", model, other_source / "bonafide", target)
    assert "Give one" in refusal(
        "local/adapt.py", "--accept-share=0.1", "--reject-share=0.1", model, other_source, target
    )

    file, detector = min(other_source.glob("spoof/*")), spoofkit.load(model)
    score = detector.detect(file).score
    assert [detector.detect(file, threshold=score + step).decision for step in (-0.01, 0.01)] == ["bonafide", "spoof"]
    assert {each.decision for each in detector.scan(file, threshold=-99)} == {"bonafide"}
    answer = json.loads(run("local/detect.py", "--json", "--threshold=-99", model, file).stdout)
    assert (answer["decision"], answer["threshold"], answer["score"]) == ("bonafide", -99, score)


def test_a_cue_that_separates_the_classes_is_named(tiny_run, tmp_path, new_attack):
    assert not adapted(tiny_run / "exp/gmm", new_attack / "known", tmp_path / "first", force=True)[1]["shortcuts"]
    shutil.copytree(new_attack / "known/bonafide", tmp_path / "mixed/bonafide")
    for file in new_attack.glob("known/spoof/*/*"):
        write_wav(tmp_path / f"mixed/spoof/{file.stem}.flac", soundfile.read(file)[0][::2], RATE // 2)
    words = "local/adapt.py", tiny_run / "exp/gmm", tmp_path / "mixed", tmp_path / "adapted"
    assert "would be inconclusive" in refusal(*words) and not (tmp_path / "adapted").exists()
    said = run(*words, "--force").stderr
    assert "the bandwidth in Hz alone" in said and "the file format alone" in said and "FLAC PCM_16" in said
    answer = spoofkit.load(tmp_path / "adapted").detect(next(new_attack.glob("new/bonafide/*/*")))
    assert answer.outcome == "inconclusive" and "shortcut" in answer.doubts
    assert "file format alone" in run("spoofkit", "models", tmp_path / "adapted").stdout


@pytest.mark.parametrize(
    "change",
    [lambda samples: samples / 10, lambda samples: np.pad(samples, RATE)],
    ids=["level", "silence"],
)
def test_level_and_silence_cannot_be_learned_and_chance_is_a_lasting_doubt(tiny_run, tmp_path, change):
    """Both classes are the same genuine speech."""
    data = DataDir(tiny_run / "data/train")
    genuine = [data.table("wav.scp")[name] for name, label in data.table("utt2label").items() if label == "bonafide"]
    for number, file in enumerate(genuine[:10]):
        samples = soundfile.read(file)[0]
        write_wav(tmp_path / f"source/bonafide/{number}.wav", samples, subtype="FLOAT")
        write_wav(tmp_path / f"source/spoof/{number}.wav", change(samples), subtype="FLOAT")
    adapted(tiny_run / "exp/ivector", tmp_path / "source", tmp_path / "adapted", learn="true", force=True)
    detector = spoofkit.load(tmp_path / "adapted")
    for file in genuine[10:14]:
        samples = soundfile.read(file)[0]
        plain, changed = (detector.detect(version, rate=RATE) for version in (samples, change(samples)))
        assert changed.score == pytest.approx(plain.score, abs=1e-3)
        assert changed.outcome == "inconclusive" and "no_better_than_chance" in changed.doubts
    assert "no better than chance" in run("spoofkit", "models", tmp_path / "adapted").stdout


def test_a_result_that_is_worse_than_the_original_is_not_written(shared, mirror, tmp_path):
    """This network leans on the silence of PA, which differs between the classes, and so must be cut off."""
    run("local/prepare_data.py", "asvspoof2019_pa", shared / "data", tmp_path)
    run("utils/subset_data_dir.sh", tmp_path / "dev", 40, tmp_path / "calls")
    words = "spoofkit", "adapt", "pretrained:lcnn_2021pa", tmp_path / "calls", tmp_path / "adapted"
    assert "worse than the original" in refusal(*words, env=mirror) and not (tmp_path / "adapted").exists()


def test_worse_means_a_higher_eer_or_more_wrong_answers():
    before = {"eer": {"rate": 0.1, "interval": [0.0, 0.25]}}
    before |= {name: {"rate": 0.1} for name in ("rejected", "accepted", "inconclusive")}
    assert not why_worse(before, before, True) and "EER" in why_worse(before, before | {"eer": {"rate": 0.3}}, False)
    abstaining = before | {"inconclusive": {"rate": 0.2}}
    assert "20.0% of its answers" in why_worse(before, abstaining, True) and not why_worse(before, abstaining, False)


def test_long_calls_with_pauses_are_adapted_on_and_measured_as_detect_judges_them(tmp_path):
    model = train_gmm(tmp_path)
    for number in range(12):
        speech = np.insert(genuine(14, first=30 + 2 * number), 7 * RATE, hiss(5))
        both = np.column_stack([genuine(19, first=31), spoofed(speech) if number % 2 else speech])
        write_wav(tmp_path / f"source/{('bonafide', 'spoof')[number % 2]}/{number}.wav", both)
    _, record = adapted(model, tmp_path / "source", tmp_path / "adapted")
    for when, folder in (("before", model), ("after", tmp_path / "adapted")):
        outcomes = [
            each.outcome for label in ("bonafide", "spoof") for each in decisions(folder, tmp_path / "source" / label)
        ]
        assert record[when]["inconclusive"]["errors"] == outcomes.count("inconclusive")
    assert record["before"]["inconclusive"]["errors"] >= 6
    assert outcomes[6:] == ["spoof"] * 6 and "spoof" not in outcomes[:6] and record["speech_only"]
    assert record["after"]["inconclusive"]["errors"] < record["before"]["inconclusive"]["errors"] / 2


def test_a_threshold_that_fits_is_kept_and_one_that_does_not_is_moved():
    rng, is_bonafide, rows = np.random.default_rng(0), np.arange(40) < 20, np.arange(40)

    def is_kept(shift):
        scores = rng.normal(size=40) + np.where(is_bonafide, 1.5, -1.5) + shift
        calibration = planted(scores, rng.normal(size=(40, 3)), is_bonafide, rows).fit(rows).calibration
        return calibration.threshold == pytest.approx(calibration.apply(0.0))

    assert np.mean([is_kept(0) for _ in range(30)]) >= 0.8 and not any(is_kept(2) for _ in range(10))


def test_a_threshold_that_passes_four_in_ten_spoofs_and_rejects_nothing_is_moved():
    scores, is_bonafide = np.array([1.5, *range(5, 14), 1, 1.1, 1.2, 2, *range(-6, 0)]), np.arange(20) < 10
    adapter = planted(scores, np.ones((20, 1)), is_bonafide, np.arange(20))
    assert not replace(adapter, settings=AdaptSettings("false")).final_fit.keeps_threshold


def planted(scores, vectors, is_bonafide, groups):
    outputs = [ModelOutput(score, score, (vector,)) for score, vector in zip(scores, vectors, strict=True)]
    return Adapter(outputs, is_bonafide, np.arange(len(outputs)), [groups], AdaptSettings(), Calibration(1, 0, 0))


def test_the_correction_is_a_ridge_regression_with_a_free_score():
    rng, is_bonafide, rows = np.random.default_rng(0), np.arange(30) < 12, np.arange(30)
    scores, vectors = rng.normal(size=30) + 2 * is_bonafide, rng.uniform(size=(30, 50))
    correction = Ridge(scores, vectors[:, None], is_bonafide).adaptation_head(rows, 0.01)
    inputs = np.column_stack([1e4 * scores, stats.zscore(vectors) / 50**0.5])
    reference = linear_model.Ridge(0.01, solver="svd").fit(
        inputs, 2 * is_bonafide - 1, 0.5 / np.where(is_bonafide, 12, 18)
    )
    ours = [correction.apply(score, [vector]) for score, vector in zip(scores, vectors, strict=True)]
    np.testing.assert_allclose(ours, reference.predict(inputs), atol=1e-6)


def test_what_only_tells_speakers_apart_promises_nothing():
    """Each speaker is of one class, so a fit that heard a speaker would know the rest of their recordings."""
    rng, speakers = np.random.default_rng(0), np.arange(60) // 5
    is_bonafide, vectors = speakers % 2 == 0, rng.normal(size=(12, 200))[speakers] + 0.1 * rng.normal(size=(60, 200))
    scores = rng.normal(size=60)

    def held_out_eer(groups):
        return eer(planted(scores, vectors, is_bonafide, groups).held_out_scores, is_bonafide)

    assert held_out_eer(np.arange(60)) < 0.05 and held_out_eer(speakers) > 0.3


def test_a_good_score_is_seldom_corrected_by_vectors_of_noise():
    rng, is_bonafide, rows = np.random.default_rng(0), np.arange(20) < 10, np.arange(20)
    fits = [
        planted(rng.normal(size=20) + 2 * is_bonafide, rng.normal(size=(20, 300)), is_bonafide, rows).fit(rows)
        for _ in range(40)
    ]
    assert sum(fit.penalty is not None for fit in fits) <= 6


def test_the_interval_of_a_rate_counts_speakers():
    errors = np.arange(40) < 6
    exact = stats.binomtest(6, 40).proportion_ci()
    assert rate_interval(errors, np.arange(40)) == pytest.approx(tuple(exact), abs=0.005)
    rng, speakers = np.random.default_rng(0), np.arange(48) // 8
    intervals = [rate_interval(rng.random(48) < rng.beta(1, 3, 6)[speakers], speakers) for _ in range(400)]
    assert np.mean([low <= 0.25 <= high for low, high in intervals]) >= 0.93
