"""The detectors on wav2vec 2.0, against their authors' programs, and all that is offered around a model."""

import csv
import json
import shutil
from unittest import mock

import numpy as np
import pytest
import soundfile
import torch

import spoofkit
from helpers import SHARED, TINY_CORPUS, noise, refusal, run, scores_in, stamp_times, write_tables, write_wav
from speech import genuine
from spoofkit.base.errors import SpoofkitError
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.lists import predict_data
from spoofkit.models.model import load_model
from spoofkit.models.model_dir import ModelDir
from spoofkit.nnet.batching import BUDGETS
from spoofkit.pretrained.checkpoint_files import read_state_dict
from spoofkit.pretrained.importing import convert, import_weights
from spoofkit.pretrained.names import locate
from spoofkit.pretrained.table import PRETRAINED

BY_DIFFERENCE = ("antideepfake_base", "antideepfake_hubert", "antideepfake_xlsr", "df_arena")
BY_OUTPUT_1 = ("spectra_aasist", "ssl_aasist", "xlsr_sls", "nes2net_x")
LISTS = [
    *(f"antideepfake_{size}" for size in ("w2v_small", "w2v_large", "mms_300m", "mms_1b", "xlsr_1b", "xlsr_2b")),
    *("antideepfake_hubert_xl", "df_arena_500m", "df_arena_1b", *BY_OUTPUT_1),
]


@pytest.fixture(scope="module")
def oracles(shared):
    return shared / "reference/ssl-detectors/oracle"


def expectation(oracles, name):
    expected = json.loads((oracles / name / "expected.json").read_text())
    return oracles / name / expected["weights"], expected["cases"]


