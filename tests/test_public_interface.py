"""Every name here is a promise for good. A change may add to these signatures, and may take nothing away."""

import importlib
import inspect
import json
import re

import kaldiio
import numpy as np
import pytest
import soundfile
import torch

import spoofkit
from helpers import ROOT, noise, run, write_wav
from recipe.test_layout import LAYERS

METRIC = "(bonafide, spoof)"
LOADING = "(model_dir='pretrained:default', device='auto', *, trust_code=False, precision='auto', workers=None, "
LOADING += "threads=0)"
PUBLIC = {
    "load": LOADING,
    "Detector": LOADING,
    "Detector.embed": "(self, file, *, rate=None, channel=None, format=None)",
    "Detector.detect": "(self, file, prior=0.5, *, rate=None, threshold=None, channel=None, format=None)",
    "Detector.detect_many": "(self, files, prior=0.5, *, rate=None, threshold=None, channel=None, format=None)",
    "Detector.scan": "(self, file, prior=0.5, *, rate=None, window=4.0, hop=None, threshold=None, channel=None, "
    "format=None, verdict=False)",
    "Detector.threshold": None,
    "Detection": "(file, score, probability, prior, decision, warnings=(), unfamiliar=None, start=None, end=None, "
    "rejected_by=(), doubts=(), speech_seconds=None, passages=None, findings=None, channel=None, threshold=None, "
    "attack_types=(), version=None, model_sha256=None, audio_sha256=None, timeline=(), so_far=None)",
    "Detector.card": None,
    "Detection.as_dict": "(self)",
    "Detection.outcome": None,
    "SpoofkitError": None,
    "SpoofkitError.code": None,
    "augment.Augmentation": "()",
    "augment.Augmentation.apply": "(self, samples, rate, rng)",
    "augment.option": "(default, help, *, choices=(), least=None, most=None)",
    "audio.read": "(file, rate=16000)",
    "features.compute": "(name, samples, rate, **options)",
    **{f"scoring.{name}": METRIC for name in ("eer", "min_dcf", "act_dcf", "cllr", "det_curve")},
    "scoring.eer_interval": "(bonafide, spoof, *, speakers=None)",
    "scoring.min_tdcf": "(bonafide, spoof, asv_target, asv_nontarget, asv_spoof, *, version=2021)",
    "scoring.range_eer": "(scores, labels, *, frame_shift=0.02)",
    "scoring.segment_eer": "(scores, labels, resolution, *, frame_shift=0.02)",
    "scoring.min_adcf": "(target, nontarget, spoof)",
    "features.FeatureExtractor": "()",
    "features.FeatureExtractor.extract": "(self, samples, rate)",
    "features.option": "(default, help, *, choices=(), least=None, most=None)",
    "nnet.Loss": "(size)",
    "nnet.Loss.needs": None,
    "nnet.Loss.score": "(self, embeddings)",
    "nnet.Loss.loss": "(self, embeddings, labels)",
    "nnet.Loss.forward": "(self, embeddings)",
    "nnet.option": "(default, help, *, choices=(), least=None, most=None)",
    "nnet.Network": "(settings, rows)",
    "nnet.Network.encode": "(self, features)",
    "nnet.Network.forward": "(self, features)",
    "nnet.Network.output_layer": "(self, size, softmax=False)",
    "nnet.Network.min_frames": None,
    "nnet.Network.input_layers": None,
}
FRONT_ENDS = [
    path for path in sorted(ROOT.glob("conf/features/*.conf")) if not re.search("type=(ssl|external)", path.read_text())
]


def signature(thing):
    if not callable(thing) or thing is spoofkit.SpoofkitError:
        return None
    parameters = inspect.signature(thing).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_the_public_names_and_their_signatures():
    found = {}
    for package in ("spoofkit", *(f"spoofkit.{name}" for name in LAYERS)):
        for name in (face := importlib.import_module(package)).__all__:
            thing, path = getattr(face, name), f"{package}.{name}".removeprefix("spoofkit.")
            found[path] = signature(thing)
            if inspect.isclass(thing):
                members = (
                    set(getattr(thing, "__all__", vars(thing))) - getattr(thing, "__dataclass_fields__", {}).keys()
                )
                found |= {f"{path}.{key}": signature(vars(thing)[key]) for key in members if key[0] != "_"}
    assert found == PUBLIC


