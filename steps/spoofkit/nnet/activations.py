"""The activations of the AReLU paper, and their sums."""

from collections.abc import Callable

import torch
from torch import Tensor, nn


class AReLU(nn.Module):
    """Scales positive inputs by 1 + sigmoid(β), and negative ones by α, which is held within 0.01 to 0.99."""

    def __init__(self) -> None:
        super().__init__()
        self.alpha = nn.Parameter(torch.tensor(0.9))
        self.beta = nn.Parameter(torch.tensor(2.0))

    def forward(self, inputs: Tensor) -> Tensor:
        positive = inputs.relu()
        return (1 + self.beta.sigmoid()) * positive + self.alpha.clamp(0.01, 0.99) * (inputs - positive)


class Ensemble(nn.ModuleList):
    def forward(self, inputs: Tensor) -> Tensor:
        first, *others = self
        return sum((activation(inputs) for activation in others), first(inputs))


_BY_NAME: dict[str, Callable[[], nn.Module]] = {
    "relu": nn.ReLU,
    "leakyrelu": lambda: nn.LeakyReLU(0.2),
    "rrelu": lambda: nn.RReLU(0.125, 0.333),
    "elu": nn.ELU,
    "prelu": nn.PReLU,
    "arelu": AReLU,
}


def make_activation(names: str) -> nn.Module:
    members = [_BY_NAME[name]() for name in names.split("+")]
    return members[0] if len(members) == 1 else Ensemble(members)


def learned_slopes(network: nn.Module) -> dict[str, float]:
    """α and β of the network's AReLU, if it has one."""
    arelu = next((module for module in network.modules() if isinstance(module, AReLU)), None)
    return {"alpha": arelu.alpha.item(), "beta": arelu.beta.item()} if arelu else {}