@pytest.mark.parametrize("name", [*BY_DIFFERENCE, *BY_OUTPUT_1])
def test_raw_scores_are_the_authors_alone_and_in_a_batch(shared, oracles, tmp_path, name):
    weights, cases = expectation(oracles, name)
    import_weights(weights, tmp_path / "model")
    files = {}
    for number, case in enumerate(cases):
        samples, _ = soundfile.read(shared / "data/librispeech/bonafide" / case["file"], dtype="float32")
        files[str(number)] = write_wav(tmp_path / f"{number}.wav", samples * np.float32(case["gain"]), subtype="FLOAT")
    data = DataDir(write_tables(tmp_path / "data", wav_scp=files, utt2spk={key: key for key in files}))
    model = load_model(locate(tmp_path / "model"))
    scores = [output.score for output in predict_data(model, data, list(files), raw=True)]
    expected = [case["output"][1] - case["output"][0] * (name in BY_DIFFERENCE) for case in cases]
    assert scores == pytest.approx(expected, abs=5e-5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(BUDGETS, "cpu", BUDGETS["cuda"])
        in_batches = predict_data(load_model(locate(tmp_path / "model")), data, list(files), raw=True)
        assert [output.score for output in in_batches] == pytest.approx(expected, abs=5e-5)

    detector = spoofkit.load(tmp_path / "model")
    endings = [np.append(genuine(5), genuine(2.5, first=40) / scale) for scale in (1, 5)]
    assert len({detector.detect(samples, rate=16000).score for samples in endings}) == 2


@pytest.mark.parametrize("name", LISTS)
def test_each_full_size_list_of_tensors_fits(oracles, name):
    with open(oracles / f"tensors/{name}.tsv") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    shapes = {row["name"]: [int(size) for size in row["shape"].split("x") if size.isdecimal()] for row in rows}
    tensors = {key: torch.empty(shape, device="meta") for key, shape in shapes.items()}
    converted = convert(tensors, name)
    kept = sum(tensor.numel() for tensor in converted.tensors.values())
    assert kept == pytest.approx(sum(tensor.numel() for tensor in tensors.values()), rel=0.01)
    del tensors[next(key for key in tensors if key.endswith("layers.2.final_layer_norm.bias"))]
    with pytest.raises(SpoofkitError, match="but lacks .*final_layer_norm.bias"):
        convert(tensors, name)


@pytest.mark.parametrize("name", ["tcm", "xlsr_mamba", "spectra_0", "spectra_aasist3"])
def test_the_other_families_are_refused(oracles, name):
    weights, _ = expectation(oracles, name)
    with pytest.raises(SpoofkitError, match="does not hold|is like Spectra-AASIST, but"):
        convert(read_state_dict(weights), weights)


@pytest.mark.slow
def test_a_download_is_imported_fine_tuned_audited_and_stressed(oracles, tmp_path):
    (tmp_path / "hub").mkdir()
    shutil.copy(oracles / "antideepfake_xlsr/model.safetensors", tmp_path / "hub")
    (tmp_path / "hub/config.json").write_text('{"model_type": "wav2vec2", "architectures": ["Wav2Vec2ForPreTraining"]}')
    assert "AntiDeepfake" in run("spoofkit", "import", tmp_path / "hub", tmp_path / "model").stderr
    systems = f"tuned={tmp_path}/model,epochs=1,frames=8000,encoder-learning-rate=0.001"
    run("./run.sh", "--work", tmp_path / "work", *TINY_CORPUS, "--stress-trials", "2", "--systems", systems)
    results = json.loads((tmp_path / "work/exp/results.json").read_text())
    assert "eval_trimmed" in results["systems"]["tuned"]["sets"] and "tuned" in results["stress"]["systems"]
    before, after = (
        load_model(locate(tmp_path / name)).directory.read_weights() for name in ("model", "work/exp/tuned")
    )
    name = "network._tuned.layers.0.attention.q_proj.weight"
    assert before.keys() == after.keys() and (before[name] != after[name]).any()


@pytest.mark.slow
def test_the_benchmark_finds_corpora_and_marks_those_that_a_model_has_seen(shared, mirror, tiny_run, tmp_path):
    corpora = tmp_path / "corpora"
    lines = ["file,speaker,label"]
    for number in range(6):
        write_wav(corpora / f"release_in_the_wild/{number}.wav", noise(0.5, number))
        lines.append(f"{number}.wav,A B,{'spoof' if number % 2 else 'bona-fide'}")
        write_wav(
            corpora / f"more/WaveFake/{'spoof' if number % 2 else 'bonafide'}/{number}.wav", noise(0.5, number + 9)
        )
    (corpora / "release_in_the_wild/meta.csv").write_text("\n".join(lines))
    write_wav(corpora / "holiday/a.wav")
    name = "antideepfake_small_nda"
    with mock.patch.dict(PRETRAINED, {name: PRETRAINED[name]._replace(settings={})}):  # a tiny file stands in for it
        oracle = SHARED / "reference/ssl-detectors/oracle/antideepfake_base/model.safetensors"
        import_weights(oracle, tmp_path / name, name=name)
    systems = f"{tmp_path / name} mine={tiny_run}/exp/gmm"
    words = "./run.sh", "--recipe", "benchmark", "--corpus", corpora, "--work", tmp_path / "work", "--systems", systems
    words += "--baseline", "mine"
    done = run(*words, env=mirror)
    assert "is in holiday" in done.stderr and "†" in done.stdout and "Pooled" in done.stdout
    results = json.loads((tmp_path / "work/exp/results.json").read_text())["systems"]
    marks = {name: entry["trained_on_corpus"] for name, entry in results["antideepfake_small_nda"]["sets"].items()}
    assert marks == {"in_the_wild": False, "wavefake": True}
    assert results["antideepfake_small_nda"]["sets"]["in_the_wild"]["published_eer"] is None
    classes = {"bonafide": [], "spoof": []}
    for name in marks:
        labels = DataDir(tmp_path / "work/data" / name).table("utt2label")
        for utterance, score in scores_in(tmp_path / f"work/exp/mine/scores/raw/{name}.txt").items():
            classes[labels[utterance]].append(score)
    assert results["mine"]["pooled_eer"] == spoofkit.scoring.eer(**classes)
    theirs = results["antideepfake_small_nda"]
    assert theirs["mean_eer"] == theirs["pooled_eer"] == theirs["sets"]["in_the_wild"]["eer"]
    assert {"from_baseline", "min_dcf"} <= theirs["sets"]["wavefake"].keys() and "act_dcf" not in theirs["sets"][
        "wavefake"
    ]
    assert (tmp_path / "work/exp/figures/det_wavefake.png").is_file()

    own, raw = (tmp_path / f"work/exp/mine/scores/{place}wavefake.txt" for place in ("", "raw/"))
    calibration = ModelDir(tiny_run / "exp/gmm").calibration
    assert scores_in(own) == {name: calibration.apply(score) for name, score in scores_in(raw).items()}
    export = "local/export_scores.py", "--format=asvspoof5"
    for source in (own, raw):
        run(*export, source, tmp_path / f"{source.parent.name}.tsv")
    assert (tmp_path / "raw.tsv").read_text() == (tmp_path / "scores.tsv").read_text()
    uncalibrated = tmp_path / "work/exp/antideepfake_small_nda/scores/raw/wavefake.txt"
    assert "is not calibrated" in refusal(*export, uncalibrated, tmp_path / "no.tsv")
    run(*export, "--raw", uncalibrated, tmp_path / "no.tsv")

    stamps = stamp_times(tmp_path / "work/exp/mine")
    run(*words, env=mirror)
    assert stamps and stamp_times(tmp_path / "work/exp/mine") == stamps

    shutil.rmtree(tmp_path / "antideepfake_small_nda")
    shutil.copytree(tiny_run / "exp/ivector", tmp_path / "antideepfake_small_nda")
    (tex := tmp_path / "work/exp/results.tex").write_text("% my own caption")
    assert "are out of date" in run(*words, "--stage", "7", env=mirror).stdout
    assert all("are out of date" in " ".join(tex.with_suffix(kind).read_text().split()) for kind in (".tex", ".csv"))
    assert (tex.parent / ".backup/results.tex").read_text() == "% my own caption"
