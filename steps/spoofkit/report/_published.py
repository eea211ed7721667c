"""When a run's figures can be set beside a paper's."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from spoofkit.base._options import COMMAND_LINE, assignment
from spoofkit.report._inputs import OFFICIAL_TRIALS, Run, Systems, TestSet
from spoofkit.report._paper import Paper
from spoofkit.systems._config import resolve
from spoofkit.systems._store import system_of

_IMMATERIAL = ("seed", "attack-type", "precision", "input-layers")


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
    return resolve(assignment(word, COMMAND_LINE) for word in words).as_dict()


def changed_options(run: Run, specification: str) -> list[str]:
    """Those in which a model is not what a word of --systems names. Files have many spellings, so are left out."""
    if not run.config:
        return []
    held, wanted = run.config.as_dict(), _settings_of(specification, run.settings["size"])
    named = {
        name: value for name, value in wanted.items() if not str(value).endswith(".py") and name not in _IMMATERIAL
    }
    return [name for name in named if held.get(name) != named[name]] + ["train-sets"] * (
        "train_sets" in run.description
    )


def members_of(run: Run, systems: Systems) -> dict[str, Run | None]:
    names = map(system_of, run.description.get("member_names", []))
    return {name: systems[name][0] if name in systems else None for name in names}


def published_for(run: Run, papers: list[Paper], systems: Systems) -> dict[str, Any] | None:
    """A model is recognised by its settings, not by its name, so a changed system is not set beside a paper's."""
    members = members_of(run, systems).values()
    if not run.config or not all(member and published_for(member, papers, systems) for member in members):
        return None
    rows = [(paper, table, row) for paper in papers for table in paper.tables for row in table.rows]
    for paper, table, row in rows:
        figures = dict(zip(table.columns, row.published, strict=False))
        dev, evaluation = (figures.get(f"{name} eer") for name in ("dev", "eval"))
        for specification in (paper.systems.get(name, name) for name in (row.system, *row.also) if name and evaluation):
            if _settings_of(specification, "paper") and not changed_options(run, specification):
                rates = {"dev_eer": dev, "eval_eer": evaluation}
                source = row.source or paper.source
                return {"source": source, **{name: rate and float(rate / 100) for name, rate in rates.items()}}
    return None
