"""The text that local/plan_systems.py prints and local/rehearse.py --plan takes. run.sh no longer needs it."""

from collections.abc import Iterator
from pathlib import Path

from spoofkit.base._errors import SpoofkitError
from spoofkit.base._options import as_text, read_conf
from spoofkit.pipeline._system_list import SystemList
from spoofkit.systems import _store
from spoofkit.systems._config import SystemSettings, resolve


def as_lines(systems: SystemList, num_gpus: int) -> Iterator[str]:
    yield from (f"features {feature} {','.join(sets)}" for feature, sets in systems.worth_storing.items())
    for name, (original, how) in systems.copies.items():
        if how.telephone or how.noise_dir or how.rir_dir:
            raise SpoofkitError("this folder's run.sh cannot make such copies. Run `spoofkit init --update` on it.")
        yield f"copies {name} {original} {how.copies} {as_text(how.rooms)}"
    for model in systems.models:
        further = " ".join(systems.further_sets[model.system])
        if model.source:
            yield from (f"given {model.name} {model.source}", f"ready {model.name} - {further}")
            continue
        yield f"{model.kind} {model.name} {systems.feature_of.get(model.system) or '+'.join(model.members)} {further}"
        yield from (
            f"{kind} {model.name} {value}"
            for kind, value in (("code", model.config.own_files.get("architecture")), ("varied", model.suffix))
            if value
        )
    gpus = systems.gpus(num_gpus)
    yield from (
        f"gpus {each.name} {gpus[each.system]}" for each in systems.models if gpus.get(each.system, num_gpus) < num_gpus
    )


def from_lines(text: str, confs: Path, train: str) -> SystemList:
    rows = [line.split(" ", 2) for line in text.splitlines()]
    pretrained = {name: Path(rest) for kind, name, rest in rows if kind == "given"}
    made = {name: rest.split()[0] for kind, name, rest in rows if kind in ("gmm", "ivector", "svm", "nnet", "fusion")}
    configs = {name: resolve(read_conf(confs / f"systems/{name}.conf")) for name in made}
    seeds = list(dict.fromkeys(config[SystemSettings].seed for config in configs.values())) or [1]
    first = {name: config for name, config in configs.items() if name == _store.system_of(name)}
    systems = SystemList(
        {name: _store.read_description(path)[0] for name, path in pretrained.items()} | first, seeds, pretrained, train
    )
    systems.feature_of = {name: made[name] for name, config in first.items() if config.backend != "fusion"}
    return systems
