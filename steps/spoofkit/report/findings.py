"""The report's conclusion, in words."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from spoofkit.augment.settings import TELEPHONE
from spoofkit.base.errors import list_in_words, summarise_list
from spoofkit.corpora.attack_codes import explain_attack
from spoofkit.corpora.overlap import describe_overlap
from spoofkit.corpora.pooling import POOLED_DEV, describe_counts
from spoofkit.scoring.cue_table import CUES

_NOTABLE_RISE = 0.01
_LARGE_RISE = 0.05
_NOT_ROBUST_RISE = 0.15  # of an error rate under a change
_NAMED_AT_MOST = 6
_NAMED_IN_BRIEF = 2
_USELESS_ERROR = 0.5  # of a system at its threshold
SEEN = "†"
UNKNOWN_MARK = "?"
Results = dict[str, Any]


def percent(rate: float) -> str:
    return f"{100 * rate:.1f} %"


class MinorFinding(str):
    """A finding that the report keeps, but that the end of a run leaves out."""


def findings(results: Results) -> list[str]:
    parts = [_warnings, _decisions, _ranking, _localisation, _weakest_attacks, _groups, _shortcuts, _silence_dependence]
    parts += [_robustness, _telephone, _pooling, _caveats]
    return [finding for part in parts for finding in part(results)]


def metrics_on_set(results: Results, name: str) -> dict[str, dict[str, Any]]:
    return {system: entry["sets"][name] for system, entry in results["systems"].items() if name in entry["sets"]}


def choosing_set(results: Results) -> str:
    return POOLED_DEV if POOLED_DEV in results["sets"] else "dev"


def seen_mark(seen: dict[str, Any] | None) -> str:
    """Return the mark for a system's entry under `seen`. A set that it has not seen, or a dev set, has none."""
    if not seen or not seen["trained_on_corpus"]:
        return ""
    return SEEN if seen["trained_on_corpus"] is True else UNKNOWN_MARK


def seen_note(marks: Iterable[str]) -> str:
    notes = {
        SEEN: f"{SEEN} The system was trained, calibrated or adapted on audio of that set, or on its corpus.",
        UNKNOWN_MARK: f"Unknown, or {UNKNOWN_MARK}, means that we cannot tell whether the system has seen that set.",
    }
    used = set(marks)
    return " ".join(note for mark, note in notes.items() if mark in used)


def _lowest(values: dict[str, float], digits: int) -> list[str]:
    """Return all that tie for the lowest rate, as it is printed in %."""
    printed = {name: round(100 * value, digits) for name, value in values.items()}
    return [name for name in printed if printed[name] == min(printed.values())]


def _outdated_warning(systems: Sequence[str]) -> str:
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
    for name in results["test_sets"]:
        counts = {system: entry["seen"][name]["seen_trials"] for system, entry in results["systems"].items()}
        if name not in results["overlap"] and (listed := [f"{system} ({n})" for system, n in counts.items() if n]):
            yield (
                f"Recordings of {name} were used to train, calibrate or adapt "
                f"{summarise_list(listed, _NAMED_AT_MOST)}, so those figures are too good."
            )
    if results["outdated"]:
        yield _outdated_warning(results["outdated"])


def _decisions(results: Results) -> Iterator[str]:
    """A deployer's figures, which the terminal has as its first table."""
    words = {
        "rejected": "rejects {} of the genuine speech",
        "accepted": "accepts {} of the spoofs",
        "inconclusive": "leaves {} of all inconclusive",
    }
    if not results["judged_as_detect"]:
        return
    for name in results["test_sets"]:
        for system, entry in results["systems"].items():
            *others, last = (words[error].format(percent(rate)) for error, rate in entry["errors"][name].items())
            yield MinorFinding(f"On {name}, {system} {', '.join(others)}, and {last}.")


