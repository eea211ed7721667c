"""Recurrent layers as ONNX's own operators. torch's exporter would fix the length of their input."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

# Where each of ONNX's gates lies among torch's.
_GATE_ORDER = {"LSTM": [0, 3, 1, 2], "GRU": [1, 0, 2]}


def _stacked(layer: nn.RNNBase, name: str, depth: int) -> Tensor:
    """Return one weight or bias of both directions, (directions, gates * hidden, ...), in ONNX's order of gates."""
    order = _GATE_ORDER[layer.mode]
    suffixes = ("", "_reverse") if layer.bidirectional else ("",)
    by_direction = []
    for suffix in suffixes:
        gates = getattr(layer, f"{name}_l{depth}{suffix}").chunk(len(order))
        by_direction.append(torch.cat([gates[place] for place in order]))
    return torch.stack(by_direction)


def _forward(layer: nn.RNNBase, inputs: Tensor, hx: Any = None) -> Any:
    """Take and give what the layer's own `forward` does."""
    is_lstm = layer.mode == "LSTM"
    directions = 2 if layer.bidirectional else 1
    attributes: dict[str, Any] = {"hidden_size": layer.hidden_size}
    attributes["direction"] = "bidirectional" if layer.bidirectional else "forward"
    if not is_lstm:
        attributes["linear_before_reset"] = 1
    initial_states = [hx] if isinstance(hx, Tensor) else list(hx or ())
    steps = inputs.transpose(0, 1) if layer.batch_first else inputs  # (length, batch, size)
    state_shape = [directions, steps.shape[1], layer.hidden_size]
    shapes = [[steps.shape[0], *state_shape], *[state_shape] * (2 if is_lstm else 1)]
    final_states = []
    for depth in range(layer.num_layers):
        weights = [_stacked(layer, name, depth) for name in ("weight_ih", "weight_hh")]
        bias = torch.cat([_stacked(layer, name, depth) for name in ("bias_ih", "bias_hh")], 1) if layer.bias else None
        starts = [state[directions * depth : directions * (depth + 1)] for state in initial_states]
        outputs, *states = torch.onnx.ops.symbolic_multi_out(
            layer.mode,
            [steps, *weights, bias, None, *starts],
            attributes,
            dtypes=[steps.dtype] * len(shapes),
            shapes=shapes,
        )
        steps = outputs.transpose(1, 2).flatten(2)
        final_states.append(states)
    final = tuple(map(torch.cat, zip(*final_states, strict=True)))
    return steps.transpose(0, 1) if layer.batch_first else steps, final if is_lstm else final[0]


@contextmanager
def recurrent_layers_as_operators(module: nn.Module) -> Iterator[None]:
    layers = [layer for layer in module.modules() if type(layer) in (nn.LSTM, nn.GRU) and not layer.proj_size]
    for layer in layers:
        vars(layer)["forward"] = partial(_forward, layer)  # type: ignore[arg-type]
    try:
        yield
    finally:
        for layer in layers:
            del vars(layer)["forward"]
