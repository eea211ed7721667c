"""The trainer of every network."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim import lr_scheduler

from spoofkit.base.console import log, progress, warn_once
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import plugin_errors, source_location
from spoofkit.classic.vector_classifiers import VectorClassifier
from spoofkit.nnet.activations import learned_slopes
from spoofkit.nnet.batched_inference import Outputs
from spoofkit.nnet.checkpoint import TrainingState
from spoofkit.nnet.curves import write_latest_epoch
from spoofkit.nnet.data.loader import DataLoaders
from spoofkit.nnet.data.sampler import steps_per_epoch
from spoofkit.nnet.devices import (
    DistributedContext,
    explaining_memory_errors,
    recurrent_layers_in_float32,
    reduced_precision,
    to_device,
)
from spoofkit.nnet.inference import Inference, gaussian_back_end
from spoofkit.nnet.loss import Labels, ScoreLoss, logistic_loss
from spoofkit.nnet.network import Network, load_weights, state_as_arrays
from spoofkit.nnet.settings import TrainingSettings
from spoofkit.nnet.sync_batch_norm import convert_sync_batchnorm
from spoofkit.scoring.metrics import eer

_WARM_UP_SHARE = 0.1
_ANNEALED_TO = 0.05
_STAIRS = (1.0, 0.5, 0.1, 0.05)
_STEPS_BETWEEN_CHECKS = 100  # reading the loss makes the CPU wait for the GPU
_MOST_LOSSES_AN_EPOCH = 500  # that the history keeps
_EPOCH_LINE = "epoch {epoch}: loss {train_loss:.4f}, dev loss {dev_loss:.4f}, dev EER {dev_eer:.2%}, {seconds:.1f} s"


def _add_decay_to_gradients(decay: float, optimiser: torch.optim.Optimizer, *_: object) -> None:
    weights = [weight for group in optimiser.param_groups for weight in group["params"] if weight.grad is not None]
    with torch.no_grad():
        torch._foreach_add_([weight.grad for weight in weights], weights, alpha=decay)


def _optimiser(groups: list[dict[str, Any]], settings: TrainingSettings) -> torch.optim.Optimizer:
    common: dict[str, Any] = {"lr": settings.learning_rate, "weight_decay": settings.weight_decay, "foreach": True}
    if settings.optimiser == "sgd":
        return torch.optim.SGD(groups, momentum=settings.sgd_momentum, **common)
    return torch.optim.AdamW(groups, amsgrad=settings.amsgrad, **common)


class Trainer:
    def __init__(
        self,
        network: Network,
        settings: TrainingSettings,
        data_loaders: DataLoaders,
        seed: int,
        distributed: DistributedContext,
    ) -> None:
        if settings.batch_size < distributed.count:
            raise SpoofkitError(f"{distributed.count} processes need a --batch-size of at least {distributed.count}.")
        self.network = to_device(network, distributed.device)
        self.settings = settings
        self.data_loaders = data_loaders
        self.distributed = distributed
        self.dtype = reduced_precision(distributed.device, settings.precision)
        self._criterion = "dev_loss" if settings.best_by == "loss" else "dev_eer"
        self._plugin_loss = source_location(network.loss_module.loss)
        self._places = distributed.shard(settings.batch_size)
        self._steps_done = 0  # of this epoch
        self._term_sums: dict[str, Tensor] = {}  # over those steps
        self._forward: nn.Module = self.network
        if distributed.count > 1:
            convert_sync_batchnorm(self.network, self._places, settings.batch_size)
            self._forward = nn.parallel.DistributedDataParallel(self.network)
        tuned = set(network.encoder_module.parameters())
        groups: list[dict[str, Any]] = [{"params": [weight for weight in network.parameters() if weight not in tuned]}]
        if tuned:
            groups.append({"params": list(network.encoder_module.parameters()), "lr": settings.encoder_learning_rate})
        optimiser = _optimiser(groups, settings)
        if settings.coupled_weight_decay:
            optimiser.register_step_pre_hook(partial(_add_decay_to_gradients, settings.coupled_weight_decay))
        scaler = torch.amp.GradScaler(distributed.device.type, enabled=self.dtype == torch.float16)
        self.state = TrainingState(self.network, optimiser, self._schedule(optimiser), scaler, seed)

    def _schedule(self, optimiser: torch.optim.Optimizer) -> lr_scheduler.LRScheduler:
        settings = self.settings
        steps = steps_per_epoch(self.data_loaders.examples, self.settings)
        if settings.schedule == "plateau":
            return lr_scheduler.ReduceLROnPlateau(optimiser, factor=0.5, patience=1)

        def factor(step: int) -> float:
            if settings.schedule == "cosine":
                done = (step + 0.5) / max(1, steps * settings.epochs)
                return min(done / _WARM_UP_SHARE, 1.0) * (1 + math.cos(math.pi * done)) / 2
            if settings.schedule == "annealed":
                fall = (1 - math.cos(math.pi * step / max(1, steps * settings.epochs))) / 2
                return 1 - (1 - _ANNEALED_TO) * fall
            if settings.schedule == "staircase":
                return _STAIRS[min(len(_STAIRS) * step // max(1, steps * settings.epochs), len(_STAIRS) - 1)]
            return 0.5 ** (step // (steps * settings.halve_every)) if settings.schedule == "step" else 1.0

        return lr_scheduler.LambdaLR(optimiser, factor)

    def _class_weights(self, is_bonafide: Tensor) -> Tensor | None:
        """Their mean over the whole batch, which several processes may share, is 1."""
        if (weight := self.settings.bonafide_weight) == 0.5:
            return None
        weights = torch.where(is_bonafide.cpu(), weight, 1 - weight)
        return (weights / float(np.mean(self.distributed.all_gather(weights.tolist())))).to(self.distributed.device)

    def _labels(self, tables: dict[str, Tensor]) -> Labels:
        epochs_done = len(self.state.history)
        share_of_epoch = self._steps_done / steps_per_epoch(self.data_loaders.examples, self.settings)
        return Labels.of(tables, epochs_done + 1, (epochs_done + share_of_epoch) / max(1, self.settings.epochs))

    def step(self, features: Tensor, is_bonafide: Tensor, *auxiliary_labels: Tensor) -> Tensor:
        """Returns the loss, still on the device. `auxiliary_labels` are the labels that the loss needs."""
        state = self.state
        device = self.distributed.device
        named = dict(zip(self.data_loaders.examples.auxiliary_labels, auxiliary_labels, strict=True))
        named["is_bonafide"] = is_bonafide
        labels = self._labels({name: label.to(device, non_blocking=True) for name, label in named.items()})
        with (
            torch.autocast(device.type, self.dtype, enabled=self.dtype is not None),
            recurrent_layers_in_float32(self.network),
        ):
            losses = self.network.training_losses(self._forward, features.to(device, non_blocking=True), labels)
        weights = self._class_weights(is_bonafide)
        if weights is not None and losses.dim():
            losses = losses * weights[:, None]
        elif weights is not None:
            warn_once(f"{self._plugin_loss}: --bonafide-weight counts only where loss gives a value for each embedding")
        loss = losses.mean()
        if self.distributed.count > 1:  # the gradients are averaged over processes, whose shares may differ
            loss = loss * (len(self._places) * self.distributed.count / self.settings.batch_size)
        state.optimiser.zero_grad()
        with plugin_errors(self._plugin_loss), explaining_memory_errors():
            state.scaler.scale(loss).backward()
        state.scaler.step(state.optimiser)
        state.scaler.update()
        if self.settings.schedule != "plateau":
            state.schedule.step()
        return loss.detach()

    def batches(self) -> Iterator[tuple[Tensor, ...]]:
        """This process's part of the coming epoch."""
        return self.data_loaders.batches(self.network.settings, self.settings, self.state.random_state, self._places)

    def run_epoch(self) -> np.ndarray:
        """Returns the loss of each step."""
        seed = self.state.random_state
        steps = steps_per_epoch(self.data_loaders.examples, self.settings)
        torch.manual_seed(int(np.random.default_rng([*seed, 0, 2]).integers(1 << 62)))
        self.network.train()
        losses = torch.zeros(steps, dtype=torch.float64, device=self.distributed.device)
        self._steps_done = 0
        self._term_sums = {}
        for done, batch in enumerate(progress(self.batches(), f"epoch {seed[1]}", steps), 1):
            losses[done - 1] = self.step(*batch)
            self._steps_done = done
            for name, term in self.network.loss_module.latest_terms.items():
                self._term_sums[name] = self._term_sums.get(name, 0) + term
            if done % _STEPS_BETWEEN_CHECKS == 0 or done == steps:
                self._check_finite(losses.sum().item(), "the loss")
        return np.mean(self.distributed.all_gather([losses.tolist()]), axis=0)

    def _mean_terms(self) -> dict[str, float]:
        """Return the mean of each named term of the loss over the last epoch, and over all the processes."""
        by_process = self.distributed.all_gather([{name: total.item() for name, total in self._term_sums.items()}])
        return {
            name: float(np.mean([sums.get(name, 0.0) for sums in by_process])) / self._steps_done
            for name in self._term_sums
        }

    def _check_finite(self, value: float, what: str) -> None:
        if not math.isfinite(value):
            done = len(self.state.history)
            kept = f"The checkpoint of epoch {done} is untouched" if done else "No checkpoint was written"
            own = ""
            if self._plugin_loss:
                own = f"Check what {self._plugin_loss} gives for a batch with few examples of a class. "
            raise SpoofkitError(
                f"{what} is not finite in epoch {done + 1}, so training stops. {kept}. {own}"
                "Lower --learning-rate, or try --precision=float32."
            )

    def outputs(self, name: str) -> list[Outputs]:
        """Score every utterance of `train` or `dev`. The processes share the work, and all get the whole result."""
        inference = Inference(self.network, self.distributed.device)
        groups, count = self.data_loaders.groups(name, self.distributed)
        outputs = []
        for group in progress(groups, name, count):
            outputs += inference.run(group)
        return self.distributed.all_gather(outputs)

    def back_end(self) -> VectorClassifier | None:
        if self.network.settings.scorer != "gaussian":
            return None
        return gaussian_back_end(self.outputs("train"), self.data_loaders.sets["train"].is_bonafide)

    def _dev_loss(self, outputs: Sequence[Outputs], is_bonafide: np.ndarray) -> float:
        """Dev has other speakers and perhaps other attacks, so a loss that needs those gives way to cross-entropy."""
        loss = self.network.loss_module
        scores = torch.tensor([output.mean_log_odds() for output in outputs], dtype=torch.float64)
        classes = torch.tensor(is_bonafide)
        if isinstance(loss, ScoreLoss):
            return loss.score_losses(scores, classes).mean().item()
        if loss.needs:
            return logistic_loss(scores, classes).mean().item()

        # A user's loss may compare the examples of a batch, so dev is shuffled into batches as train is.
        device = self.distributed.device
        means = [output.mean_embedding() for output in outputs]
        embeddings = torch.from_numpy(np.array(means, np.float32)).to(device)
        scores = scores.float().to(device)
        classes = classes.to(device)
        order = torch.from_numpy(np.random.default_rng(0).permutation(len(outputs)))
        batches = order.tensor_split(max(1, len(order) // self.settings.batch_size))
        self.network.eval()
        with torch.no_grad():
            losses = [
                loss.batch_losses(embeddings[batch], scores[batch], self._labels({"is_bonafide": classes[batch]}))
                for batch in batches
            ]
        return float(np.mean([batch_losses.mean().item() for batch_losses in losses]))

    def _validate(self) -> dict[str, float]:
        outputs = self.outputs("dev")
        is_bonafide = self.data_loaders.sets["dev"].is_bonafide
        scores = np.array([utterance.score() for utterance in outputs])
        self._check_finite(scores.sum(), "the network's output on dev")
        loss = self._dev_loss(outputs, is_bonafide)
        self._check_finite(loss, "the loss on dev")
        if self.settings.best_by == "scorer" and (classifier := self.back_end()):
            scores = np.array([utterance.score(classifier) for utterance in outputs])
        return {"dev_loss": loss, "dev_eer": eer(scores, is_bonafide)}

    def _is_finished(self) -> bool:
        history = self.state.history
        if not history:
            return not self.settings.epochs
        since_best = len(history) - min(history, key=lambda record: record[self._criterion])["epoch"]
        return len(history) >= self.settings.epochs or 0 < self.settings.patience <= since_best

    def _kept_epochs(self) -> list[int]:
        history = self.state.history
        if self.settings.average_improved:
            best_so_far = accumulate((past[self._criterion] for past in history), min)
            return [
                past["epoch"] for past, best in zip(history, best_so_far, strict=True) if past[self._criterion] == best
            ]
        ranked = sorted(history, key=lambda past: (past[self._criterion], past["dev_loss"]))
        return sorted(past["epoch"] for past in ranked[: self.settings.average_best])

    def train(self, checkpoint: Path, fingerprint: str) -> dict[str, Any]:
        """Leave the best weights in the network, and return the history. It resumes a checkpoint of its own."""
        state = self.state
        state.resume(checkpoint, fingerprint)
        log.info(
            f"training on {self.distributed.device} in {self.dtype or torch.float32}, "
            f"with {self.distributed.count} process(es)"
        )
        while not self._is_finished():
            started = time.monotonic()
            rate = state.optimiser.param_groups[0]["lr"]
            losses = self.run_epoch()
            curve = np.array_split(losses, min(len(losses), _MOST_LOSSES_AN_EPOCH))
            record: dict[str, Any] = {
                "epoch": len(state.history) + 1,
                "learning_rate": rate,
                "train_loss": float(losses.mean()),
                "steps": len(losses),
                "step_losses": [float(f"{part.mean():.4g}") for part in curve],
            }
            if terms := self._mean_terms():
                record["loss_terms"] = terms
            record |= self._validate() | learned_slopes(self.network)
            record |= {"seconds": time.monotonic() - started}
            if isinstance(state.schedule, lr_scheduler.ReduceLROnPlateau):
                state.schedule.step(record["dev_loss"])
            state.history.append(record)
            state.best = {
                epoch: state.best.get(epoch) or state_as_arrays(self.network) for epoch in self._kept_epochs()
            }
            if self.distributed.rank == 0:
                state.save(checkpoint, fingerprint)
                write_latest_epoch(checkpoint.parent / "log", state.history)
                log.info(_EPOCH_LINE.format(**record) + "".join(f", {name} {term:.4f}" for name, term in terms.items()))
                if not sys.stderr.isatty():
                    print(f"progress: epochs {record['epoch']}/{self.settings.epochs}", file=sys.stderr, flush=True)
        candidates = list(state.best.values()) or [state_as_arrays(self.network)]
        averaged = {name: np.mean([weights[name] for weights in candidates], axis=0) for name in candidates[0]}
        load_weights(self.network, averaged, checkpoint)
        return {"epochs": state.history, "kept_epochs": list(state.best), "precision": str(self.dtype or torch.float32)}
