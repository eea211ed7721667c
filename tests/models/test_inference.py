"""The one inference pipeline, with CUDA's budgets on the CPU."""

import io
import os
from itertools import count, islice

import numpy as np
import pytest
import soundfile
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

import frozen
import spoofkit
from frozen import FORMAT_2
from helpers import RATE, ROOT, noise, run, scores_in, write_tables, write_wav
from nnet.test_encoders import FAMILIES, saved
from nnet.test_gpu import network_for, trainer_for
from speech import genuine, prompts
from spoofkit.base.errors import OutOfMemory, SpoofkitError
from spoofkit.base.workers import Workers
from spoofkit.features.settings import FeatureSettings
from spoofkit.models import extraction
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.inference import Extracted, predict_stream
from spoofkit.models.model import load_model
from spoofkit.nnet import trainer as trainer_module
from spoofkit.nnet.batching import BUDGETS, Batcher, by_length
from spoofkit.nnet.declared_options import ARCHITECTURES
from spoofkit.nnet.devices import DistributedContext
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.precision import scoring_precision
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.nnet.windows import Segmentation
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.pretrained.names import locate
from spoofkit.training.labelled_data import LabelledData
from spoofkit.training.network_input import make_data_loaders
from spoofkit.training.network_job import loader_count
from tiny_networks import random_model


@pytest.fixture
def cuda_budget(monkeypatch):
    monkeypatch.setitem(BUDGETS, "cpu", BUDGETS["cuda"])


@pytest.fixture
def batches(monkeypatch):
    """The lengths of the inputs of each batch that is run."""
    seen = []
    run_batch = Batcher._run_batch
    monkeypatch.setattr(
        Batcher, "_run_batch", lambda self, batch: seen.append([*map(len, batch)]) or run_batch(self, batch)
    )
    return seen


