"""Training one model for each value of a table, as STC did for each phrase."""

import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, error_context
from spoofkit.base.files import locked
from spoofkit.base.plugins import source_as_run
from spoofkit.corpora.audio_digests import SeenAudio
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config, SystemSettings
from spoofkit.models.metadata import ModelKind, ModelMetadata
from spoofkit.models.model_dir import ModelDir
from spoofkit.training.inputs import make_way_for_training

_PARTS = ".parts"  # holds each value's data and unfinished model, so that a killed training goes on


def _write_subset(data: DataDir, table: str, value: str, target: Path) -> Path:
    pairs = zip(data.utterances, data.column(table), strict=True)
    chosen = [utterance for utterance, own in pairs if own == value]
    if not chosen:
        raise SpoofkitError(f"{data.path} has no such utterance. Add some, or leave per out.")
    data.write_subset(chosen, target)
    return target


def train_per_value(config: Config, data_dirs: Sequence[Path], folder: Path, train: Callable[..., None]) -> None:
    """`train` takes a config, the data directories and a model's folder. The first of those is the training set."""
    if int(os.environ.get("WORLD_SIZE", "1")) > 1:
        raise SpoofkitError("a system with per= is trained in one process. Give --num-gpus 1.")
    table = f"utt2{config[SystemSettings].per}"
    sets = list(map(DataDir, data_dirs))
    values = sorted(set(sets[0].column(table)))
    target = ModelDir(folder)
    with locked(folder):
        origin = make_way_for_training(config, data_dirs, folder)
        parts = []
        for number, value in enumerate(values, 1):
            log.info(f"training the model for {value} ({number} of {len(values)})")
            place = folder / _PARTS / str(number)
            with error_context(f"{table} {value}"):
                subsets = [_write_subset(data, table, value, place / f"set{index}") for index, data in enumerate(sets)]
                train(config.replacing(SystemSettings, per=""), *subsets, place / "model")
            parts.append(ModelDir(place / "model"))
        metadata = ModelMetadata(
            ModelKind.PER_VALUE,
            member_names=values,
            bandwidth=max(part.metadata.bandwidth or 0.0 for part in parts),
            train_sets=parts[0].metadata.train_sets,
        )
        stored_config, _ = config.split_off_augmentation()
        with target.writing(origin) as new:
            for number, part in enumerate(parts, 1):
                part.copy_to(new.member(number))
            for option, path in stored_config.plugin_files.items():
                new.write_plugin(option, source_as_run(path))
            new.write_weights({})  # every trained model has this file
            new.write_seen_audio(SeenAudio())  # its members have their own
            new.keep_calibration_of(target)
            new.write_metadata(stored_config, metadata)
        shutil.rmtree(folder / _PARTS)
