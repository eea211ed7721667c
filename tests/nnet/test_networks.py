import numpy as np
import pytest
import torch

from helpers import ROOT, noise
from spoofkit.backends.network import build_system_network
from spoofkit.base.options import OptionValue
from spoofkit.features.extract import extract
from spoofkit.features.settings import FeatureSettings
from spoofkit.nnet.activations import AReLU, make_activation
from spoofkit.nnet.batching import by_length
from spoofkit.nnet.devices import reduced_precision
from spoofkit.nnet.inference import Inference
from spoofkit.nnet.layers import MaxFeatureMap, MaxPool
from spoofkit.nnet.loss import Labels
from spoofkit.pipeline.system_spec import parse_system

CPU = torch.device("cpu")
torch.set_num_threads(1)


def config_of(system, size="paper"):
    return parse_system(system, [OptionValue("size", size)])[1]


def network_of(system, size="paper"):
    config = config_of(system, size)
    rows = extract(noise(0.5), config[FeatureSettings]).shape[1]
    torch.manual_seed(0)
    return build_system_network(config, rows), rows


NETWORKS = [path.stem for path in sorted(ROOT.glob("conf/systems/*.conf")) if config_of(path.stem).backend == "nnet"]
NETWORKS = [name for name in NETWORKS if config_of(name)[FeatureSettings].feature_type != "ssl"]


@pytest.mark.parametrize(
    ("system", "count"),
    [("lcnn_fft", 371_874), ("cnn_rnn", 536_641), ("cnn_rnn,rnn-axis=frequency", 571_969), ("afn_sigmoid", 185_762)]
    + [("lfcc_lcnn", 269_729), ("rawnet", 743_763)]
    # The authors count 297,866 and 85,306, with five batch norms that have no effect.
    + [("aasist", 297_866 - 2 * (32 + 32 + 3 * 64)), ("aasist_l", 85_306 - 2 * (32 + 32 + 3 * 24))],
)
def test_parameter_counts_of_the_papers(system, count):
    assert sum(weights.numel() for weights in network_of(system)[0].parameters()) == count


def output_shapes(system, pick):
    """On the meta device, which also shows that no tensor is made on a fixed one."""
    network, rows = network_of(system)
    shapes = []
    for module in pick(network):
        module.register_forward_hook(lambda _, inputs, output: shapes.append(tuple(output.shape[1:])))
    network.to("meta")._embed(torch.empty(2, rows, network.settings.frames, device="meta"))
    return shapes


def test_layer_shapes_of_the_papers():
    assert output_shapes("afn_sigmoid", lambda net: [*net.u.down[:4], net.drn]) == [
        *((16, 249, 1075), (16, 233, 1043), (16, 201, 979), (16, 137, 851), (32, 4, 6))
    ]
    assert output_shapes("lcnn_fft", lambda net: [m for m in net.modules() if isinstance(m, MaxFeatureMap)])[::2] == [
        *((16, 432, 200), (24, 216, 100), (32, 108, 50), (16, 54, 25), (16, 27, 12))
    ]
    assert [
        shape[:2] for shape in output_shapes("seresnet18_arelu", lambda net: [net.first, *net.stages, net.last])
    ] == [*((16, 18), (64, 18), (128, 9), (256, 5), (512, 3), (256, 1))]
    assert output_shapes("tdnn_relu", lambda net: [net.layers[-1], net.pooling]) == [(1500, 736), (256,)]
    assert network_of("cqcc_dnn")[0].hidden[0][0].in_features == 1056
    assert network_of("mfcc_resnet")[0].hidden[0][0].in_features == 990
    assert sum(p.numel() for p in network_of("resnet18_relu")[0].parameters()) == pytest.approx(12.45e6, rel=0.005)


@pytest.mark.parametrize("size", [pytest.param("paper", marks=pytest.mark.slow), "small"])
@pytest.mark.parametrize("system", NETWORKS)
def test_every_network_takes_a_step_and_scores(system, size):
    network, rows = network_of(system, size)
    network.to(memory_format=torch.channels_last)
    short = np.random.default_rng(0).normal(size=(3, rows)).astype(np.float32)
    before = [weights.clone() for weights in network.parameters()]
    optimiser = torch.optim.SGD(network.parameters(), 0.1)
    network.training_losses(
        network, torch.randn(2, rows, network.settings.frames), Labels(torch.tensor([True, False]))
    ).mean().backward()
    optimiser.step()
    assert all(weights.grad is not None and weights.isfinite().all() for weights in network.parameters())
    assert any((old != new).any() for old, new in zip(before, network.parameters(), strict=True))
    inference = Inference(network, CPU)
    assert np.isfinite(next(inference.run([[short]])).score())
    if size == "small":
        long = np.tile(short, (2100, 1))
        assert next(inference.run([[long]])).score() == next(inference.run([np.array_split(long, 5)])).score()


