"""AASIST's residual block and its graphs, for the waveform's filters and for an encoder alike."""

from functools import reduce

import torch
from torch import Tensor, nn

from spoofkit.nnet.network import Network

_JOINT_SIZE = 32


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.branch = nn.Sequential(
            nn.Conv2d(inputs, outputs, (2, 3), padding=(1, 1)),
            nn.BatchNorm2d(outputs),
            nn.SELU(inplace=True),
            nn.Conv2d(outputs, outputs, (2, 3), padding=(0, 1)),
        )
        self.shortcut = nn.Conv2d(inputs, outputs, (1, 3), padding=(0, 1)) if inputs != outputs else nn.Identity()

    def forward(self, image: Tensor) -> Tensor:
        return self.branch(image).add_(self.shortcut(image))


class Attention(nn.Module):
    """Updates each query from the nodes. `columns` vectors weigh the pairs, one for each kind of pair."""

    def __init__(self, inputs: int, outputs: int, temperature: float, columns: int = 1) -> None:
        super().__init__()
        self.temperature = temperature
        self.pair, self.attended, self.own = (nn.Linear(inputs, outputs) for _ in range(3))
        self.columns = nn.Parameter(torch.randn(outputs, columns) * (2 / (outputs + 1)) ** 0.5)

    def forward(self, queries: Tensor, nodes: Tensor, kinds: Tensor | None = None) -> Tensor:
        affinities = self.pair(queries[:, :, None] * nodes[:, None]).tanh() @ self.columns
        affinities = (affinities if kinds is None else affinities * kinds).sum(dim=3)
        return self.attended((affinities / self.temperature).softmax(dim=2) @ nodes) + self.own(queries)


class GraphAttentionLayer(nn.Module):
    def __init__(self, inputs: int, outputs: int, temperature: float, columns: int = 1) -> None:
        super().__init__()
        self.dropout = nn.Dropout(0.2)
        self.attention = Attention(inputs, outputs, temperature, columns)
        self.norm = nn.BatchNorm1d(outputs)
        self.activation: nn.Module = nn.SELU()

    def update(self, nodes: Tensor, kinds: Tensor | None = None) -> Tensor:
        updated = self.norm(self.attention(nodes, nodes, kinds).flatten(0, 1))
        return self.activation(updated).view(*nodes.shape[:2], -1)

    def forward(self, nodes: Tensor) -> Tensor:
        return self.update(self.dropout(nodes))


class HeterogeneousGraphAttention(nn.Module):
    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.temporal = nn.Linear(inputs, inputs)
        self.spectral = nn.Linear(inputs, inputs)
        self.graph = GraphAttentionLayer(inputs, _JOINT_SIZE, 100, columns=3)
        self.master = Attention(inputs, _JOINT_SIZE, 100)

    def forward(self, temporal: Tensor, spectral: Tensor, master: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        nodes = self.graph.dropout(torch.cat([self.temporal(temporal), self.spectral(spectral)], 1))
        count = temporal.shape[1]
        is_spectral = (torch.arange(nodes.shape[1], device=nodes.device) >= count).long()
        is_of_kind = (is_spectral[:, None] + is_spectral)[..., None] == torch.arange(3, device=nodes.device)
        updated = self.graph.update(nodes, is_of_kind.long())
        return updated[:, :count], updated[:, count:], self.master(master, nodes)


class GraphPool(nn.Module):
    def __init__(self, size: int, share: float) -> None:
        super().__init__()
        self.share = share
        self.dropout = nn.Dropout(0.3)
        self.relevance = nn.Linear(size, 1)

    def forward(self, nodes: Tensor) -> Tensor:
        relevance = self.relevance(self.dropout(nodes)).float().sigmoid()
        best = relevance.topk(max(1, int(self.share * nodes.shape[1])), dim=1).indices
        return (nodes * relevance).take_along_dim(best, dim=1)


class Branch(nn.Module):
    def __init__(self, size: int, share: float) -> None:
        super().__init__()
        self.master = nn.Parameter(torch.randn(1, 1, size))
        self.first = HeterogeneousGraphAttention(size)
        self.second = HeterogeneousGraphAttention(_JOINT_SIZE)
        self.temporal_pool = GraphPool(_JOINT_SIZE, share)
        self.spectral_pool = GraphPool(_JOINT_SIZE, share)
        self.dropout = nn.Dropout(0.2)

    def forward(self, temporal: Tensor, spectral: Tensor) -> list[Tensor]:
        temporal, spectral, master = self.first(temporal, spectral, self.master.expand(len(temporal), -1, -1))
        inputs = self.temporal_pool(temporal), self.spectral_pool(spectral), master
        return [self.dropout(old + change) for old, change in zip(inputs, self.second(*inputs), strict=True)]


class GraphNetwork(Network):
    """A spectral and a temporal graph → branches of joint attention → 160 → 2"""

    _branch_count = 2

    def _add_graphs(self, bands: int, channels: int, node: int, kept: tuple[float, float, float]) -> None:
        """`kept` is the share of the spectral, the temporal and the joint nodes."""
        self.band_positions = nn.Parameter(torch.randn(1, bands, channels))
        self.spectral, self.temporal = (
            nn.Sequential(GraphAttentionLayer(channels, node, 2), GraphPool(node, share)) for share in kept[:2]
        )
        self.branches = nn.ModuleList(Branch(node, kept[2]) for _ in range(self._branch_count))
        self.dropout = nn.Dropout(self.settings.dropout)
        self.output = self.output_layer(5 * _JOINT_SIZE, softmax=True)

    def _through_graphs(self, by_band: Tensor, by_frame: Tensor) -> Tensor:
        """Both are batch × channels × nodes."""
        spectral = self.spectral(by_band.mT + self.band_positions)
        temporal = self.temporal(by_frame.mT)
        by_branch = [branch(temporal, spectral) for branch in self.branches]
        temporal, spectral, master = (reduce(torch.maximum, nodes) for nodes in zip(*by_branch, strict=True))
        summaries = [part for nodes in (temporal, spectral) for part in (nodes.abs().amax(dim=1), nodes.mean(dim=1))]
        return self.dropout(torch.cat([*summaries, master[:, 0]], dim=1))

    def _score(self, embeddings: Tensor) -> Tensor:
        return self._bonafide_output(embeddings)
