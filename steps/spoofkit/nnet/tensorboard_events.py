"""A training's curves as TensorBoard events, if that package is installed."""

import io
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

EVENTS = "events.out.tfevents.spoofkit"
_BY_EPOCH = {"train_loss": "loss/train", "dev_loss": "loss/dev", "dev_eer": "eer/dev", "learning_rate": "learning_rate"}


def _points(history: Sequence[dict[str, Any]]) -> Iterator[tuple[str, int, float, float]]:
    """The tag, the step, the value and the time. An epoch that an earlier release trained has no time."""
    steps = 0
    for record in history:
        ended = record.get("ended", 0.0)
        curve = record.get("step_losses", ())
        for number, loss in enumerate(curve, 1):
            before_the_end = record["seconds"] * (1 - number / len(curve))
            yield "loss/steps", steps + record["steps"] * number // len(curve), loss, ended - before_the_end
        steps += record.get("steps", 0)
        yield from ((tag, record["epoch"], record[name], ended) for name, tag in _BY_EPOCH.items())
        for name, term in record.get("loss_terms", {}).items():
            yield f"loss_terms/{name}", record["epoch"], term, ended


def write_events(folder: Path, history: Sequence[dict[str, Any]]) -> None:
    """The file follows from the history alone, so after a resume it goes on with no point lost or repeated.

    It only ever grows at its end, and stays the same file, since a running TensorBoard holds its place in it.
    """
    if not find_spec("tensorboard"):
        return
    from tensorboard.compat.proto.event_pb2 import Event
    from tensorboard.compat.proto.summary_pb2 import Summary
    from tensorboard.summary.writer.record_writer import RecordWriter

    content = io.BytesIO()
    writer = RecordWriter(content)
    writer.write(Event(file_version="brain.Event:2").SerializeToString())
    for tag, step, value, when in _points(history):
        summary = Summary(value=[Summary.Value(tag=tag, simple_value=value)])
        writer.write(Event(wall_time=when, step=step, summary=summary).SerializeToString())
    folder.mkdir(exist_ok=True)
    with open(folder / EVENTS, "a+b") as stream:
        stream.seek(0)
        if not content.getvalue().startswith(held := stream.read()):  # they are of a training that was given up
            held = b""
            stream.truncate(0)
        stream.write(content.getvalue()[len(held) :])
