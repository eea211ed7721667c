"""Pretrained encoders, against transformers' own forward pass. Most are tiny models with random weights."""

import os
import shutil

import numpy as np
import pytest
import soxr
import torch

import spoofkit
from examples import OWN_NETWORK
from helpers import noise, refusal, run, scores_in
from spoofkit.backends.network import build_system_network
from spoofkit.base.tensors import load_arrays
from spoofkit.features.settings import FeatureSettings
from spoofkit.models.front_end import FrontEnd
from spoofkit.models.model import load_model
from spoofkit.pipeline.system_spec import parse_system
from spoofkit.pretrained.names import locate
from training.test_training import sets

transformers = pytest.importorskip("transformers")
FAMILIES = ["wav2vec2", "xls_r", "wavlm", "hubert", "whisper"]


def saved(family, folder):
    torch.manual_seed(0)
    if family == "whisper":
        sizes = {
            f"{side}_{name}": 3 for side in ("encoder", "decoder") for name in ("layers", "attention_heads", "ffn_dim")
        }
        config = transformers.WhisperConfig(d_model=12, **sizes)
    else:
        sizes = {"hidden_size": 16, "num_hidden_layers": 3, "num_attention_heads": 2, "intermediate_size": 16}
        sizes |= {"do_stable_layer_norm": True, "feat_extract_norm": "layer"} if family == "xls_r" else {}
        config = transformers.AutoConfig.for_model(family.replace("xls_r", "wav2vec2"), conv_dim=[8] * 7, **sizes)
    model = transformers.AutoModel.from_config(config).eval()
    for norm in (module for module in model.modules() if isinstance(module, torch.nn.LayerNorm)):
        torch.nn.init.uniform_(norm.weight, 0.5, 1.5)  # or one norm after another would change nothing
    model.save_pretrained(folder)
    return model


def features(samples, folder, **options):
    return np.concatenate(list(FrontEnd(FeatureSettings("ssl", ssl_model=str(folder), **options)).extract([samples])))


@pytest.mark.parametrize("family", ["wav2vec2", "whisper"])
def test_the_mean_of_the_layers_has_cepstra_of_the_same_moment_beside_it(family, tmp_path):
    saved(family, tmp_path)
    samples = np.concatenate([noise(1) / 100, noise(1)])
    side_by_side = features(samples, tmp_path, ssl_first_layer=1)
    mean, cepstra = np.hsplit(
        features(samples, tmp_path, ssl_first_layer=1, ssl_average_layers=True, ssl_cepstra=4), [-12]
    )
    np.testing.assert_allclose(mean, side_by_side.reshape(len(mean), 3, -1).mean(axis=1), atol=1e-5)
    assert np.argmax(cepstra[:, 4]) in (48, 49, 50)  # the level moves fastest at 1 s


def test_a_head_of_ones_own_is_told_the_layers_and_their_width(tiny_run, tmp_path):
    saved("wav2vec2", tmp_path / "encoder")
    head = OWN_NETWORK.replace("feat_dim, self.hidden", "self.layer_width, self.hidden").replace(
        "self.layers(features)", "self.layers(features.unflatten(1, (self.input_layers, 16))[:, 2])"
    )
    (tmp_path / "head.py").write_text(head)
    options = "--features=ssl", f"--ssl-model={tmp_path}/encoder", "--ssl-first-layer=1", "--epochs=1", "--frames=20"
    run(
        "local/train_nnet.py",
        *options,
        f"--architecture={tmp_path}/head.py",
        *[tiny_run / "data/dev"] * 2,
        tmp_path / "model",
    )
    network = load_model(locate(tmp_path / "model"), "cpu", True).backend.inference.network
    assert (network.input_layers, network.layer_width) == (3, 16)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_layer_is_the_models_own_hidden_state_wherever_it_is_cut(family, tmp_path):
    model, samples = saved(family, tmp_path), noise(30 if family == "whisper" else 1)
    extractor = transformers.WhisperFeatureExtractor if family == "whisper" else transformers.Wav2Vec2FeatureExtractor
    with torch.no_grad():
        inputs = extractor()(samples, sampling_rate=16000, return_tensors="pt")
        output = (model.encoder if family == "whisper" else model)(**inputs, output_hidden_states=True)
    states = [*output.hidden_states[:3], output.last_hidden_state]
    for last in (2, 3):
        expected, options = (
            torch.cat(states[1 : last + 1], dim=2)[0].numpy(),
            {"ssl_first_layer": 1, "ssl_layers": last},
        )
        np.testing.assert_allclose(features(samples, tmp_path, **options), expected, atol=1e-4)
    pooled = features(samples, tmp_path, ssl_first_layer=1, pool_time=True).reshape(2, -1)
    np.testing.assert_allclose(pooled, [expected.mean(axis=0), expected.std(axis=0)], atol=1e-4)


