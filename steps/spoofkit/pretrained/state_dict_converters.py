"""From the tensors of each pretrained file to those of our networks.

A file of another network gives a KeyError, or tensors that do not fit. The outputs stay in the file's own order.
"""

import re
from collections.abc import Callable, Iterable

import numpy as np
import torch

from spoofkit.features.frames import dct_matrix, triangles
from spoofkit.pretrained.checkpoint_files import Tensors

_ATTENTION = {"att_proj": "pair", "proj_with_att": "attended", "proj_without_att": "own", "att_weight": "columns"}
# The authors' code computes these, and then uses their input in the place of their output.
UNUSED_AASIST_NORMS = r"encoder\.\d\.0\.bn1\."
AASIST_RULES = (
    (r"^first_bn", "stem.1"),
    (r"^encoder\.(\d)\.0\.conv1", r"blocks.\1.branch.0"),
    (r"^encoder\.(\d)\.0\.bn2", r"blocks.\1.branch.1"),
    (r"^encoder\.(\d)\.0\.conv2", r"blocks.\1.branch.3"),
    (r"^encoder\.(\d)\.0\.conv_downsample", r"blocks.\1.shortcut"),
    (r"^pos_S", "band_positions"),
    (r"^out_layer", "output"),
    (r"^GAT_layer_([ST])", r"<\1>.0"),
    (r"^pool_([ST])\.proj", r"<\1>.1.relevance"),
    (r"^pool_h([ST])(\d)\.proj", r"branches.<\2>.<\1>_pool.relevance"),
    (r"^master(\d)", r"branches.<\1>.master"),
    (r"^HtrgGAT_layer_ST(\d)1", r"branches.<\1>.first.graph"),
    (r"^HtrgGAT_layer_ST(\d)2", r"branches.<\1>.second.graph"),
    (r"graph\.proj_type1", "<T>"),
    (r"graph\.proj_type2", "<S>"),
    *((rf"graph\.{old}M\b", f"master.{new}") for old, new in _ATTENTION.items()),
    *((rf"\b{old}\b", f"attention.{new}") for old, new in _ATTENTION.items()),
    (r"\.bn\.", ".norm."),
    *(("<S>", "spectral"), ("<T>", "temporal"), ("<1>", "0"), ("<2>", "1"), ("<3>", "2"), ("<4>", "3")),
)
# The layers of each of the DRN's modules, in the order in which they are run.
_DRN = (
    "bn1 cnn2 bn2 cnn3 cnn4",
    "bn3 cnn5 bn4 cnn6 cnn7",
    "bn5 cnn8 bn6 cnn9 cnn10",
    "bn12 cnn11 bn13 cnn12 cnn13",
    "bn14 cnn14 bn15 cnn15 cnn16",
)
_CONSTANTS_TOLERANCE = 1e-3  # they may have been stored in half precision
_PLACES_IN_A_PAIR = (0, 2, 3, 5)
_LCNN_CONVOLUTIONS = (0, 3, 6, 10, 13, 16, 19, 22, 25)
_LCNN_NORMS = {5: 3, 9: 5, 12: 7, 18: 11, 21: 13, 24: 15}
_RAWNET = (
    (r"^nnet\.backbone\.conv1", "stem.0"),
    (r"^nnet\.backbone\.bn1", "stem.1"),
    (r"^nnet\.backbone\.resnet", "blocks"),
    (r"attention_block\.ca\.fc1", "opening.0.channels.0"),
    (r"attention_block\.ca\.fc2", "opening.0.channels.2"),
    (r"attention_block\.sa\.conv1", "opening.0.time"),
    *((r"\bbn1", "opening.1"), (r"\bconv1", "branch.0"), (r"\bbn2", "branch.1"), (r"\bconv2", "branch.3")),
    ("conv_downsample", "shortcut"),
    (r"^nnet\.cls_head\.fc_net\.7", "output"),
    (r"^nnet\.cls_head\.fc_net", "head"),
)


def rename_keys(state_dict: Tensors, rules: Iterable[tuple[str, str]], unused: str = "$^") -> Tensors:
    """All the rules are applied, in their order."""
    names = {name: name for name in state_dict if not re.match(unused, name)}
    for pattern, replacement in rules:
        names = {old: re.sub(pattern, replacement, new) for old, new in names.items()}
    if len(set(names.values())) < len(names):
        raise KeyError("one tensor for each place")
    return {new: state_dict[old] for old, new in names.items()}


def _by_layer(layers: dict[str, str]) -> list[tuple[str, str]]:
    return [(rf"^{re.escape(old)}\.(?=[a-z_]+$)", f"{new}.") for old, new in layers.items()]


