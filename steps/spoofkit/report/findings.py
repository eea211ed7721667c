"""The report's conclusion, in words."""

from collections.abc import Iterator, Sequence
from typing import Any

from spoofkit.augment.settings import TELEPHONE
from spoofkit.base.errors import summarise_list
from spoofkit.corpora.overlap import describe_overlap
from spoofkit.corpora.pooling import describe_counts
from spoofkit.scoring.cue_table import CUES

_NOTABLE_RISE = 0.01
_LARGE_RISE = 0.05
_NOT_ROBUST_RISE = 0.15  # of an error rate under a change
_NAMED_AT_MOST = 6
_NAMED_IN_BRIEF = 2
Results = dict[str, Any]


def percent(rate: float) -> str:
    return f"{100 * rate:.1f} %"


class MinorFinding(str):
    """A finding that the report keeps, but that the end of a run leaves out."""


def findings(results: Results) -> list[str]:
    parts = _warnings, _ranking, _shortcuts, _silence_dependence, _robustness, _telephone, _pooling, _caveats
    return [finding for part in parts for finding in part(results)]


def metrics_on_set(results: Results, name: str) -> dict[str, dict[str, Any]]:
    return {system: entry["sets"][name] for system, entry in results["systems"].items() if name in entry["sets"]}


def outdated_warning(systems: Sequence[str]) -> str:
    if not systems:
        return ""
    return (
        f"The figures of {summarise_list(systems, _NAMED_AT_MOST)} are out of date: "
        "data or settings have changed for a stage that this run skipped. Run it again without --stage."
    )


def warning_of(results: Results) -> str:
    """Return what every file of the results must say."""
    return " ".join(_warnings(results))


def _warnings(results: Results) -> Iterator[str]:
    if results["overlap"]:
        yield describe_overlap(results["overlap"])
    if results["outdated"]:
        yield outdated_warning(results["outdated"])


def _ranking(results: Results) -> Iterator[str]:
    name = "eval" if metrics_on_set(results, "eval") else "dev"
    if not (measured := metrics_on_set(results, name)):
        return
    best = next(system for system, entry in measured.items() if entry["is_best"])
    low, high = measured[best]["eer_interval"]
    figure = f"{percent(measured[best]['eer'])} (95 % interval {100 * low:.1f} to {100 * high:.1f})"
    if len(measured) == 1:
        yield f"The EER of {best} on {name} is {figure}."
        return
    ranked = sorted(measured, key=lambda system: measured[system]["eer"])
    tied = [system for system in ranked if system != best and not measured[system]["differs_from_best"]]
    yield f"{best} has the lowest EER on {name}: {figure}."
    test = "A paired test tells it from every other system."
    if tied:
        test = f"A paired test cannot tell it from {summarise_list(tied, _NAMED_IN_BRIEF)}."
    if any(len(entry["eer_by_seed"]) == 1 for entry in measured.values()):
        test += " With one seed, that is about these models, not the methods."
    yield test
    if name == "eval" and best in (dev := metrics_on_set(results, "dev")):
        choice = min((system for system in dev if system in measured), key=lambda system: dev[system]["eer"])
        if dev[choice]["eer"] < dev[best]["eer"]:
            yield MinorFinding(
                f"Choosing on dev would have given {choice}, with {percent(measured[choice]['eer'])} on eval."
            )


def _shortcuts(results: Results) -> Iterator[str]:
    has_strong_cue = False
    for cue, entry in results["shortcuts"].items():
        figures = []
        for name, measured in entry["sets"].items():
            if measured["is_strong"]:
                eer = measured["eer"]
                direction = " (where it points the other way than on dev)" if eer > 0.5 else ""
                figures.append(f"{percent(min(eer, 1 - eer))} on {name}{direction}")
        if figures:
            has_strong_cue = True
            yield f"The data has a strong shortcut: {CUES[cue].title} alone gives an EER of {' and '.join(figures)}."
    if results["shortcuts"] and not has_strong_cue:
        *titles, last = (CUES[cue].title for cue in results["shortcuts"])
        yield MinorFinding(f"The audit found no strong shortcut in {', '.join(titles)} or {last}.")


def _silence_dependence(results: Results) -> Iterator[str]:
    whole = metrics_on_set(results, "eval")
    trimmed = metrics_on_set(results, "eval_trimmed")
    rises = {system: trimmed[system]["eer"] - whole[system]["eer"] for system in trimmed}
    ranked = sorted(rises, key=lambda system: -rises[system])
    sure = [system for system in ranked if rises[system] >= _NOTABLE_RISE and trimmed[system]["differs_from_eval"]]
    unsure = [system for system in ranked if rises[system] >= _LARGE_RISE and system not in sure]

    def listed(systems: list[str]) -> str:
        return summarise_list(
            [f"{s} ({100 * whole[s]['eer']:.1f} to {percent(trimmed[s]['eer'])})" for s in systems], _NAMED_AT_MOST
        )

    if sure:
        yield f"These systems exploit the silence shortcut; their EER rises when it is cut off: {listed(sure)}."
    if unsure:
        yield MinorFinding(
            f"These may exploit the silence shortcut, but eval is too small to be sure: {listed(unsure)}."
        )
    if trimmed and not sure and not unsure:
        yield MinorFinding("No system is measurably worse with the silence at both ends cut off.")


