"""The trainer of every network."""

import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import accumulate, chain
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
from spoofkit.nnet.batching import BUDGETS, by_length, in_groups
from spoofkit.nnet.checkpoint import EpochProgress, TrainingState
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
from spoofkit.nnet.windows import Outputs
from spoofkit.scoring.localisation import validate_frames
from spoofkit.scoring.metrics import eer

_WARM_UP_SHARE = 0.1
_ANNEALED_TO = 0.05
_STAIRS = (1.0, 0.5, 0.1, 0.05)
_STEPS_BETWEEN_CHECKS = 100  # reading the loss makes the CPU wait for the GPU
_MOST_LOSSES_AN_EPOCH = 500  # that the history keeps
FUSED_ON = ("cuda",)
_EPOCH_LINE = (
    "epoch {epoch}: loss {train_loss:.4f}, dev loss {dev_loss:.4f}, dev {eer_name} {dev_eer:.2%}, {seconds:.1f} s, "
    "{utterances_a_second:.1f} utterances a second, {waiting_share:.0%} waiting for data"
)


def _add_decay_to_gradients(decay: float, optimiser: torch.optim.Optimizer) -> None:
    weights = [weight for group in optimiser.param_groups for weight in group["params"] if weight.grad is not None]
    with torch.no_grad():
        torch._foreach_add_([weight.grad for weight in weights], weights, alpha=decay)


def _optimiser(groups: list[dict[str, Any]], settings: TrainingSettings, device: torch.device) -> torch.optim.Optimizer:
    common: dict[str, Any] = {"lr": settings.learning_rate, "weight_decay": settings.weight_decay}
    common["fused" if device.type in FUSED_ON else "foreach"] = True
    if settings.optimiser == "sgd":
        return torch.optim.SGD(groups, momentum=settings.sgd_momentum, **common)
    return torch.optim.AdamW(groups, amsgrad=settings.amsgrad, **common)


@contextmanager
def _without_autotuning() -> Iterator[None]:
    """cuDNN would tune anew for each size of input."""
    was_tuning = torch.backends.cudnn.benchmark
    torch.backends.cudnn.benchmark = False
    try:
        yield
    finally:
        torch.backends.cudnn.benchmark = was_tuning