@pytest.mark.parametrize(
    ("long_input", "frames", "feat_dim", "hop", "has_encoder"),
    [("whole", 64600, 1, 1, True), ("truncate", 64600, 1, 1, False), ("windows", 400, 864, 160, False)],
    ids=["antideepfake", "aasist", "lcnn"],
)
def test_the_batches_of_la_train_are_full(shared, batches, long_input, frames, feat_dim, hop, has_encoder):
    lengths = [soundfile.info(path).frames // hop for path in sorted(shared.glob("data/LA/*train/flac/*"))]
    segmentation = Segmentation(NetworkSettings(frames=frames, long_input=long_input), 400, has_encoder)
    batcher = Batcher(lambda batch: batch, "cuda", has_encoder)

    def score(utterances):
        inputs = [(None, matrix) for blocks in utterances for matrix in segmentation.inputs(blocks)]
        assert len(list(batcher.run(inputs))) >= len(utterances)
        return utterances

    items = (Extracted(None, [[np.empty((length, feat_dim), np.float32)]]) for length in lengths)
    assert sum(1 for _ in predict_stream(lambda group: by_length(score, group), items, batcher.group_size)) > 500
    assert np.mean([len(batch) for batch in batches]) >= 16
    assert sum(map(sum, batches)) > 0.85 * sum(len(batch) * max(batch) for batch in batches)


@pytest.mark.parametrize("family", FAMILIES)
def test_under_a_mask_an_encoder_gives_what_each_input_gets_alone(family, tmp_path, cuda_budget, batches):
    saved(family, tmp_path)
    front_end = FrontEnd(FeatureSettings("ssl", ssl_model=str(tmp_path)))
    audio = [noise(seconds, seed) for seed, seconds in enumerate((1.2, 1.11, 1.11, 1.0))]
    together = [np.concatenate(list(blocks)) for blocks in front_end.encode(front_end.prepare([x]) for x in audio)]
    assert len(batches) == 1
    for samples, features in zip(audio, together, strict=True):
        np.testing.assert_allclose(features, next(front_end.extract([samples])), atol=2e-5)


@pytest.mark.parametrize("style", ["large", "base"])
def test_whole_utterances_share_a_batch_and_keep_their_scores(style, tmp_path, monkeypatch, batches):
    model = random_model("ssl_mean", tmp_path / "model", f"wav2vec-style={style},wav2vec-width=48")
    files = [
        samples[: 20000 + 500 * number] for number, samples in enumerate([genuine(2, first) for first in range(6)])
    ]
    alone = [spoofkit.load(model).detect(samples, rate=RATE).score for samples in files]
    monkeypatch.setitem(BUDGETS, "cpu", BUDGETS["cuda"])
    batches.clear()
    together = [detection.score for detection in spoofkit.load(model).detect_many(files, rate=RATE)]
    assert max(len(set(batch)) for batch in batches) > 2
    assert len(set(alone)) == 6 and together == pytest.approx(alone, abs=1e-5)


@pytest.mark.parametrize("model", ["encoder_svm", "veto"])
def test_frozen_models_keep_their_scores_in_large_batches(model, monkeypatch):
    expected = frozen.scores(FORMAT_2 / model)
    monkeypatch.setitem(BUDGETS, "cpu", BUDGETS["cuda"])
    assert frozen.scores(FORMAT_2 / model) == pytest.approx(expected, abs=1e-4)


def test_a_batch_that_does_not_fit_is_halved_and_later_ones_are_smaller():
    tried = []

    def forward(batch):
        tried.append(len(batch))
        if len(batch) > 5 or batch[0][0, 0] == 99:
            raise OutOfMemory("no room")
        return [matrix[0, 0] for matrix in batch]

    batcher = Batcher(forward, "cuda", has_encoder=False)
    inputs = [(number, np.full((100_000, 1), number)) for number in range(60)]
    assert list(batcher.run(inputs)) == [(number, number) for number in range(60)]
    assert tried[:3] == [20, 10, 5] and max(tried[7:]) == 5
    with pytest.raises(OutOfMemory):
        list(batcher.run([(0, np.full((1, 1), 99))]))


@pytest.mark.parametrize("workers", [0, 2])
def test_detect_many_gives_the_answers_of_detect_in_order_and_a_bad_file_spoils_only_its_own(tmp_path, workers):
    files = [write_wav(tmp_path / f"{number}.wav", samples) for number, samples in enumerate(prompts()[:32])]
    stereo = np.column_stack([genuine(3), genuine(3, first=40)])
    files[3:3] = [tmp_path / "absent.wav", b"no audio", 7.5, write_wav(tmp_path / "stereo.wav", stereo)]
    files += [write_wav(tmp_path / "long.wav", genuine(70))]
    detector = spoofkit.load(FORMAT_2 / "veto", workers=workers)
    results = list(detector.detect_many([*files, io.BytesIO(files[0].read_bytes())]))
    assert results.pop().score == pytest.approx(results[0].score, abs=1e-4)
    assert [number for number, result in enumerate(results) if isinstance(result, SpoofkitError)] == [3, 4, 5]
    assert results[4].code == "not_audio"
    for file, result in zip(files, results, strict=True):
        if not isinstance(result, SpoofkitError):
            alone = detector.detect(file)
            assert result.score == pytest.approx(alone.score, abs=1e-4)
            assert (result.outcome, result.warnings, result.passages) == (alone.outcome, alone.warnings, alone.passages)


def test_an_endless_list_is_read_only_a_little_ahead():
    taken = count()
    endless = (prompts()[0] for _ in taken)
    assert len(list(islice(spoofkit.load(FORMAT_2 / "veto").detect_many(endless, rate=RATE), 20))) == 20
    assert next(taken) < 80


def test_a_fault_in_predicting_one_input_is_that_ones_alone():
    def predict(inputs):
        if 3 in inputs:
            raise SpoofkitError("not finite")
        return inputs

    results = list(predict_stream(predict, (Extracted(number, [number]) for number in range(9)), 64))
    assert [outputs or str(error) for _, outputs, error in results] == [
        [0],
        [1],
        [2],
        "not finite",
        *([n] for n in range(4, 9)),
    ]


def test_workers_are_other_processes_and_an_error_of_the_tasks_comes_after_their_results():
    def tasks():
        yield from range(40)
        raise SpoofkitError("cut short")

    results = []
    with pytest.raises(SpoofkitError, match="cut short"):
        results.extend(Workers(100, 2, 8).map(lambda state, task: (state + task, os.getpid()), tasks()))
    assert [value for value, _ in results] == list(range(100, 140)) and os.getpid() not in dict(results).values()
    with pytest.raises(SpoofkitError, match="worker was killed"):
        list(Workers(None, 1, 8).map(lambda state, task: os._exit(1), range(40)))


def test_forked_workers_give_the_same_features_and_do_not_hold_a_pipe_open(tmp_path):
    recording = write_wav(tmp_path / "a.wav", noise(0.3))
    script = write_tables(tmp_path, wav_scp={f"u{number:02}": recording for number in range(40)}) / "wav.scp"
    words = "local/make_feats.py", "--config=conf/features/lfcc.conf", f"scp:{script}"
    run(*words, f"ark:{tmp_path}/alone.ark")
    run(*words, f"ark:| cat >{tmp_path}/forked.ark", env={"OMP_NUM_THREADS": "2"}, timeout=60)
    assert (tmp_path / "forked.ark").read_bytes() == (tmp_path / "alone.ark").read_bytes()


def test_stage_5_streams_what_is_too_long_to_hold(tmp_path, monkeypatch):
    files = {"a": write_wav(tmp_path / "a.wav", genuine(2)), "b": write_wav(tmp_path / "b.wav", genuine(100))}
    write_tables(tmp_path, wav_scp=files, utt2spk={"a": "a", "b": "b"})
    model = random_model("tdnn", tmp_path / "model")
    run("local/score.py", model, tmp_path, tmp_path / "held")
    monkeypatch.setattr(extraction, "MOST_HELD_BYTES", 1000)
    run("local/score.py", model, tmp_path, tmp_path / "streamed")
    assert scores_in(tmp_path / "streamed") == pytest.approx(scores_in(tmp_path / "held"), abs=1e-6)


def test_float16_moves_a_score_a_little(tmp_path):
    model = random_model("ssl_mean", tmp_path / "model")
    exact, half = (spoofkit.load(model, precision=name).embed(genuine(2), rate=RATE) for name in ("auto", "float16"))
    assert 0 < np.abs(exact - half).max() < 0.05
    with pytest.raises(SpoofkitError, match="float16"):
        spoofkit.load(model, precision="bfloat16")


@pytest.mark.parametrize("callers", ["none", "tf32", "ieee"])
@pytest.mark.filterwarnings("ignore:.*CUDA is not available")
def test_tf32_is_for_encoders_and_the_callers_setting_stays(callers, monkeypatch):
    def flags():
        return [owner.fp32_precision for owner in (torch.backends.cuda.matmul, torch.backends.cudnn.conv)]

    monkeypatch.setattr(torch.backends, "fp32_precision", callers)  # as transformers' enable_tf32 does
    before = flags()
    for precision, is_encoder, used in [("auto", True, "tf32"), ("auto", False, "ieee"), ("float32", True, "ieee")]:
        with scoring_precision(torch.device("cuda"), precision, is_encoder):
            assert flags() == [used, used]
        assert flags() == before
    torch.backends.fp32_precision = "tf32"
    assert flags()[0] == "tf32"  # it still follows the caller's


class Reads(TorchDispatchMode):
    """Counts the operators that make the host wait for a value."""

    count = 0

    def __torch_dispatch__(self, operator, types, arguments=(), options=None):
        waits = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(operator.tags)
        has_mask = operator is not torch.ops.aten.index.Tensor or any(
            index is not None and index.dtype == torch.bool for index in arguments[1]
        )
        self.count += bool(waits and has_mask)
        return operator(*arguments, **options or {})


class Copies(TorchFunctionMode):
    count = 0

    def __torch_function__(self, function, types, arguments=(), options=None):
        self.count += getattr(function, "__name__", "") in ("cpu", "tolist", "numpy", "item")
        return function(*arguments, **options or {})


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_training_step_reads_nothing_back(architecture, monkeypatch):
    monkeypatch.setattr(trainer_module, "FUSED_ON", ("cpu",))
    network, feat_dim, _ = network_for(architecture, "cpu")
    labels = torch.arange(2) == 0
    training = TrainingSettings(bonafide_weight=0.9, coupled_weight_decay=0.1, batch_size=2, precision="float32")
    trainer = trainer_for(network, training, "cpu", labels)
    features = torch.randn(2, feat_dim, network.settings.frames)
    with Copies() as copies, Reads() as reads:
        loss = trainer.step(features, labels)
        assert (reads.count, copies.count) == (0, 0)
        loss.item()
        assert (reads.count, copies.count) == (1, 1)


def test_the_loaders_of_a_card_follow_the_jobs_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(32), raising=False)
    for threads, processes, loaders in [(1, 1, 1), (4, 1, 3), (12, 1, 11), (16, 2, 7)]:
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        assert loader_count(-1, True, DistributedContext(torch.device("cuda"), 0, processes)) == loaders


