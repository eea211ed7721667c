"""Everything that training needs in order to go on after it was killed, in one safetensors file."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import nn

from spoofkit.base.console import log
from spoofkit.base.tensors import Arrays, add_prefix, load_arrays, save_arrays, select_prefix
from spoofkit.nnet.network import load_weights, state_as_arrays


@dataclass
class EpochProgress:
    """What has been done of the present epoch, by all the processes."""

    losses: list[float] = field(default_factory=list)  # of each step
    term_sums: dict[str, float] = field(default_factory=dict)  # of the loss's named terms, over those steps
    seconds: float = 0.0
    waiting_seconds: float = 0.0  # for data

    def add_waiting(self, seconds: float) -> None:
        self.waiting_seconds += seconds


@dataclass
class TrainingState:
    network: nn.Module
    optimiser: torch.optim.Optimizer
    schedule: torch.optim.lr_scheduler.LRScheduler
    scaler: torch.amp.GradScaler
    seed: int
    history: list[dict[str, Any]] = field(default_factory=list)
    best: dict[int, Arrays] = field(default_factory=dict)  # weights by epoch
    epoch: EpochProgress = field(default_factory=EpochProgress)

    @property
    def random_state(self) -> list[int]:
        """All generators are seeded from this and the step, so none of their states need be stored."""
        return [self.seed, len(self.history) + 1]

    def save(self, path: Path, fingerprint: str) -> None:
        optimiser = self.optimiser.state_dict()
        arrays = add_prefix("network", state_as_arrays(self.network))
        for index, moments in optimiser["state"].items():
            arrays |= add_prefix(f"optimiser.{index}", {name: value.cpu().numpy() for name, value in moments.items()})
        for epoch, weights in self.best.items():
            arrays |= add_prefix(f"best.{epoch}", weights)
        note = {
            "fingerprint": fingerprint,
            "random_state": self.random_state,
            "history": self.history,
            "epoch": asdict(self.epoch),
            "best": list(self.best),
            "optimiser": optimiser["param_groups"],
            "schedule": self.schedule.state_dict(),
            "scaler": self.scaler.state_dict(),
        }
        save_arrays(path, arrays, note)

    def resume(self, path: Path, fingerprint: str) -> None:
        if not path.exists():
            return
        arrays, note = load_arrays(path)
        if note["fingerprint"] != fingerprint:
            log.info("the settings or the data have changed since the checkpoint; starting again")
            return
        load_weights(self.network, select_prefix("network", arrays), path)
        self._load_optimiser(select_prefix("optimiser", arrays), note["optimiser"])
        self.schedule.load_state_dict(note["schedule"])
        if note["scaler"]:
            self.scaler.load_state_dict(note["scaler"])
        self.seed = note["random_state"][0]
        self.history = note["history"]
        self.best = {epoch: select_prefix(f"best.{epoch}", arrays) for epoch in note["best"]}
        self.epoch = EpochProgress(**note.get("epoch", {}))
        within = f" and {len(self.epoch.losses)} steps" if self.epoch.losses else ""
        log.info(f"resuming after epoch {len(self.history)}{within}")

    def _load_optimiser(self, arrays: Arrays, groups: list[dict[str, Any]]) -> None:
        """Its kernels stay those of this device, and a fused one needs each moment laid out as its weight is."""
        weights = [weight for group in self.optimiser.param_groups for weight in group["params"]]
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, array in arrays.items():
            index, name = key.split(".")
            value = torch.tensor(array)
            value = value if name == "step" else torch.empty_like(weights[int(index)]).copy_(value)
            moments.setdefault(int(index), {})[name] = value
        kernels = {name: self.optimiser.defaults[name] for name in ("fused", "foreach")}
        self.optimiser.load_state_dict({"state": moments, "param_groups": [group | kernels for group in groups]})
