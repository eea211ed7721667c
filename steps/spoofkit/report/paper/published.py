"""When a run's figures can be set beside a paper's."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from spoofkit.base.options import COMMAND_LINE, parse_option
from spoofkit.models.config import SET_BY_TRAINING, resolve
from spoofkit.models.model_dir import system_of
from spoofkit.report.inputs import OFFICIAL_TRIALS, ScoredModel, Systems, TestSet
from spoofkit.report.paper.spec import Paper, PaperRow

_IMMATERIAL = ("seed", "attack-type", "precision", *SET_BY_TRAINING)


def official_corpus(sets: Mapping[str, TestSet]) -> str:
    """The corpus's name if train, dev and eval are its complete official sets; else nothing."""
    corpora = {
        sets[name].corpus if name in sets and sets[name].is_official else "" for name in ("train", "dev", "eval")
    }
    return corpora.pop() if len(corpora) == 1 else ""


def is_of_corpus(test_set: TestSet | None, corpus: str) -> bool:
    """It is the whole of that corpus's set, as far as we know its size."""
    if not test_set or not corpus:
        return test_set is not None and test_set.corpus != "mini"
    return test_set.corpus == corpus and (test_set.is_official or corpus not in OFFICIAL_TRIALS)


@cache
def _settings_of(specification: str, size: str) -> dict[str, Any]:
    config, *options = specification.split(",")
    if config == "scores" or ("/" in config and not config.endswith(".conf")) or ":" in config:
        return {}  # it is taken as it is, so it has no settings to keep to
    words = (f"base={config}", f"size={size}", *options)
    return resolve(parse_option(word, COMMAND_LINE) for word in words).as_dict()


def changed_options(model: ScoredModel, specification: str) -> list[str]:
    """List the options in which a model differs from a word of --systems. A file has many spellings, so none counts."""
    if not model.config:
        return []
    held = model.config.as_dict() | model.directory.read_provenance().get("training", {}).get("augmentation", {})
    changed = []
    for name, wanted in _settings_of(specification, model.settings["size"]).items():
        is_compared = name not in _IMMATERIAL and not str(wanted).endswith(".py")
        if is_compared and held.get(name) != wanted:
            changed.append(name)
    if model.metadata.train_sets:
        changed.append("train-sets")
    return changed


def members_of(model: ScoredModel, systems: Systems) -> dict[str, ScoredModel | None]:
    """Return the first seed of each member of a fusion, or None for one that the report lacks."""
    names = map(system_of, model.metadata.member_names if model.config and model.config.is_fusion else ())
    return {name: systems[name][0] if name in systems else None for name in names}


def _is_of_row(model: ScoredModel, paper: Paper, row: PaperRow) -> bool:
    specifications = [paper.systems.get(name, name) for name in (row.system, *row.also) if name]
    return any(_settings_of(word, "paper") and not changed_options(model, word) for word in specifications)


def published_for(model: ScoredModel, papers: list[Paper], systems: Systems) -> dict[str, Any] | None:
    """Return the source and the published EERs of a model. It is recognised by its settings, not by its name."""
    members = members_of(model, systems).values()
    if not model.config or not all(member and published_for(member, papers, systems) for member in members):
        return None
    rows = [(paper, table, row) for paper in papers for table in paper.tables for row in table.rows]
    for paper, table, row in rows:
        percents = dict(zip(table.columns, row.published, strict=False))
        if percents.get("eval eer") and _is_of_row(model, paper, row):
            published: dict[str, Any] = {"source": row.source or paper.source}
            for set_name in ("dev", "eval"):
                percent = percents.get(f"{set_name} eer")
                published[f"{set_name}_eer"] = None if percent is None else float(percent / 100)
            return published
    return None
