"""The trainer of every network."""

import math
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import lr_scheduler

from spoofkit._console import log, progress
from spoofkit._errors import SpoofkitError
from spoofkit.nnet._activations import learned_slopes
from spoofkit.nnet._batches import Epoch, Examples, steps_per_epoch
from spoofkit.nnet._checkpoint import TrainingState
from spoofkit.nnet._devices import Workers, place, reduced_precision
from spoofkit.nnet._inference import Inference
from spoofkit.nnet._losses import loss_of
from spoofkit.nnet._network import Network, load_weights, weights_of
from spoofkit.nnet._settings import TrainingSettings
from spoofkit.scoring._metrics import eer

_WARM_UP_SHARE = 0.1
_EPOCH_LINE = "epoch {epoch}: loss {train_loss:.4f}, dev loss {dev_loss:.4f}, dev EER {dev_eer:.2%}, {seconds:.1f} s"


@dataclass(frozen=True)
class DevSet:
    is_bonafide: np.ndarray
    load: Callable[[int], Iterable[np.ndarray]]


class Trainer:
    def __init__(
        self,
        network: Network,
        settings: TrainingSettings,
        examples: Examples,
        seed: int,
        workers: Workers,
        loaders: int = 0,
    ) -> None:
        if settings.batch_size < 2 * workers.count:
            raise SpoofkitError(f"{workers.count} processes need a --batch-size of at least {2 * workers.count}.")
        self.network = place(network, workers.device)
        self.settings, self.examples, self.workers, self.loaders = settings, examples, workers, loaders
        self.dtype = reduced_precision(workers.device, settings.precision)
        self._forward: nn.Module = self.network
        if workers.count > 1:
            self._forward = nn.parallel.DistributedDataParallel(self.network)
        optimiser = torch.optim.AdamW(
            network.parameters(),
            settings.learning_rate,
            weight_decay=settings.weight_decay,
            amsgrad=settings.amsgrad,
            foreach=True,
        )
        scaler = torch.amp.GradScaler(workers.device.type, enabled=self.dtype == torch.float16)
        self.state = TrainingState(self.network, optimiser, self._schedule(optimiser), scaler, seed)

    def _schedule(self, optimiser: torch.optim.Optimizer) -> lr_scheduler.LRScheduler:
        settings, steps = self.settings, steps_per_epoch(self.examples, self.settings)
        if settings.schedule == "plateau":
            return lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.5, patience=1)

        def factor(step: int) -> float:
            if settings.schedule == "cosine":
                done = (step + 0.5) / (steps * settings.epochs)
                return min(done / _WARM_UP_SHARE, 1.0) * (1 + math.cos(math.pi * done)) / 2
            return 0.5 ** (step // (steps * settings.halve_every)) if settings.schedule == "step" else 1.0

        return lr_scheduler.LambdaLR(optimiser, factor)

    def step(self, features: Tensor, is_bonafide: Tensor) -> float:
        state, device = self.state, self.workers.device
        with torch.autocast(device.type, self.dtype, enabled=self.dtype is not None):
            scores = self._forward(features.to(device, non_blocking=True))
        loss = loss_of(self.network.settings.loss, scores, is_bonafide.to(device, non_blocking=True))
        state.optimiser.zero_grad()
        state.scaler.scale(loss).backward()
        state.scaler.step(state.optimiser)
        state.scaler.update()
        if self.settings.schedule != "plateau":
            state.schedule.step()
        return loss.item()

    def run_epoch(self) -> float:
        seed = self.state.random_state
        torch.manual_seed(int(np.random.default_rng([*seed, self.workers.rank, 2]).integers(1 << 62)))
        self.network.train()
        epoch = Epoch(self.examples, self.network.settings, self.settings, seed, self.workers)
        total = 0.0
        for batch in progress(epoch.loader(self.loaders), f"epoch {seed[1]}", len(epoch)):
            if isinstance(batch, SpoofkitError):
                raise batch
            total += self.step(*batch)
            self._check_finite(total, "the loss")
        return float(self.workers.total(np.array([total]))[0]) / len(epoch) / self.workers.count

    def _check_finite(self, value: float, what: str) -> None:
        if not math.isfinite(value):
            done = len(self.state.history)
            kept = f"The checkpoint of epoch {done} is untouched" if done else "No checkpoint was written"
            raise SpoofkitError(
                f"{what} is not finite in epoch {done + 1}, so training stops. {kept}. "
                "Lower --learning-rate, or try --precision=float32."
            )

    def _validate(self, dev: DevSet) -> dict[str, float]:
        self.workers.share_buffers(self.network)
        inference = Inference(self.network, self.workers.device)
        scores = np.zeros(len(dev.is_bonafide))
        for index in range(self.workers.rank, len(scores), self.workers.count):
            scores[index] = inference.score(dev.load(index))
        scores = self.workers.total(scores)
        self._check_finite(scores.sum(), "the network's output on dev")
        loss = loss_of(self.network.settings.loss, torch.from_numpy(scores), torch.from_numpy(dev.is_bonafide))
        return {"dev_loss": loss.item(), "dev_eer": eer(scores, dev.is_bonafide)}

    def _is_finished(self) -> bool:
        history = self.state.history
        if not history:
            return False
        since_best = len(history) - min(history, key=lambda record: record["dev_eer"])["epoch"]
        return len(history) >= self.settings.epochs or 0 < self.settings.patience <= since_best

    def train(self, dev: DevSet, checkpoint: Path, fingerprint: str) -> dict[str, Any]:
        """Leaves the best weights in the network, and returns the history."""
        state = self.state
        state.resume(checkpoint, fingerprint)
        log.info(
            f"training on {self.workers.device} in {self.dtype or torch.float32}, with {self.workers.count} process(es)"
        )
        while not self._is_finished():
            started, rate = time.monotonic(), state.optimiser.param_groups[0]["lr"]
            record: dict[str, Any] = {
                "epoch": len(state.history) + 1,
                "learning_rate": rate,
                "train_loss": self.run_epoch(),
            }
            record |= self._validate(dev) | learned_slopes(self.network) | {"seconds": time.monotonic() - started}
            if isinstance(state.schedule, lr_scheduler.ReduceLROnPlateau):
                state.schedule.step(record["dev_loss"])
            state.history.append(record)
            ranked = sorted(state.history, key=lambda past: (past["dev_eer"], past["dev_loss"]))
            kept = sorted(past["epoch"] for past in ranked[: self.settings.average_best])
            state.best = {epoch: state.best.get(epoch) or weights_of(self.network) for epoch in kept}
            if self.workers.rank == 0:
                state.save(checkpoint, fingerprint)
                log.info(_EPOCH_LINE.format(**record))
                if not sys.stderr.isatty():
                    print(f"progress: epochs {record['epoch']}/{self.settings.epochs}", file=sys.stderr, flush=True)
        candidates = list(state.best.values())
        averaged = {name: np.mean([weights[name] for weights in candidates], axis=0) for name in candidates[0]}
        load_weights(self.network, averaged, checkpoint)
        return {"epochs": state.history, "kept_epochs": list(state.best), "precision": str(self.dtype or torch.float32)}
