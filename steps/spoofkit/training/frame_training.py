"""What training on labels in time needs of a config and of the data. Planning asks this too, so no torch here."""

from collections.abc import Sequence

from spoofkit.augment.settings import AugmentSettings
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.time_labels import VAD_ARCHIVE
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config

# With any other value, the frames would no longer keep their times or have scores of their own.
_NEEDED = {
    "long-input": "whole",
    "scorer": "output",
    "speech-only": False,
    "trim-silence": False,
    "pool-time": False,
    "ssl-tuned-stem": False,
    "wav2vec-layers": 0,
    "augment-trim": 0,
    "per": "",
}


def check_frame_training(config: Config, train_sets: Sequence[DataDir]) -> None:
    if not config.scores_frames:
        return
    settings = config.as_dict()
    for name, value in _NEEDED.items():
        if settings[name] != value:
            raise SpoofkitError(f"--frame-labels cannot go with --{name}={settings[name]}. Set one of them back.")
    for data in train_sets:
        is_partialspoof = data.has("corpus") and (data.path / "corpus").read_text().strip() == "partialspoof"
        if is_partialspoof and not data.has_time_labels:
            raise SpoofkitError(f"{data.path} has no labels in time. {VAD_ARCHIVE}, and run stage 0 again.")
    if (
        train_sets
        and not config[AugmentSettings].augment_splice
        and not any(data.has_time_labels for data in train_sets)
    ):
        raise SpoofkitError(
            f"{train_sets[0].path} has no rttm with labels in time, which --frame-labels needs. Give stage 0 "
            "--time-labels, or make partial spoofs of whole utterances with --augment-splice=0.5."
        )
