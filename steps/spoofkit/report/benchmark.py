"""The table of the benchmark recipe: finished detectors by test sets."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spoofkit.base.atomic_dir import update_files
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.files import as_json
from spoofkit.base.text_table import TextTable
from spoofkit.corpora.names import TEST_TRIALS, corpus_named_by
from spoofkit.models.model_dir import ModelDir
from spoofkit.pretrained.table import published_row
from spoofkit.report.earlier_runs import outdated_models
from spoofkit.report.findings import outdated_warning
from spoofkit.report.inputs import ScoredModel, TestSet
from spoofkit.report.provenance import provenance
from spoofkit.report.render.markup import as_csv, as_latex, as_markdown
from spoofkit.scoring.metrics import eer

_SEEN = "†"
_UNKNOWN = "?"


class TrainingCorpora(NamedTuple):
    names: set[str]
    is_complete: bool  # nothing of its training data is undisclosed

    def includes(self, corpus: str) -> bool | None:
        """Return None if that is unknown."""
        if corpus in self.names:
            return True
        return False if self.is_complete else None


def _named_in(paths: Sequence[str]) -> set[str]:
    return {corpus_named_by(part) for path in paths for part in Path(path).parts} - {""}


def training_corpora(model: ModelDir) -> TrainingCorpora:
    """Return the corpora that a model has seen: in its training or its members', and in any adapting."""
    parts = list(map(training_corpora, model.members))
    if training := model.read_provenance().get("training"):
        parts.append(TrainingCorpora({*training.get("corpora", ()), *_named_in(training["folders"])}, True))
        if training["started_from"]:
            origin = ModelDir(Path(training["started_from"]))
            is_known = origin.exists() and origin.read_provenance().get("training") != training
            parts.append(training_corpora(origin) if is_known else TrainingCorpora(set(), False))
    elif not parts:
        row = published_row(model)
        corpora = row.corpora if row else None
        parts.append(TrainingCorpora(set(corpora or ()), corpora is not None))
    if source := model.read_provenance().get("adapted_on") or model.read_adaptation_record().get("source"):
        parts.append(TrainingCorpora(_named_in([source]), True))
    return TrainingCorpora({name for part in parts for name in part.names}, all(part.is_complete for part in parts))


def _corpus_of(test_set: TestSet) -> str:
    """Name the corpus of a set, also of one that was prepared as `custom` under a telling name."""
    return test_set.corpus if test_set.corpus not in ("", "custom") else corpus_named_by(test_set.name)


def _measure(model: ScoredModel, sets: Sequence[TestSet]) -> dict[str, Any]:
    seen = training_corpora(model.directory)
    row = published_row(model.directory)
    published = row.eers if row and not model.directory.has_adaptation_head else {}
    by_set: dict[str, dict[str, Any]] = {}
    for test_set in sets:
        scores = model.scores(test_set, raw=True)
        corpus = _corpus_of(test_set)
        is_whole = len(test_set.data.utterances) == TEST_TRIALS.get(corpus)
        by_set[test_set.name] = {
            "eer": eer(scores, test_set.labelled.is_bonafide),
            "eer_interval": list(test_set.bootstrap.interval(test_set.bootstrap.eers(scores))),
            "published_eer": published[corpus] / 100 if is_whole and corpus in published else None,
            "trained_on_corpus": seen.includes(corpus),
        }
    pooled_scores = np.concatenate([model.scores(test_set, raw=True) for test_set in sets])
    pooled_labels = np.concatenate([test_set.labelled.is_bonafide for test_set in sets])
    return {
        "model_sha256": model.directory.digest(),
        "sets": by_set,
        "mean_eer": float(np.mean([measured["eer"] for measured in by_set.values()])),
        "pooled_eer": eer(pooled_scores, pooled_labels),
    }


def _mark(by_set: Sequence[dict[str, Any]]) -> str:
    answers = [measured["trained_on_corpus"] for measured in by_set]
    if any(answers):
        return f" {_SEEN}"
    return f" {_UNKNOWN}" if None in answers else ""


def _cell(measured: dict[str, Any]) -> str:
    low, high = measured["eer_interval"]
    published = "" if measured["published_eer"] is None else f" ({100 * measured['published_eer']:.2f})"
    return f"{100 * measured['eer']:.2f} [{100 * low:.1f}, {100 * high:.1f}]{published}{_mark([measured])}"


def _table(systems: dict[str, dict[str, Any]], sets: Sequence[TestSet], unmeasured: Sequence[str]) -> TextTable:
    rows = []
    for name, entry in systems.items():
        by_set = list(entry["sets"].values())
        overall = [f"{100 * entry[key]:.2f}{_mark(by_set)}" for key in ("mean_eer", "pooled_eer")]
        rows.append([name, *map(_cell, by_set), *overall])
    cells = " ".join(cell for row in rows for cell in row[1:])
    notes = ["EERs are in %, with 95 % bootstrap intervals. The pooled EER takes all the trials at one threshold."]
    if "(" in cells:
        notes.append("A figure in round brackets is the published one, which is shown only where the set is whole.")
    if _SEEN in cells:
        notes.append(f"{_SEEN} The model was trained on that corpus, so this is no test of how it generalises.")
    if _UNKNOWN in cells:
        notes.append(f"{_UNKNOWN} The model's training data is undisclosed.")
    notes.append(f"Trials: {', '.join(f'{len(test_set.labelled.ids):,} in {test_set.name}' for test_set in sets)}.")
    if unmeasured:
        notes.append(f"Scored, but without labels of both classes: {', '.join(unmeasured)}.")
    headings = ["System", *(test_set.name for test_set in sets), "Mean", "Pooled"]
    return TextTable("Detectors by test sets", headings, rows, " ".join(notes), "benchmark")


def write_benchmark(systems: Sequence[str], set_names: Sequence[str], data_root: Path, exp: Path, command: str) -> str:
    """Write the table in each of its forms, and return it as text."""
    all_sets = [TestSet(data_root / name) for name in set_names]
    sets = [test_set for test_set in all_sets if test_set.key]
    if not sets or not systems:
        raise SpoofkitError(
            f"there is no system, or no set with labels of both classes, so there is no EER. Any scores are in "
            f"{exp}/SYSTEM/scores/raw. Add the missing class to the corpus."
        )
    measured = {name: _measure(ScoredModel(exp / name), sets) for name in systems}
    table = _table(measured, sets, [test_set.name for test_set in all_sets if not test_set.key])
    outdated = [name for name in outdated_models(exp) if name in systems]
    table = table._replace(warning=outdated_warning(outdated))
    facts = {test_set.name: test_set.describe() for test_set in all_sets}
    texts = {
        "results.json": as_json({**provenance(command), "outdated": outdated, "sets": facts, "systems": measured}),
        "RESULTS.md": as_markdown(table) + "\n",
        "results.csv": as_csv(table),
        "results.tex": as_latex([table]),
    }
    update_files(exp, {name: text.encode() for name, text in texts.items()})
    return f"{table.as_text()}\n\n{textwrap.fill(table.full_note, 120)}\nThe table is also in {exp}/RESULTS.md"
