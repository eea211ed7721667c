"""Checking, before any job starts, that the data has the tables which the systems need."""

from collections.abc import Sequence
from pathlib import Path

from spoofkit.base.errors import SpoofkitError, error_context, summarise_list
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import SystemSettings
from spoofkit.pipeline.system_list import PlannedModel
from spoofkit.training.frame_training import check_frame_training
from spoofkit.training.needed_tables import POOLED_FROM, check_needed_tables, needs_of


def check_tables(model: PlannedModel, data_root: Path, train_sets: Sequence[str], test_sets: Sequence[str]) -> None:
    """`train_sets` are pooled into the training data, and `test_sets` are scored."""
    needs = needs_of(model.config)
    per = model.config[SystemSettings].per
    if not needs and not per and not model.config.scores_frames:
        return
    train, test = (
        [DataDir(data_root / name) for name in names if (data_root / name / "utt2spk").is_file()]
        for names in (train_sets, test_sets)
    )
    with error_context(model.system):
        check_frame_training(model.config, train)
        if POOLED_FROM in needs and len(train_sets) > 1:
            needs = [name for name in needs if name != POOLED_FROM]
        for data in train:
            check_needed_tables(data, needs)
        if per:
            _check_values(per, train, test)


def _check_values(table: str, train: Sequence[DataDir], test: Sequence[DataDir]) -> None:
    for data in (*train, *test):
        if not data.has(f"utt2{table}"):
            raise SpoofkitError(f"per={table} needs {data.path}/utt2{table}, which is absent. Add that table.")
    trained = {value for data in train for value in data.column(f"utt2{table}")}
    for data in test:
        if unseen := sorted(set(data.column(f"utt2{table}")) - trained):
            raise SpoofkitError(
                f"{data.path}/utt2{table} has {summarise_list(unseen)}, which the training data lacks, so no model "
                "would score those utterances. Leave per out, or use a table whose values all sets share."
            )
