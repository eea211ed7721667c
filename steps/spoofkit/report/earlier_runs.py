"""Which systems of earlier runs in a work folder are still current, and so belong in this run's report."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.pooling import POOLED_DEV
from spoofkit.jobs.digests import digest_of, fingerprint
from spoofkit.jobs.stamps import Inputs, Stamp
from spoofkit.models.metadata import ModelMetadata
from spoofkit.models.model_dir import ModelDir, system_of
from spoofkit.report.selection import Entry, scored_folders

OUTDATED_LIST = "plan/.outdated"  # in exp/. The planner lists there the models for which a skipped stage was due.


class ScoreStamps:
    """A stamp beside each score file ties it to the data and the models that it was reported with."""

    def __init__(self, data_root: Path, exp: Path) -> None:
        self._data_root = data_root
        self._exp = exp
        self._data_digest = cache(self._hash_data)

    def _hash_data(self, set_name: str) -> str:
        data = self._data_root / set_name
        return fingerprint(Inputs(files=[data / "utt2label"], audio=[data]).digests())

    def _with_members(self, model: ModelDir) -> list[ModelDir]:
        """List the model, and the systems in exp/ that it was fused from, at any depth."""
        models = {model.path: model}
        waiting = [model]
        while waiting:
            for name in _metadata_of(waiting.pop()).member_names:
                member = ModelDir(self._exp / name)
                if member.path not in models:
                    models[member.path] = member
                    waiting.append(member)
        return list(models.values())

    def of(self, folder: Path) -> dict[str, Stamp]:
        """Return the stamp of each set that the folder has scores of."""
        model = ModelDir(folder)
        metadata = _metadata_of(model)
        fitted_on = [*(metadata.train_sets or ["train"]), "dev"]
        if POOLED_DEV in model.scored_sets():
            fitted_on.append(POOLED_DEV)
        digests = [cache(related.digest) for related in self._with_members(model)]
        tables_read = model.tables_read if model.exists() else []
        stamps = {}
        for set_name in model.scored_sets():
            tables = [self._data_root / name / table for name in (*fitted_on, set_name) for table in tables_read]
            data_digest = fingerprint(*map(self._data_digest, (*fitted_on, set_name)), *map(digest_of, tables))
            scores = model.score_file(set_name)
            inputs = Inputs(data_digest, models=digests)
            stamps[set_name] = Stamp(scores.with_name(f".{set_name}.done"), inputs, [scores])
        return stamps


def _metadata_of(model: ModelDir) -> ModelMetadata:
    return model.metadata if model.exists() else ModelMetadata()


def outdated_models(exp: Path) -> list[str]:
    return (exp / OUTDATED_LIST).read_text().splitlines() if (exp / OUTDATED_LIST).is_file() else []


def with_earlier_runs(of_this_run: Sequence[Entry], data_root: Path, exp: Path, main_set: str) -> list[Entry]:
    """Stamp this run's scores, unless they are outdated, and add the systems of earlier runs whose stamps hold."""
    score_stamps = ScoreStamps(data_root, exp)
    outdated = outdated_models(exp)
    entries = [entry._replace(is_outdated=entry.folder.name in outdated) for entry in of_this_run]
    for entry in entries:
        if not entry.is_outdated:
            for stamp in score_stamps.of(entry.folder).values():
                if not stamp.is_done():
                    stamp.record()

    systems_of_this_run = {system_of(entry.folder.name) for entry in of_this_run}
    left_out = []
    for folder in scored_folders(exp):
        if system_of(folder.name) in systems_of_this_run:
            continue
        try:
            is_current = {name: stamp.is_done() for name, stamp in score_stamps.of(folder).items()}
        except SpoofkitError:  # it is damaged, or its data is gone
            is_current = {}
        if is_current.get(main_set):
            entries.append(Entry(folder, stale_sets=sorted(name for name in is_current if not is_current[name])))
        else:
            left_out.append(folder.name)
    if left_out:
        log.info(
            f"the report leaves out {summarise_list(left_out)}: not known to be current. "
            "List a system in --systems to update it."
        )
    return entries