@pytest.mark.parametrize("family", ["xls_r", "whisper"])
def test_a_network_that_tunes_all_of_an_encoder_starts_from_its_output_and_reaches_its_stem(family, tmp_path):
    saved(family, tmp_path)
    config = parse_system(f"ssl_aasist,ssl-model={tmp_path},ssl-first-layer=3,ssl-tuned-layers=3,frames=16000", [])[1]
    front_end = FrontEnd(config[FeatureSettings])
    inputs = torch.tensor(next(front_end.extract([noise()])).T[None])
    network = build_system_network(config, inputs.shape[1], front_end)
    expected = features(noise(), tmp_path, ssl_first_layer=3)
    np.testing.assert_allclose(network.encoder_module.eval()(inputs)[0].T.detach(), expected, atol=1e-4)
    network.train()(inputs.repeat(2, 1, 1)).sum().backward()
    assert next(network.encoder_module.stem.parameters()).grad.any() and network.band_positions.shape == (1, 42, 64)


@pytest.mark.parametrize("size", ["paper", "small"])
@pytest.mark.parametrize("system", ["ssl_sls", "ssl_nes2net"])
def test_the_baselines_on_an_encoder_reach_its_tuned_layers(system, size, tmp_path):
    sizes = {"hidden_size": 64, "num_hidden_layers": 4, "num_attention_heads": 2, "intermediate_size": 16}
    transformers.Wav2Vec2Model(transformers.Wav2Vec2Config(conv_dim=[8] * 7, **sizes)).save_pretrained(tmp_path)
    encoder = f"ssl-model={tmp_path},ssl-layers=4,ssl-first-layer={1 if system == 'ssl_sls' else 4}"
    encoder += ",ssl-tuned-layers=4" if size == "paper" else ""
    config = parse_system(f"{system},size={size},{encoder}", [])[1]
    front_end = FrontEnd(config[FeatureSettings])
    inputs = torch.tensor(next(front_end.extract([noise(5)])).T[None])
    network = build_system_network(config, inputs.shape[1], front_end)
    network.train()(inputs[:, :, : network.settings.frames].repeat(2, 1, 1)).square().sum().backward()
    assert all(weights.grad is not None for weights in network.encoder_module.layers.parameters())


def test_an_encoder_gets_the_rate_and_the_scale_that_it_asks_for(tmp_path):
    model = saved("xls_r", tmp_path)
    transformers.Wav2Vec2FeatureExtractor(sampling_rate=8000, do_normalize=False).save_pretrained(tmp_path)
    with torch.no_grad():
        expected = model(torch.tensor(soxr.resample(noise() + 0.2, 16000, 8000))[None]).last_hidden_state[0]
    np.testing.assert_allclose(features(noise() + 0.2, tmp_path, ssl_first_layer=3), expected, atol=1e-3)


