"""The frames of a system that scores each of them."""

from spoofkit.features.extract import frames_per_second
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config
from spoofkit.scoring.frames import FrameLabels, Timing


def frame_shift_of(config: Config) -> float:
    """Return the seconds from one score to the next, or 0 if the system scores only utterances."""
    return 1 / frames_per_second(config[FeatureSettings]) if config.scores_frames else 0.0


def frame_labels_of(data: DataDir, shift: float) -> list[FrameLabels]:
    rows = zip(data.time_labels(), data.durations(), strict=True)
    return [FrameLabels(stretches, Timing(shift, seconds)) for stretches, seconds in rows]
