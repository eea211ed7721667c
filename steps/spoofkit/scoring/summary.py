"""The metrics of one score file, for compute_metrics.py."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.text_table import align_row
from spoofkit.corpora.protocols import ASV_KINDS
from spoofkit.scoring.asv import asv_rates_for
from spoofkit.scoring.error_rates import Outcomes
from spoofkit.scoring.error_tables import Groups, group_table
from spoofkit.scoring.evaluation import condition_masks, eer_by_condition, evaluate
from spoofkit.scoring.groups import Grouping, mark_differences
from spoofkit.scoring.iso import iso_rates
from spoofkit.scoring.metric_table import APCER_PERCENTS, METRICS
from spoofkit.scoring.sasv import SasvKey, countermeasure_scores, trial_scores
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.trials import CONDITIONS, Key, is_data_dir, key_in, read_key, scores_in
from spoofkit.sheets.sheets import read_sheet
from spoofkit.sheets.spellings import means_unknown


def summarise(
    path: Path,
    key_path: Path,
    options: TrialOptions,
    negate: bool,
    asv_scores: str,
    threshold: float | None = None,
    by: Sequence[str] = (),
) -> dict[str, Any]:
    sheet = read_sheet(path, options.encoding)
    key_sheet = None if is_data_dir(key_path) else read_sheet(key_path, options.encoding)
    of_trials: dict[str, Any] = {}
    if sasv_key := key_sheet and SasvKey.of(key_sheet, options):
        if by:
            raise SpoofkitError(f"{key_path} is a key of verification trials, which --by cannot group. Leave it out.")
        key = sasv_key.of_utterances()
        if sheet.width > 2:
            verified = sasv_key.aligned(trial_scores(sheet, options, "sasvscore"), path, options.ignore_extra)
            of_trials = {f"n_{kind}_trials": int((sasv_key.kinds == kind).sum()) for kind in ASV_KINDS}
            of_trials["min_adcf"] = sasv_key.min_adcf(-verified if negate else verified)
        by_id = countermeasure_scores(sheet, options) if of_trials else scores_in(sheet, options, False)
        if not (by_id := {name: -score if negate else score for name, score in by_id.items()}):
            return of_trials | {"warnings": []}
    else:
        by_id = scores_in(sheet, options, negate)
        key = key_in(key_sheet, options, by_id, by) if key_sheet else read_key(key_path, options, by=by)
    scores = key.align(by_id, path, options.ignore_extra)
    asv, misfits = asv_rates_for(key, asv_scores, options.encoding) if asv_scores else (None, [])
    result = of_trials | evaluate(scores, key.is_bonafide, asv)
    result |= {"subset": key.subset} if key.subset else {}
    result["warnings"] += [*key.warnings, *misfits]
    lowest, highest = sorted(-score if negate else score for score in (scores.min(), scores.max()))
    if 0.5 <= lowest <= highest <= 1:
        result["warnings"].append(
            "all the scores lie between 0.5 and 1, as the confidence in a decision does. Such a column does not rank "
            "bona fide above spoof, and then no figure holds. Name the column of decisions with --decision-column."
        )
    elif 0 <= lowest <= highest <= 1:
        result["warnings"].append(
            "all the scores lie between 0 and 1, as probabilities do. actDCF and Cllr take them for log-likelihood "
            "ratios, and then mean nothing; the other figures hold. Give log(p / (1 - p))."
        )
    sign = -1 if negate else 1
    applied_threshold = result["eer_threshold"] if threshold is None else sign * threshold
    result |= iso_rates(scores, key.is_bonafide, key.conditions.get("attack", ()), applied_threshold)
    result["threshold"] = sign * applied_threshold
    for name in filter(key.conditions.__contains__, CONDITIONS):
        masks = condition_masks(key.is_bonafide, key.conditions[name])
        result[f"eer_by_{name}"] = eer_by_condition(scores, key.is_bonafide, masks)
    if by:
        result["groups"] = _measure_groups(key, scores, applied_threshold, by)
    return result


def _measure_groups(key: Key, scores: np.ndarray, threshold: float, by: Sequence[str]) -> dict[str, Groups]:
    talkers = zip(key.ids, key.conditions.get("talker", key.ids), strict=True)
    speakers = np.unique([trial if means_unknown(name) else name for trial, name in talkers], return_inverse=True)[1]
    by_column = {}
    for column in by:
        if column not in key.conditions:
            raise SpoofkitError(f"{key.source} has one {column} after its subset is chosen. Give --subset=all.")
        grouping = Grouping(column, key.conditions[column], key.is_bonafide, speakers)
        by_column[column] = grouping.measure(scores[None], Outcomes(scores[None] > threshold))
        mark_differences([by_column[column]])
    return by_column


def as_lines(result: dict[str, Any]) -> Iterator[str]:
    rows = _countermeasure_rows(result) if "eer" in result else []
    if "min_adcf" in result:
        counts = ", ".join(f"{result[f'n_{kind}_trials']} {kind}" for kind in ASV_KINDS)
        rows = [("Verification", counts), ("min a-DCF", f"{result['min_adcf']:.6f}"), *rows]
    yield from (align_row(row, (-17, 0), " ") for row in rows)
    for column, groups in result.get("groups", {}).items():
        table = group_table(f"By {column}, at the threshold {result['threshold']:.6g}", column, {"": groups})
        yield from ("", table.as_text(), textwrap.fill(table.note, 120))


def _countermeasure_rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    subset = f" (subset {result['subset']})" if "subset" in result else ""
    rows = [("Trials", f"{result['n_bonafide']} bona fide, {result['n_spoof']} spoofed{subset}")]
    for name, metric in METRICS.items():
        if name in result:
            title = f"{metric.title} ({metric.year})" if metric.year else metric.title
            rows.append((title, f"{100 * result[name]:.3f} %" if metric.is_rate else f"{result[name]:.6f}"))
    has_attacks = len(result["apcer_by_attack"]) > 1
    worst = ""
    if has_attacks:
        worst = f" (the worst attack, {result['worst_attack']}; pooled, {100 * result['apcer_pooled']:.3f} %)"
    rows.append(("BPCER", f"{100 * result['bpcer']:.3f} % at the threshold {result['threshold']:.6g}"))
    rows.append(("APCER", f"{100 * result['apcer']:.3f} %{worst}"))
    for percent in APCER_PERCENTS:
        rows.append(("BPCER", f"{100 * result[f'bpcer_at_apcer_{percent}']:.3f} % at an APCER of {percent} %"))
    for name, eers in result.items():
        if (name.startswith("eer_by_") and eers) or (name == "apcer_by_attack" and has_attacks):
            rows.append(("{} by {}".format(name.partition("_by_")[0].upper(), name.partition("_by_")[2]), ""))
            rows += [(f"  {condition}", f"{100 * value:.3f} %") for condition, value in eers.items()]
    return rows
