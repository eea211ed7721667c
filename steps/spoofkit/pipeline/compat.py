"""What the work folders and recipe folders of earlier releases need of the planner.

A work folder may have stamps of format 1. The run.sh of f169240 reads the plan as the lines that local/plan_systems.py
prints, and hands those to local/rehearse.py.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from spoofkit.augment.settings import STRESS_SET, OfflineAugmentOptions
from spoofkit.backends.table import BACKENDS, FUSION
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import as_text, read_conf
from spoofkit.jobs.compat import format_1_text
from spoofkit.jobs.stamps import FEATURES_STAMP, Stamp
from spoofkit.models.config import SystemSettings, resolve
from spoofkit.models.model_dir import ModelDir, system_of
from spoofkit.pipeline.plan import Plan
from spoofkit.pipeline.steps import finished_storage
from spoofkit.pipeline.system_list import SystemList


def _format_1_feature_stamp(plan: Plan) -> str:
    """Return the text of one of the work folder's feature stamps of format 1, or "" if it has none."""
    texts = map(format_1_text, plan.data.glob(f"*/{FEATURES_STAMP}"))
    return next(filter(None, texts), "")


def format_1_location(plan: Plan) -> bytes:
    """Return where the work folder lay when its stamps of format 1 were written, or b"" if they do not tell."""
    match = re.match(r"\w+ (?P<work>/.*)/feats/[^/]+/[^/]+ \d", _format_1_feature_stamp(plan))
    return os.fsencode(match["work"]) if match else b""


def valid_format_1_stamps(plan: Plan) -> list[Stamp]:
    if not _format_1_feature_stamp(plan):
        return []
    if trials := plan.options.stress_trials:  # in a folder that was moved, eval's audio cannot be found yet
        plan.copies[STRESS_SET] = "eval", OfflineAugmentOptions(stress_trials=trials)
    storage_of = {archives.name: finished_storage(archives.paths[1]) for archives in plan.all_archives}
    valid = []
    for row in chain.from_iterable(plan.tables(storage_of).values()):
        with suppress(SpoofkitError):  # the folder has no such system
            valid += [target.stamp for target in row.targets() if target.stamp.holds_in_format_1()]
    return valid


def as_lines(systems: SystemList, num_gpus: int) -> Iterator[str]:
    for feature, set_names in systems.sets_to_store.items():
        yield f"features {feature} {','.join(set_names)}"
    for name, (original, options) in systems.copies.items():
        if options.telephone or options.noise_dir or options.rir_dir:
            raise SpoofkitError("this folder's run.sh cannot make such copies. Run `spoofkit init --update` on it.")
        yield f"copies {name} {original} {options.copies} {as_text(options.rooms)}"
    for model in systems.models:
        extra_sets = " ".join(systems.extra_sets[model.system])
        if model.source:
            yield f"given {model.name} {model.source}"
            yield f"ready {model.name} - {extra_sets}"
            continue
        made_from = "+".join(model.members) if model.is_fused else systems.feature_of[model.system]
        yield f"{model.config.backend} {model.name} {made_from} {extra_sets}"
        if network_file := model.config.plugin_files.get("architecture"):
            yield f"code {model.name} {network_file}"
        if model.suffix:
            yield f"varied {model.name} {model.suffix}"
    gpus = systems.gpus(num_gpus)
    for model in systems.models:
        if gpus.get(model.system, num_gpus) < num_gpus:
            yield f"gpus {model.name} {gpus[model.system]}"


def from_lines(text: str, confs: Path, train: str) -> SystemList:
    rows = [line.split(" ", 2) for line in text.splitlines()]
    pretrained = {name: Path(rest) for kind, name, rest in rows if kind == "given"}
    made_from = {name: rest.split()[0] for kind, name, rest in rows if kind in (*BACKENDS, FUSION)}
    configs = {name: resolve(read_conf(confs / f"systems/{name}.conf")) for name in made_from}
    seeds = list(dict.fromkeys(config[SystemSettings].seed for config in configs.values())) or [1]
    first_seeds = {name: config for name, config in configs.items() if name == system_of(name)}
    pretrained_configs = {name: ModelDir(path).config for name, path in pretrained.items()}
    systems = SystemList(pretrained_configs | first_seeds, seeds, pretrained, train)
    systems.feature_of = {name: made_from[name] for name, config in first_seeds.items() if not config.is_fusion}
    return systems