ON_ENCODERS = [path.stem for path in sorted(ROOT.glob("conf/systems/ssl*.conf"))]


@pytest.mark.parametrize("system", ON_ENCODERS)
def test_loaders_serve_each_system_on_an_encoder_which_is_held_once(system, tiny_run, tmp_path):
    saved("xls_r", tmp_path)
    tuned = {"ssl": 0, "ssl_tuned": 2}.get(system, 3)
    options = f"ssl-model={tmp_path},ssl-first-layer=1,ssl-tuned-layers={tuned},batch-size=4,augment-rawboost=0.5"
    config = parse_system(f"{system},ssl-layers=3,{options}", [])[1]
    front_end = FrontEnd(config[FeatureSettings])
    data = LabelledData(tiny_run / "data/dev", front_end)
    main = os.getpid()
    front_end.encoder.parts.stem.register_forward_pre_hook(lambda *_: None if os.getpid() == main else os._exit(1))
    epochs = [
        make_data_loaders(config, data, data, loaders, 0, start_method="fork").batches(
            config[NetworkSettings], config[TrainingSettings], [1, 1], range(4)
        )
        for loaders in (0, 1)
    ]
    assert all(torch.equal(one[0], other[0]) for one, other in zip(*epochs, strict=True))

    if layers := front_end.encoder.tuned_layers():
        network, _, _ = network_for("ssl_head", "cpu")
        network.attach_encoder(layers)
        validating = Inference(network, torch.device("cpu")).network
        assert set(validating.encoder_module.parameters()) <= set(front_end.encoder.parts.model.parameters())


def test_a_model_is_sent_to_workers_without_its_network(tmp_path):
    import pickle

    assert b"torch" not in pickle.dumps(load_model(locate(FORMAT_2 / "veto")).extractor)
    assert b"torch" not in pickle.dumps(load_model(locate(FORMAT_2 / "encoder_svm")).extractor)
