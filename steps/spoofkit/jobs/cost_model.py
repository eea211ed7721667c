"""Rough measures of a step's work, by which its job is sized. They need only be right within a few times."""

from collections.abc import Iterable
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.kaldi.datadir import DataDir

TASK_MINUTES = 30.0
# Seconds of one core for a second of audio.
COSTS = {"cues": 0.001, "features": 0.004, "classic": 0.005, "copies": 0.03, "network": 0.1, "encoder": 0.2}
_COST_ON_A_GPU = 0.003
_USUAL_UTTERANCE_SECONDS = 4.0


def durations(data: DataDir) -> list[float]:
    if not data.has("utt2dur"):
        return [_USUAL_UTTERANCE_SECONDS] * len(data.utterances)
    try:
        return list(map(float, data.column("utt2dur")))
    except ValueError as error:
        raise SpoofkitError(
            f"{data.path}/utt2dur has a line that is no number. Run utils/validate_data_dir.sh."
        ) from error


def work_seconds(dispatcher: Dispatcher, kind: str, audio_seconds: float) -> float:
    return audio_seconds * (_COST_ON_A_GPU if dispatcher.gpus else COSTS[kind])


def tasks_for(dispatcher: Dispatcher, kind: str, sets: Iterable[Path], most: int, task_minutes: float) -> int:
    audio = 0.0 if dispatcher.is_local else sum(sum(durations(DataDir(path))) for path in sets)
    return dispatcher.tasks_for(work_seconds(dispatcher, kind, audio), most, task_minutes)