class Trainer:
    def __init__(
        self,
        network: Network,
        settings: TrainingSettings,
        data_loaders: DataLoaders,
        seed: int,
        distributed: DistributedContext,
    ) -> None:
        if settings.batch_size < distributed.count * settings.accumulation_steps:
            raise SpoofkitError(
                f"{distributed.count} process(es) and --accumulation-steps={settings.accumulation_steps} need a "
                f"--batch-size of at least {distributed.count * settings.accumulation_steps}."
            )
        if distributed.device.type == "cuda":
            has_one_input_size = not settings.whole_utterances and not data_loaders.examples.encode
            torch.backends.cudnn.benchmark = has_one_input_size
            if distributed.count > 1:
                nn.SyncBatchNorm.convert_sync_batchnorm(network)
        self.network = to_device(network, distributed.device)
        self.settings = settings
        self.data_loaders = data_loaders
        self.distributed = distributed
        self.dtype = reduced_precision(distributed.device, settings.precision)
        self._criterion = "dev_loss" if settings.best_by == "loss" else "dev_eer"
        self._plugin_loss = source_location(network.loss_module.loss)
        self._places = distributed.shard(settings.batch_size)
        self._steps_done = 0  # of this epoch
        self._unread: list[dict[str, Tensor]] = []  # the loss and its terms at each step, still on the device
        self._forward: nn.Module = self.network
        if distributed.count > 1:
            self._forward = nn.parallel.DistributedDataParallel(self.network)
        tuned = set(network.encoder_module.parameters())
        groups: list[dict[str, Any]] = [{"params": [weight for weight in network.parameters() if weight not in tuned]}]
        if tuned:
            groups.append({"params": list(network.encoder_module.parameters()), "lr": settings.encoder_learning_rate})
        optimiser = _optimiser(groups, settings, distributed.device)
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

    def _class_weights(self, classes: Tensor) -> Tensor | None:
        """Return (batch, frames) or (batch, 1). Their mean over the whole batch, which processes may share, is 1."""
        if (weight := self.settings.bonafide_weight) == 0.5 and classes.dim() == 1:
            return None
        classes = classes.view(len(classes), -1)
        weights = torch.where(classes > 0, weight, 1 - weight) * (classes >= 0)
        count = self.settings.batch_size * classes.shape[1]
        return weights * (count / self.distributed.sum(weights.sum()).clamp(min=1e-6))

    def _labels(self, tables: dict[str, Tensor]) -> Labels:
        epochs_done = len(self.state.history)
        share_of_epoch = self._steps_done / steps_per_epoch(self.data_loaders.examples, self.settings)
        return Labels.of(tables, epochs_done + 1, (epochs_done + share_of_epoch) / max(1, self.settings.epochs))

    def _loss_of(self, features: Tensor, tables: dict[str, Tensor], weights: Tensor | None) -> Tensor:
        with (
            torch.autocast(self.distributed.device.type, self.dtype, enabled=self.dtype is not None),
            recurrent_layers_in_float32(self.network),
        ):
            losses = self.network.training_losses(self._forward, features, self._labels(tables))
        if weights is not None and losses.dim():
            losses = losses * weights
        elif self.network.settings.frame_labels:
            raise SpoofkitError(
                f"{self._plugin_loss}: with --frame-labels, loss must give a value for each embedding, since some "
                "frames have no label. Fix your file."
            )
        elif weights is not None:
            warn_once(f"{self._plugin_loss}: --bonafide-weight counts only where loss gives a value for each embedding")
        return losses.mean()

    def step(self, features: Tensor, classes: Tensor, *auxiliary_labels: Tensor) -> Tensor:
        """Return the loss, still on the device: nothing here waits for it. The loss needs the `auxiliary_labels`.

        `classes` is (batch,) or (batch, frames): 1 for bona fide, 0 for spoof, and below 0 where there is no label.
        """
        state = self.state
        device = self.distributed.device
        named = dict(zip(self.data_loaders.examples.auxiliary_labels, auxiliary_labels, strict=True))
        named = {name: label.to(device, non_blocking=True) for name, label in named.items()}
        features = features.to(device, non_blocking=True)
        classes = classes.to(device, non_blocking=True)
        named["is_bonafide"] = classes > 0
        weights = self._class_weights(classes)
        state.optimiser.zero_grad()
        terms: dict[str, Any] = {}
        parts = self.settings.accumulation_steps
        for number in range(parts):
            rows = slice(len(features) * number // parts, len(features) * (number + 1) // parts)
            # The gradients are summed over parts and averaged over processes, whose shares may differ.
            share = (rows.stop - rows.start) * self.distributed.count / self.settings.batch_size
            waits_for_more = number + 1 < parts and self.distributed.count > 1
            with self._forward.no_sync() if waits_for_more else nullcontext():  # type: ignore[operator]
                tables = {name: label[rows] for name, label in named.items()}
                loss = self._loss_of(features[rows], tables, None if weights is None else weights[rows])
                with plugin_errors(self._plugin_loss), explaining_memory_errors():
                    state.scaler.scale(share * loss).backward()
            for name, term in {"": loss.detach(), **self.network.loss_module.latest_terms}.items():
                terms[name] = terms.get(name, 0) + share * term
        self._update_weights()
        self._unread.append(terms)
        return terms[""]

    def _update_weights(self) -> None:
        state = self.state
        if self.settings.coupled_weight_decay:
            state.scaler.unscale_(state.optimiser)
            _add_decay_to_gradients(self.settings.coupled_weight_decay, state.optimiser)
        state.scaler.step(state.optimiser)
        state.scaler.update()
        if self.settings.schedule != "plateau":
            state.schedule.step()

    def batches(self) -> Iterator[tuple[Tensor, ...]]:
        """Yield this process's part of what is left of the epoch."""
        state = self.state
        done = len(state.epoch.losses)
        return self.data_loaders.batches(
            self.network.settings, self.settings, state.random_state, self._places, done, state.epoch.add_waiting
        )

    def _read_losses(self) -> None:
        """Bring the losses of the latest steps to the host, as means over the processes."""
        epoch = self.state.epoch
        for name in dict.fromkeys(name for terms in self._unread for name in terms):
            values = torch.stack([terms[name] for terms in self._unread if name in terms]).double()
            means = (self.distributed.sum(values) / self.distributed.count).tolist()
            if name:
                epoch.term_sums[name] = epoch.term_sums.get(name, 0.0) + sum(means)
            else:
                self._check_finite(sum(means), "the loss")
                epoch.losses += means
        self._unread = []

    def run_epoch(self, save: Callable[[], None] = lambda: None, seconds_between: float = math.inf) -> EpochProgress:
        """Run what is left of the epoch. It calls `save` whenever that many seconds have passed."""
        epoch = self.state.epoch
        seed = self.state.random_state
        steps = steps_per_epoch(self.data_loaders.examples, self.settings)
        self.network.train()
        self._steps_done = len(epoch.losses)
        self._unread = []
        saved = stepped = time.monotonic()
        for batch in progress(self.batches(), f"epoch {seed[1]}", steps - self._steps_done):
            step_seed = np.random.SeedSequence([*seed, self._steps_done, 2, self.distributed.rank])
            torch.manual_seed(int(step_seed.generate_state(1)[0]))
            self.step(*batch)
            self._steps_done += 1
            is_checked = self._steps_done % _STEPS_BETWEEN_CHECKS == 0
            is_due = time.monotonic() - saved >= seconds_between
            if self.distributed.count > 1:  # they must agree, which makes them wait for each other
                is_due = is_checked and self.distributed.all_gather([is_due])[0]
            if is_checked or is_due or self._steps_done == steps:
                self._read_losses()
            epoch.seconds += time.monotonic() - stepped
            if is_due:
                save()
                saved = time.monotonic()
            stepped = time.monotonic()
        return epoch

    def _check_finite(self, value: float, what: str) -> None:
        if not math.isfinite(value):
            done = len(self.state.history)
            kept = f"The checkpoint of epoch {done} is untouched" if done else "Any checkpoint is untouched"
            own = ""
            if self._plugin_loss:
                own = f"Check what {self._plugin_loss} gives for a batch with few examples of a class. "
            raise SpoofkitError(
                f"{what} is not finite in epoch {done + 1}, so training stops. {kept}. {own}"
                "Lower --learning-rate, or try --precision=float32."
            )

    def scorer(self, name: str) -> Callable[[Sequence[Any]], list[Outputs]]:
        """Return a function that scores a group of what the loaders give of `train` or `dev`."""
        inference = Inference(self.network, self.distributed.device)
        encode = self.data_loaders.sets[name].encode
        return partial(by_length, lambda utterances: inference.run(encode(utterances)))

    def outputs(self, name: str) -> list[Outputs]:
        """Score every utterance of `train` or `dev`. The processes share the work, and all get the whole result."""
        indices = self.distributed.shard(len(self.data_loaders.sets[name].is_bonafide))
        utterances = progress(self.data_loaders.utterances(name, indices), name, len(indices))
        groups = in_groups(utterances, BUDGETS[self.distributed.device.type].group)
        with _without_autotuning():
            return self.distributed.all_gather(list(chain.from_iterable(map(self.scorer(name), groups))))

    def back_end(self) -> VectorClassifier | None:
        if self.network.settings.scorer != "gaussian":
            return None
        return gaussian_back_end(self.outputs("train"), self.data_loaders.sets["train"].is_bonafide)

    def _dev_loss(self, outputs: Sequence[Outputs], is_bonafide: np.ndarray) -> float:
        """Dev has other speakers and perhaps other attacks, so a loss that needs those gives way to cross-entropy."""
        loss = self.network.loss_module
        scores = torch.tensor([output.utterance_log_odds() for output in outputs], dtype=torch.float64)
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
        if frame_labels := self.data_loaders.sets["dev"].frame_labels:
            return validate_frames([utterance.scores for utterance in outputs], frame_labels)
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

    def _describe(self, epoch: EpochProgress) -> dict[str, Any]:
        """Return the epoch's entries in the history."""
        steps = len(epoch.losses)
        curve = np.array_split(epoch.losses, min(steps, _MOST_LOSSES_AN_EPOCH))
        terms = {name: total / steps for name, total in epoch.term_sums.items()}
        return {
            "train_loss": float(np.mean(epoch.losses)),
            "steps": steps,
            "step_losses": [float(f"{part.mean():.4g}") for part in curve],
            **({"loss_terms": terms} if terms else {}),
            "seconds": epoch.seconds,
            "utterances_a_second": steps * self.settings.batch_size / epoch.seconds,
            "waiting_share": epoch.waiting_seconds / epoch.seconds,
        }

    def train(self, checkpoint: Path, fingerprint: str, seconds_between: float = math.inf) -> dict[str, Any]:
        """Leave the best weights in the network, and return the history. It resumes a checkpoint of its own."""
        state = self.state
        state.resume(checkpoint, fingerprint)
        log.info(
            f"training on {self.distributed.device} in {self.dtype or torch.float32}, "
            f"with {self.distributed.count} process(es)"
        )

        def save() -> None:
            if self.distributed.rank == 0:
                state.save(checkpoint, fingerprint)

        while not self._is_finished():
            rate = state.optimiser.param_groups[0]["lr"]
            record = {"epoch": len(state.history) + 1, "learning_rate": rate}
            record |= self._describe(self.run_epoch(save, seconds_between))
            started = time.monotonic()
            record |= self._validate() | learned_slopes(self.network)
            record["seconds"] += time.monotonic() - started
            state.epoch = EpochProgress()
            if isinstance(state.schedule, lr_scheduler.ReduceLROnPlateau):
                state.schedule.step(record["dev_loss"])
            state.history.append(record)
            state.best = {
                epoch: state.best.get(epoch) or state_as_arrays(self.network) for epoch in self._kept_epochs()
            }
            save()
            if self.distributed.rank == 0:
                terms = record.get("loss_terms", {})
                write_latest_epoch(checkpoint.parent / "log", state.history)
                line = _EPOCH_LINE.format(
                    **record, eer_name="range EER" if self.network.settings.frame_labels else "EER"
                )
                log.info(line + "".join(f", {name} {term:.4f}" for name, term in terms.items()))
                if not sys.stderr.isatty():
                    print(f"progress: epochs {record['epoch']}/{self.settings.epochs}", file=sys.stderr, flush=True)
        candidates = list(state.best.values()) or [state_as_arrays(self.network)]
        averaged = {name: np.mean([weights[name] for weights in candidates], axis=0) for name in candidates[0]}
        load_weights(self.network, averaged, checkpoint)
        return {"epochs": state.history, "kept_epochs": list(state.best), "precision": str(self.dtype or torch.float32)}