def _ranking(results: Results) -> Iterator[str]:
    names = [name for name in results["test_sets"] if metrics_on_set(results, name)] or ["dev"]
    for name in filter(lambda name: metrics_on_set(results, name), names):
        is_minor = "eval" in names and name != "eval"
        yield from map(MinorFinding if is_minor else str, _ranking_on(results, name))
    seed_counts = [len(measured["eer_by_seed"]) for measured in metrics_on_set(results, names[0]).values()]
    if len(seed_counts) > 1 and 1 in seed_counts and "dev" in results["sets"]:
        yield "With one seed, a comparison is about these models, and not about the methods."
    yield from _choice_on_dev(results)


def _ranking_on(results: Results, name: str) -> Iterator[str]:
    measured = metrics_on_set(results, name)
    best = [system for system, entry in measured.items() if entry["is_best"]]
    marked = [
        f"{system} {SEEN}" if seen_mark(results["systems"][system]["seen"].get(name)) == SEEN else system
        for system in best
    ]
    eer = percent(measured[best[0]]["eer"])
    low, high = measured[best[0]]["eer_interval"]
    figure = f"{eer} (95 % interval {100 * low:.1f} to {100 * high:.1f})"
    if len(measured) == 1:
        yield f"The EER of {marked[0]} on {name} is {figure}."
        return
    if len(best) > 1:
        finding = f"{list_in_words(marked)} tie for the lowest EER on {name}: {eer}."
    else:
        finding = f"{marked[0]} has the lowest EER on {name}: {figure}."
    others = sorted(measured.keys() - best, key=lambda system: (measured[system]["eer"], system))
    them = "them" if len(best) > 1 else "it"
    if alike := [system for system in others if not measured[system]["differs_from_best"]]:
        finding += f" A paired test cannot tell {them} from {summarise_list(alike, _NAMED_IN_BRIEF)}."
    elif others:
        finding += f" A paired test tells {them} from every other system."
    yield finding


def _choice_on_dev(results: Results) -> Iterator[str]:
    on_eval = metrics_on_set(results, "eval")
    on_dev = metrics_on_set(results, choosing_set(results))
    choices = _lowest({system: on_dev[system]["eer"] for system in on_dev if system in on_eval}, 2)
    if choices and not any(on_eval[system]["is_best"] for system in choices):
        listed = " or ".join(f"{system}, with {percent(on_eval[system]['eer'])} on eval" for system in choices)
        yield MinorFinding(f"Choosing on dev would have given {listed}.")


def _localisation(results: Results) -> Iterator[str]:
    for name in results["test_sets"]:
        measured = {system: entry for system, entry in metrics_on_set(results, name).items() if "range_eer" in entry}
        if measured:
            system = min(measured, key=lambda system: measured[system]["range_eer"])
            eer = percent(measured[system]["range_eer"])
            finding = f"{system} finds the spoofed time of {name} with a range EER of {eer}."
            if seconds := round(measured[system]["localisation"]["unlabelled_seconds"]):
                finding += f" That leaves out {seconds:,} s without a label, which a published figure may count."
            yield finding


def _weakest_attacks(results: Results) -> Iterator[str]:
    """Name, for each set's best system, the attack of which it accepts the most."""
    for name in results["test_sets"]:
        by_system = results["groups"].get(name, {}).get("attack", {})
        if not by_system:
            continue
        measured = metrics_on_set(results, name)
        system = min(by_system, key=lambda system: measured[system]["eer"] if system in measured else 0)
        accepted = {code: group["accepted"] for code, group in by_system[system].items() if "accepted" in group}
        if len(accepted) < 2 or not any(error["rate"] for error in accepted.values()):
            continue
        weakest = _lowest({code: -error["rate"] for code, error in accepted.items()}, 1)
        worst = accepted[weakest[0]]
        if len(weakest) > 1:
            finding = (
                f"{summarise_list(weakest, _NAMED_AT_MOST)}, which tie: it accepts {percent(worst['rate'])} of each"
            )
        else:
            meaning = explain_attack(results["sets"][name]["corpus"], weakest[0])
            finding = f"{weakest[0]} ({meaning})" if meaning else weakest[0]
            finding += f": it accepts {worst['errors']} of {worst['recordings']}"
        is_sure = any(by_system[system][code]["differs"] for code in weakest)
        doubt = "" if is_sure else " That is not significantly more than of the others."
        yield f"On {name}, {system} is weakest against {finding}.{doubt}"