def test_imports_stay_light(tmp_path):
    program = f"""import sys, spoofkit
assert "numpy" not in sys.modules
features = spoofkit.features.compute("cqcc", spoofkit.audio.read({str(write_wav(tmp_path / "a.wav"))!r}), 16000)
spoofkit.scoring.eer_interval(features[0], features[1])
assert "torch" not in sys.modules"""
    run("python3", "-c", program, cwd=tmp_path, env={"SPOOFKIT_ROOT": ""})


@pytest.mark.parametrize("conf", FRONT_ENDS, ids=lambda path: path.stem)
def test_compute_gives_what_stage_1_stores(conf, tmp_path):
    (tmp_path / "wav.scp").write_text(f"a {write_wav(tmp_path / 'a.wav', noise(rate=22050), 22050)}\n")
    run("local/make_feats.py", f"--config={conf}", "--splice=1", f"scp:{tmp_path}/wav.scp", f"ark:{tmp_path}/f.ark")
    ((_, stored),) = kaldiio.load_ark(f"{tmp_path}/f.ark")
    np.testing.assert_array_equal(
        spoofkit.features.compute(conf.stem, *soundfile.read(tmp_path / "a.wav"), splice=1), stored
    )


def test_samples_in_every_usual_form_give_the_same_features():
    steps = (noise() * 32768).astype(np.int16)
    floats, stereo = steps / 32768, np.column_stack([steps, steps])
    for form in (
        steps,
        steps.astype(np.int32) << 16,
        steps * 1.0,
        list(floats),
        torch.tensor(floats),
        stereo,
        stereo.T,
    ):
        np.testing.assert_array_equal(*(spoofkit.features.compute("lfcc", each, 16000) for each in (form, floats)))


def test_read_keeps_within_full_scale(tmp_path):
    square = np.sign(np.sin(np.arange(44100) / 20)) * 0.999
    samples = spoofkit.audio.read(write_wav(tmp_path / "a.wav", square, 44100), rate=8000)
    assert (len(samples), samples.dtype, samples.min()) == (8000, np.float32, -1) and 0.9999 < samples.max() < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: spoofkit.features.compute("cqc", noise(), 16000), "Did you mean cqcc"),
        (lambda: spoofkit.features.compute("cqcc", noise(), 16000, num_cep=3), "Did you mean --num-ceps"),
        (lambda: spoofkit.features.compute("whisper", noise(), 16000), "make_feats.py"),
        (lambda: spoofkit.features.compute("cqcc", noise(), 16), "rate must be"),
        (lambda: spoofkit.features.compute("cqcc", noise() * np.nan, 16000), "not finite"),
        (lambda: spoofkit.features.compute("cqcc", [], 16000), "empty"),
        (lambda: spoofkit.features.compute("cqcc", "a.wav", 16000), "Give numbers"),
        (lambda: spoofkit.features.compute("cqcc", np.ones((400, 90)), 16000), r"shape \(400, 90\)"),
        (lambda: spoofkit.audio.read("absent.wav"), "absent.wav cannot be read"),
        (lambda: spoofkit.scoring.eer([], [1]), "at least one"),
        (lambda: spoofkit.scoring.cllr([1], [0, np.nan]), r"spoof\[1\] is nan"),
        (lambda: spoofkit.scoring.eer_interval([1], [0], speakers=["a"]), "one for each"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(spoofkit.SpoofkitError, match=message):
        call()


def test_the_metrics_worked_by_hand():
    bonafide, spoof = [1, 3], [0, 2]
    rejected, accepted, _ = spoofkit.scoring.det_curve(bonafide, spoof)
    assert (list(rejected), list(accepted)) == ([0, 0, 0.5, 0.5, 1], [1, 0.5, 0.5, 0, 0])
    assert spoofkit.scoring.eer(bonafide, spoof) == spoofkit.scoring.min_dcf(bonafide, spoof) == 0.5
    assert spoofkit.scoring.act_dcf(bonafide, spoof) == spoofkit.scoring.cllr([0], [0]) == 1


def test_the_tandem_cost_is_the_official_one(shared):
    def scores(name, *kinds):
        rows = [line.split() for line in (shared / "reference/metrics" / name).read_text().splitlines()]
        return [[float(row[-1]) for row in rows if kind == row[-2]] for kind in kinds]

    cases = json.loads((shared / "reference/metrics/expected.json").read_text())["tandem"]
    for case in (case for case in cases if "refused" not in case):
        sides = *scores(case["cm"], "bonafide", "spoof"), *scores(case["asv"], "target", "nontarget", "spoof")
        for year in (2019, 2021):
            assert spoofkit.scoring.min_tdcf(*sides, version=year) == pytest.approx(case[f"min_tdcf_{year}"], abs=1e-9)
