"""The table with which a rehearsal ends."""

from spoofkit.base.text_table import TextTable
from spoofkit.pipeline.rehearsal import RehearsalResult, ResourceEstimate

_NOTABLE_WAIT = 0.3


def _hours(seconds: float) -> str:
    hours = seconds / 3600
    return f"{hours:.0f}" if hours >= 100 else f"{float(f'{hours:.3g}'):.7f}".rstrip("0").rstrip(".")


def _row(system: ResourceEstimate) -> list[str]:
    if system.fault:
        return [system.name, "failed", *[""] * 6]
    memory = f"{system.memory / 1e9:.1f}" + (
        f" + {system.gpu_memory / 1e9:.1f} on the GPU" if system.gpu_memory else ""
    )
    training = sum(system.epochs)
    epochs = len(system.epochs)
    times = [_hours(training / epochs), str(epochs), _hours(training)] if epochs else ["-"] * 3
    return [system.name, system.device, system.precision, memory, *times, _hours(system.scoring)]


def rehearsal_summary(result: RehearsalResult) -> str:
    passed = [system for system in result.systems if not system.fault]
    training = sum(sum(system.epochs) * system.seeds for system in passed)
    scoring = sum(system.scoring * system.seeds for system in passed)
    seeds = max((system.seeds for system in passed), default=1)
    total = ["Total" if seeds == 1 else f"Total of {seeds} seeds", *[""] * 5, _hours(training), _hours(scoring)]
    headings = [
        "System",
        "Device",
        "Precision",
        "Peak memory (GB)",
        "Epoch (h)",
        "Epochs",
        "Training (h)",
        "Scoring (h)",
    ]
    notes = [
        "The hours are estimates, without any wait in a queue. Early stopping may end a training sooner.",
        f"Making the augmented copies and the stored features takes another {_hours(result.extraction)} h.",
        f"Disk: {result.storage.summary}.",
        f"From an empty work folder, the run makes {result.submissions} submissions.",
    ]
    notes += [
        f"The GPU of {system.name} would wait for input {system.waiting_share:.0%} of the time. "
        "Raise --loader-workers or --cache-mb, or store its features."
        for system in passed
        if system.gpu_memory and system.waiting_share > _NOTABLE_WAIT
    ]
    table = TextTable("Rehearsal", headings, [*map(_row, result.systems), total])
    return "\n".join([table.as_text(), "", *(f"- {note}" for note in notes)])