def _groups(results: Results) -> Iterator[str]:
    for name in results["test_sets"]:
        for column in results["by"]:
            by_system = results["groups"].get(name, {}).get(column)
            if by_system is None:
                yield f"{name} has no column {column}, or no labels, so it is not grouped by that."
                continue
            differing = [
                f"{value} for {system}"
                for system, groups in by_system.items()
                for value, figures in groups.items()
                if figures["differs"]
            ]
            if differing:
                yield f"By {column}, these differ from the rest of {name}: {summarise_list(differing, _NAMED_AT_MOST)}."
            else:
                yield f"By {column}, no group of {name} differs significantly from the rest."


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
            yield f"The data has a strong shortcut: {CUES[cue].title} alone gives an EER of {list_in_words(figures)}."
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
    if not systems:
        return
    worst = {system: max(map(_larger_error, by_change.values())) for system, by_change in systems.items()}
    fragile = [system for system in systems if _largest_rise(systems[system]) >= _NOT_ROBUST_RISE]
    rise = f"{100 * _NOT_ROBUST_RISE:.0f} points"
    if not fragile:
        yield f"No perturbation raises an error of {summarise_list(systems, _NAMED_IN_BRIEF)} by {rise} or more."
        return
    affected = f"{len(fragile)} systems" if len(fragile) > 1 else fragile[0]
    finding = f"Mild noise, compression or a change of level raises an error rate of {affected} by {rise} or more."
    if len(systems) > 1 and min(worst.values()) >= _USELESS_ERROR:
        finding += " None holds: under some change, each gets half or more of one class wrong."
    elif len(systems) > 1:
        finding += f" {_holds_best(worst)} at most."
    yield finding
    yield "So expect more errors on audio from another source. To fit a model to your audio, run spoofkit adapt."


def _larger_error(rates: dict[str, float]) -> float:
    return max(rates["rejected"], rates["accepted"])


def _holds_best(errors: dict[str, float]) -> str:
    best = _lowest(errors, 0)
    subject = f"{best[0]} holds best: its" if len(best) == 1 else f"{summarise_list(best)} hold equally well: their"
    return f"{subject} larger error is {100 * errors[best[0]]:.0f} %"


def _telephone(results: Results) -> Iterator[str]:
    """A line takes most of the band away, so it is not among the mild perturbations."""
    stressed = _stressed(results).items()
    errors = {system: _larger_error(changes[TELEPHONE]) for system, changes in stressed if TELEPHONE in changes}
    if errors and min(errors.values()) >= _USELESS_ERROR:
        yield MinorFinding("No system holds over a telephone line. For calls, train one whose name ends in _telephone.")
    elif errors:
        yield MinorFinding(f"Over a telephone line, {_holds_best(errors)}.")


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
    return f"{name} has no labels of both classes, so no metrics. Its scores are below SYSTEM/scores."


def _caveats(results: Results) -> Iterator[str]:
    corpus = next((facts["corpus"] for facts in results["sets"].values()), "")
    if corpus == "mini":
        yield "The mini corpus is a simulated demonstration. Its figures say nothing about real attacks."
    elif corpus.startswith("asvspoof") and "dev" in results["sets"] and not results["official_protocol"]:
        yield "This is not the complete official protocol, so the figures cannot be compared with published ones."
    for name, facts in results["sets"].items():
        yield from (warning[0].upper() + warning[1:] for warning in facts.get("warnings", ()))
        if facts["missing"]:
            yield f"{name} lacks the audio of {facts['missing']} trials, which were left out."
        if "bonafide" not in facts:
            yield _one_class(results, name)
    if by_trial := [name for name in results["test_sets"] if results["sets"][name].get("resampled_by") == "trial"]:
        yield MinorFinding(
            f"In {summarise_list(by_trial)}, too few speakers are known to resample them, so the intervals of the "
            "EER do not cover new speakers."
        )
    for system, entry in results["systems"].items():
        for name, measured in entry["sets"].items():
            if name != "eval_trimmed":
                yield from (f"{system} on {name}: {warning}" for warning in measured["warnings"])