def join_pair_weights(state_dict: Tensors) -> None:
    """Make one matrix of the three vectors with which a heterogeneous graph layer weighs its kinds of pair."""
    layers = [name.removesuffix("11") for name in state_dict if name.endswith("att_weight11")]
    for layer in layers:
        state_dict[layer] = torch.cat([state_dict.pop(layer + kind) for kind in ("11", "12", "22")], dim=1)


def aasist(state_dict: Tensors) -> Tensors:
    join_pair_weights(state_dict)
    return rename_keys(state_dict, AASIST_RULES, unused=UNUSED_AASIST_NORMS)


def afn(state_dict: Tensors) -> Tensors:
    units = {"pre": ("stem.0", "stem.1"), "att5": ("down.4.1", "down.4.2")}
    for level in range(4):
        units |= {f"att{level + 1}": (f"down.{level}.1", ""), f"att{level + 6}": (f"up.{level}", "")}
        units[f"skip{level + 1}"] = (f"skips.{level}", "")
    layers = {"cnn1": "drn.0", "ln1": "classifier.1", "bn11": "classifier.4", "ln6": "output"}
    for name, (first, second) in units.items():
        layers |= {f"{name}.{n}": f"u.{first}.{n}" for n in (0, 1)} | {
            f"{name}.{n + 3}": f"u.{second}.{n}" for n in (0, 1)
        }
    layers |= {f"conv1.{n}": f"u.to_logits.{n}" for n in _PLACES_IN_A_PAIR}
    pairs = {"classifier.2": "bn7 ln2 bn8 ln3", "classifier.3": "bn9 ln4 bn10 ln5"}
    for number, module in enumerate(_DRN, 1):
        pairs[f"drn.{number}.0"], _, last = module.rpartition(" ")
        layers[last] = f"drn.{number}.2"
    for converted, pair in pairs.items():
        layers |= {name: f"{converted}.{place}" for name, place in zip(pair.split(), _PLACES_IN_A_PAIR, strict=True)}
    return rename_keys(state_dict, _by_layer(layers))


def lcnn_lstm(state_dict: Tensors) -> Tensors:
    layers = {f"m_transform.0.{n}": f"convolutions.{2 * place}.0" for place, n in enumerate(_LCNN_CONVOLUTIONS)}
    layers |= {f"m_transform.0.{n}": f"convolutions.{place}" for n, place in _LCNN_NORMS.items()}
    lstm = (r"^m_before_pooling\.0\.(\d)\.l_blstm\.(\w+_l)0", r"lstm.\2\1")
    stored = {name: tensor for name, tensor in state_dict.items() if name not in _lcnn_constants()}
    return rename_keys(stored, [*_by_layer(layers | {"m_output_act.0": "output"}), lstm])


def _lcnn_constants() -> dict[str, np.ndarray]:
    """What the published file stores of its front end and its scaling, all of which we compute instead."""
    bins, filters = 256, 20
    return {
        "m_frontend.0.lfcc_fb": triangles(np.linspace(0, bins - 1, filters + 2), np.arange(bins)),
        "m_frontend.0.l_dct.weight": dct_matrix(filters, filters).T,
        **{f"{side}_mean": np.zeros(1) for side in ("input", "output")},
        **{f"{side}_std": np.ones(1) for side in ("input", "output")},
    }


def check_lcnn_constants(state_dict: Tensors) -> str:
    for name, expected in _lcnn_constants().items():
        stored = state_dict[name].numpy() if name in state_dict else expected
        if stored.shape != expected.shape:
            return f"it has another front end: its {name} is {list(stored.shape)}, and not {list(expected.shape)}"
        if not np.allclose(stored, expected, atol=_CONSTANTS_TOLERANCE):
            return f"it has another front end: its {name} holds other values"
    return ""


def _is_one(tensor: torch.Tensor) -> bool:
    return tensor.is_meta or torch.allclose(tensor, torch.ones(1), atol=1e-3)


def check_aasist_norms(state_dict: Tensors) -> str:
    """A norm whose output is never used keeps the scale that it started with."""
    for name, tensor in state_dict.items():
        if re.match(UNUSED_AASIST_NORMS + "weight", name) and not _is_one(tensor):
            return f"its {name} has been trained, which the published network never uses"
    return ""


def rawnet(state_dict: Tensors) -> Tensors:
    return {
        name: value[:, :, None] if value.dim() == 3 else value
        for name, value in rename_keys(state_dict, _RAWNET).items()
    }


# Each converter, and what says why the tensors that it leaves out are not as in the published network.
CONVERTERS: dict[str, tuple[Callable[[Tensors], Tensors], Callable[[Tensors], str]]] = {
    "aasist": (aasist, check_aasist_norms),
    "afn": (afn, lambda state_dict: ""),
    "lcnn_lstm": (lcnn_lstm, check_lcnn_constants),
    "rawnet": (rawnet, lambda state_dict: ""),
}
