"""A training's curves for TensorBoard, if that package is installed."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spoofkit.base.files import write_bytes

_BY_EPOCH = {"train_loss": "loss/train", "dev_loss": "loss/dev", "dev_eer": "eer/dev", "learning_rate": "learning_rate"}


@contextmanager
def _event_file(folder: Path) -> Iterator[str]:
    """TensorBoard reads files in the order of their names, and a writer's own names tell only whole seconds apart."""
    with tempfile.TemporaryDirectory() as scratch:
        yield scratch
        (written,) = Path(scratch).iterdir()
        write_bytes(folder / f"events.out.tfevents.{time.time_ns()}", written.read_bytes())


def write_latest_epoch(folder: Path, history: Sequence[dict[str, Any]]) -> None:
    if not find_spec("tensorboard"):
        return
    from torch.utils.tensorboard import SummaryWriter

    record = history[-1]
    steps_before = sum(earlier.get("steps", 0) for earlier in history[:-1])
    curve = record["step_losses"]
    purge_step = 0 if len(history) == 1 else None  # hides the curves of a training that was given up
    with _event_file(folder) as scratch, SummaryWriter(scratch, purge_step=purge_step) as writer:
        for number, loss in enumerate(curve, 1):
            writer.add_scalar("loss/steps", loss, steps_before + record["steps"] * number // len(curve))
        for name, tag in _BY_EPOCH.items():
            writer.add_scalar(tag, record[name], record["epoch"])
        for name, term in record.get("loss_terms", {}).items():
            writer.add_scalar(f"loss_terms/{name}", term, record["epoch"])
