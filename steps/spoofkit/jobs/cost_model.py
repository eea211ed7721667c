"""Rough measures of a step's work, by which its job is sized. They need only be right within a few times."""

from spoofkit.base.errors import SpoofkitError
from spoofkit.jobs.dispatcher import Dispatcher
from spoofkit.kaldi.datadir import DataDir

TASK_MINUTES = 30.0
# Seconds of one core for a second of audio.
COSTS = {"cues": 0.001, "features": 0.004, "classic": 0.005, "copies": 0.03, "network": 0.1, "encoder": 0.2}
_COST_ON_A_GPU = 0.003

# On this machine, a task is worth starting for about twice the seconds that its imports take.
_LEAST_LOCAL_SECONDS = 1.0
_LEAST_LOCAL_SECONDS_WITH_TORCH = 6.0
USUAL_UTTERANCE_SECONDS = 4.0


def durations(data: DataDir) -> list[float]:
    if not data.has("utt2dur"):
        return [USUAL_UTTERANCE_SECONDS] * len(data.utterances)
    try:
        return list(map(float, data.column("utt2dur")))
    except ValueError as error:
        raise SpoofkitError(
            f"{data.path}/utt2dur has a line that is no number. Run utils/validate_data_dir.sh."
        ) from error


def work_seconds(dispatcher: Dispatcher, kind: str, audio_seconds: float) -> float:
    return audio_seconds * (_COST_ON_A_GPU if dispatcher.gpus else COSTS[kind])


def tasks_for(dispatcher: Dispatcher, kind: str, audio_seconds: float, most: int, task_minutes: float) -> int:
    """Return the number of tasks that this kind of work on this much audio is worth."""
    if dispatcher.is_local:
        least_seconds = _LEAST_LOCAL_SECONDS_WITH_TORCH if kind in ("network", "encoder") else _LEAST_LOCAL_SECONDS
        task_seconds = min(least_seconds, 60 * task_minutes)
        most = min(most, max(1, int(audio_seconds * COSTS[kind] / task_seconds)))
    return dispatcher.tasks_for(work_seconds(dispatcher, kind, audio_seconds), most, task_minutes)