def _stressed(results: Results) -> dict[str, dict[str, dict[str, float]]]:
    return (results.get("stress") or {"systems": {}})["systems"]


def _largest_rise(by_perturbation: dict[str, dict[str, float]]) -> float:
    unchanged = by_perturbation["unchanged"]
    return max(
        rates[error] - unchanged[error] for rates in by_perturbation.values() for error in ("rejected", "accepted")
    )


def _robustness(results: Results) -> Iterator[str]:
    systems = {
        system: {name: rates for name, rates in by_perturbation.items() if name != TELEPHONE}
        for system, by_perturbation in _stressed(results).items()
    }
    robust = [system for system in systems if _largest_rise(systems[system]) < _NOT_ROBUST_RISE]
    others = [system for system in systems if system not in robust]
    rise = f"{100 * _NOT_ROBUST_RISE:.0f} points"
    if not others:
        if robust:
            yield f"No perturbation raises an error of {summarise_list(robust, _NAMED_IN_BRIEF)} by {rise} or more."
        return
    affected = f"{len(others)} systems" if len(others) > 1 else others[0]
    finding = f"Mild noise, compression or a change of level raises an error rate of {affected} by {rise} or more."
    if robust:
        finding += f" {summarise_list(robust, _NAMED_IN_BRIEF)} {'holds' if len(robust) == 1 else 'hold'}."
    elif len(systems) > 1:
        worst_eer = {system: max(rates["eer"] for rates in systems[system].values()) for system in systems}
        best = min(worst_eer, key=worst_eer.__getitem__)
        finding += f" {best} holds best, with an EER of {100 * worst_eer[best]:.0f} % at most."
    yield finding
    yield "So expect more errors on audio from another source. To fit a model to your audio, run spoofkit adapt."


def _telephone(results: Results) -> Iterator[str]:
    """A line takes most of the band away, so it is not among the mild perturbations."""
    errors = {
        system: max(changes[TELEPHONE]["rejected"], changes[TELEPHONE]["accepted"])
        for system, changes in _stressed(results).items()
        if TELEPHONE in changes
    }
    if not errors:
        return
    best = min(errors, key=errors.__getitem__)
    if errors[best] >= 0.5:
        yield MinorFinding("No system holds over a telephone line. For calls, train one whose name ends in _telephone.")
    else:
        yield MinorFinding(f"Over a telephone line, {best} holds best: its larger error is {100 * errors[best]:.0f} %.")


def _pooling(results: Results) -> Iterator[str]:
    systems: dict[str, list[str]] = {}
    for system, entry in results["systems"].items():
        if "train_sets" in entry:
            systems.setdefault(describe_counts(entry["train_sets"]), []).append(system)
    for sets, names in systems.items():
        yield f"The training data of {summarise_list(names, _NAMED_AT_MOST)} was pooled from {sets}."


def _one_class(results: Results, name: str) -> str:
    for error, what in (("rejected", "bona fide speech"), ("accepted", "spoofs")):
        rates = {
            system: entry.get("errors", {}).get(name, {}).get(error) for system, entry in results["systems"].items()
        }
        if listed := [f"{system} {percent(rate)}" for system, rate in rates.items() if rate is not None]:
            shares = summarise_list(listed, _NAMED_AT_MOST)
            return f"{name} holds only {what}, so it has no EER. The share that is {error}: {shares}."
    return f"{name} has no labels of both classes, so no metrics. Its scores are in SYSTEM/scores/{name}.txt."


def _caveats(results: Results) -> Iterator[str]:
    corpus = next((facts["corpus"] for facts in results["sets"].values()), "")
    if corpus == "mini":
        yield "The mini corpus is a simulated demonstration. Its figures say nothing about real attacks."
    elif corpus.startswith("asvspoof") and not results["official_protocol"]:
        yield "This is not the complete official protocol, so the figures cannot be compared with published ones."
    for name, facts in results["sets"].items():
        yield from (warning[0].upper() + warning[1:] for warning in facts.get("warnings", ()))
        if facts["missing"]:
            yield f"{name} lacks the audio of {facts['missing']} trials, which were left out."
        if "bonafide" not in facts:
            yield _one_class(results, name)
    if results["sets"].get("eval", {}).get("resampled_by") == "trial":
        yield MinorFinding(
            "Eval has too few known speakers to resample them, so its intervals do not cover new speakers."
        )
    for system, entry in results["systems"].items():
        for name, measured in entry["sets"].items():
            if name != "eval_trimmed":
                yield from (f"{system} on {name}: {warning}" for warning in measured["warnings"])
