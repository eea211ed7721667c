"""The metrics of one file of frames' scores, for compute_metrics.py --frame-shift."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.text_table import align_row
from spoofkit.scoring.frame_files import TimeKey, read_frame_scores
from spoofkit.scoring.metric_table import FRAME_METRICS
from spoofkit.scoring.settings import TrialOptions


def summarise_frames(path: Path, key_path: Path, options: TrialOptions, negate: bool, shift: float) -> dict[str, Any]:
    for name in ("decision_column", "id_column", "key_id_column", "subset", "labels", "label_column"):
        if getattr(options, name):
            raise SpoofkitError(f"--{name.replace('_', '-')} is for the scores of whole utterances. Leave it out.")
    key = TimeKey.read(key_path, options.encoding)
    names, trials = key.match(read_frame_scores(path, options, negate), shift, path, options.ignore_extra)
    resamples = trials.resamples([key.speakers.get(name, name) for name in names])
    result: dict[str, Any] = {"n_utterances": len(names), **trials.describe()}
    for metric, (eer, resampled) in trials.measure(resamples).items():
        result |= {metric: eer, f"{metric}_interval": list(resamples.interval(resampled))}
    result["resampled_by"] = "speaker" if resamples.by_speaker else "utterance"
    is_reversed = result["range_eer_interval"][0] > 0.5
    reversal = "the range EER is over 50 %, so the scores may point the other way. Check --higher-is-spoof."
    return result | {"warnings": [reversal] if is_reversed else []}


def frame_lines(result: dict[str, Any]) -> Iterator[str]:
    time = f"{result['bonafide_seconds']:.1f} s bona fide, {result['spoof_seconds']:.1f} s spoofed"
    rows = [("Utterances", str(result["n_utterances"])), ("Time", time)]
    for metric in filter(result.__contains__, FRAME_METRICS):
        low, high = result[f"{metric}_interval"]
        rows.append((FRAME_METRICS[metric], f"{100 * result[metric]:.3f} % [{100 * low:.1f}, {100 * high:.1f}]"))
    yield from (align_row(row, (-22, 0), " ") for row in rows)
    yield f"The 95 % intervals are resampled by {result['resampled_by']}."
    if result["unlabelled_seconds"] >= 0.05:
        yield f"{result['unlabelled_seconds']:.1f} s without a label are left out; a published figure may count them."