@pytest.mark.parametrize(
    "system", ["afn_tanh", "lcnn_fft", "cnn_rnn", "seresnet18_ensemble", "tdnn_arelu", "cqcc_resnet"]
)
def test_the_fast_scoring_path_gives_the_plain_networks_output_for_any_batch(system):
    network, rows = network_of(system, "small")
    batch = torch.randn(3, rows, network.settings.frames)
    network(batch)  # moves batch norm's statistics off their start
    plain = network.eval()(batch).detach().reshape(3, -1).mean(dim=1)
    fast = [next(Inference(network, CPU).run([[features.T.numpy()]])).score() for features in batch]
    np.testing.assert_allclose(fast, plain, atol=1e-4)

    lengths = [network.settings.frames * share // 4 for share in (4, 9, 1, 4, 9, 6)]
    utterances = [[np.random.default_rng(n).normal(size=(count, rows)).astype("f")] for n, count in enumerate(lengths)]
    inference, sizes = Inference(network, CPU), []
    alone = [next(inference.run([blocks])).score() for blocks in utterances]
    encode = inference.network.encode
    inference.network.encode = lambda batch: sizes.append(len(batch)) or encode(batch)
    np.testing.assert_allclose([outputs.score() for outputs in by_length(inference.run, utterances)], alone, atol=1e-4)
    assert max(sizes) > 1 and len(sizes) < len(utterances)


def test_arelu_worked_by_hand():
    arelu = AReLU()
    assert arelu(torch.tensor([2.0, -2.0])).tolist() == pytest.approx([2 * 1.880797, -1.8])
    arelu.alpha.data.fill_(3)
    assert arelu(torch.tensor(-1.0)).item() == pytest.approx(-0.99)
    assert make_activation("relu+leakyrelu+prelu")(torch.tensor([1.0, -1.0])).tolist() == pytest.approx([3, -0.45])
    assert sum(name.endswith("alpha") for name, _ in network_of("resnet18_arelu", "small")[0].named_parameters()) == 1


@pytest.mark.parametrize(("system", "axis"), [("afn_softmax_t", 3), ("afn_softmax_f", 2)])
def test_softmax_attention_sums_to_one_along_its_axis(system, axis):
    network, rows = network_of(system, "small")
    assert torch.allclose(network.heatmap(torch.randn(2, rows, 40)).sum(dim=axis), torch.tensor(1.0))


def test_the_residual_can_be_left_out():
    features, seen = torch.randn(2, 257, 40), []
    for system in ("afn_sigmoid", "afn_sigmoid,attention-residual=false"):
        network = network_of(system, "small")[0].eval()
        network.drn.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0][:, 0]))
        network.encode(features)
    assert torch.allclose(seen[0] - seen[1], features, atol=1e-5)


def test_our_own_kernels_match_torchs():
    maps = torch.randn(2, 4, 9, 7, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(MaxFeatureMap(), maps)
    for arguments in (((2, 2),), ((2, 1),), (3, (1, 1)), (3, (1, 2))):
        with torch.no_grad():
            assert torch.equal(MaxPool(*arguments)(maps), torch.nn.MaxPool2d(*arguments)(maps))


def test_precision_follows_the_processor(monkeypatch):
    for has_it, expected in ((True, torch.bfloat16), (False, None)):
        monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda has_it=has_it: has_it)
        assert reduced_precision(CPU, "auto") == expected and reduced_precision(CPU, "float32") is None
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: False)
    assert reduced_precision(torch.device("cuda"), "auto") == torch.float16


def test_lais_convolutions_start_normal_and_his_linear_layers_as_torchs_do():
    network = network_of("drn_relu")[0]
    convolution, linear = network.drn[2][2].weight.detach(), network.classifier[1]
    assert (
        convolution.std() == pytest.approx((1 / 288) ** 0.5, rel=0.03)
        and convolution.abs().max() > 3 * convolution.std()
    )
    assert linear.weight.abs().max().item() == pytest.approx(768**-0.5, rel=0.01) and linear.bias.any()