def test_pickled_weights_are_read_and_faulty_ones_are_refused(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    weights, safe, pickled = saved("xls_r", tmp_path).state_dict(), "model.safetensors", tmp_path / "pytorch_model.bin"
    expected, whole = features(noise(), tmp_path), (tmp_path / safe).read_bytes()
    for content, message in (
        (whole[:-99], "cut short"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ):
        (tmp_path / safe).write_bytes(content)
        with pytest.raises(spoofkit.SpoofkitError, match=message):
            features(noise(), tmp_path)
    (tmp_path / safe).unlink()
    torch.save(weights, pickled)
    np.testing.assert_array_equal(features(noise(), tmp_path), expected)
    partial = {name: value for name, value in weights.items() if ".layers.2." not in name}
    for content, message in ((partial, "lacks the weights encoder.layers.2"), ({"a": MakesAFolder()}, "None of it")):
        torch.save(content, pickled)
        with pytest.raises(spoofkit.SpoofkitError, match=message):
            features(noise(), tmp_path)
    assert not (tmp_path / "ran").exists()


def test_an_encoder_that_cannot_be_had_stops_the_run_before_any_job(tiny_run, tmp_path):
    shutil.copytree(tiny_run / "data", tmp_path / "data", ignore=shutil.ignore_patterns("*_*"))
    offline = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "cache")}
    said = refusal("./run.sh", "--work", tmp_path, "--stage", "1", "--systems", "whisper_linear", env=offline)
    assert "hf download openai/whisper-small" in said and not list(tmp_path.rglob("*.log"))


def test_whisper_runs_on_the_true_length(tmp_path):
    saved("whisper", tmp_path)
    assert [len(features(noise(seconds), tmp_path)) for seconds in (0.1, 2, 40)] == [5, 100, 2000]


@pytest.mark.parametrize("family", FAMILIES)
def test_before_training_the_tuned_layers_give_what_the_frozen_ones_would(family, tmp_path):
    saved(family, tmp_path)
    front_end = FrontEnd(FeatureSettings("ssl", ssl_model=str(tmp_path), ssl_first_layer=1, ssl_tuned_layers=2))
    with torch.no_grad():
        tuned = front_end.encoder.tuned_layers().eval()(torch.tensor(next(front_end.extract([noise()])).T[None]))
    np.testing.assert_allclose(tuned[0].T, features(noise(), tmp_path, ssl_first_layer=1), atol=1e-4)


@pytest.mark.slow
def test_the_top_layers_learn_at_their_own_rate_and_travel_with_the_model(tiny_run, tmp_path):
    pretrained = saved("wavlm", tmp_path / "wavlm").encoder.layers[2].feed_forward.output_dense.weight.detach().numpy()
    options = ["--config=conf/systems/ssl.conf", f"--ssl-model={tmp_path}/wavlm", "--epochs=2", "--num-threads=1"]
    options += ["--ssl-tuned-layers=1", "--learning-rate=0.01", "--encoder-learning-rate=0.00001", *sets(tiny_run)]
    run("local/train_nnet.py", *options, "--loader-workers=1", tmp_path / "model")
    first = (tmp_path / "model/weights.safetensors").read_bytes()
    assert "resuming" in run("local/train_nnet.py", *options, tmp_path / "model").stderr
    assert (tmp_path / "model/weights.safetensors").read_bytes() == first

    weights = load_arrays(tmp_path / "model/weights.safetensors")[0]
    assert 0 < np.abs(weights["network._tuned.layers.0.feed_forward.output_dense.weight"] - pretrained).max() < 1e-4
    assert len(set(weights["network.layer_logits"])) == 4 and np.abs(weights["network.layer_logits"]).max() > 1e-3
    shutil.rmtree(tmp_path / "wavlm")
    run("local/score.py", tmp_path / "model", tiny_run / "data/eval", tmp_path / "scores")
    assert len(set(scores_in(tmp_path / "scores").values())) == 20


def test_wav2vec2_gives_its_own_hidden_states():
    settings = FeatureSettings("ssl", ssl_layers=2)
    try:
        whole = transformers.AutoModel.from_pretrained(settings.ssl_model).eval()
    except OSError:
        pytest.skip(f"{settings.ssl_model} cannot be downloaded")
    with torch.no_grad():
        inputs = transformers.Wav2Vec2FeatureExtractor()(noise(), sampling_rate=16000, return_tensors="pt")
        expected = torch.cat(whole(**inputs, output_hidden_states=True).hidden_states[:3], dim=2)[0]
    np.testing.assert_allclose(next(FrontEnd(settings).extract([noise()])), expected, atol=1e-3)
