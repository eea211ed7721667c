"""The part of the report on where spoofs were found: its figures, its table and its picture."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from spoofkit.audio.spans import gaps_between
from spoofkit.kaldi.time_labels import cut_stretches
from spoofkit.report.inputs import ScoredModel, TestSet
from spoofkit.report.render.plot_style import BLACK, LINES, VERMILION, legend_on_top, make_panels, shorten
from spoofkit.scoring.comparison import SeededEer, interval
from spoofkit.scoring.frame_files import read_frame_scores
from spoofkit.sheets.labels import bare_id

_MOST_DRAWN_SYSTEMS = 4
_SHADES = {"spoofed": (VERMILION, 0.25), "no label": ("grey", 0.2)}


def has_frames(model: ScoredModel, test_set: TestSet) -> bool:
    has_file = model.metadata.frame_shift and model.frame_file(test_set.name).is_file()
    return bool(has_file and test_set.time_key)


def measure_localisation(models: list[ScoredModel], test_set: TestSet, system: str) -> dict[str, Any]:
    """Return a system's range and segment EERs on one set, as means over its seeds, if it has frames' scores."""
    if not all(has_frames(model, test_set) for model in models):
        return {}
    key = test_set.time_key
    assert key
    by_seed = []
    for model in models:
        path = model.frame_file(test_set.name)
        names, trials = key.match(read_frame_scores(path), model.metadata.frame_shift or 0.0, path)
        resamples = trials.resamples([key.speakers[name] for name in names])
        by_seed.append(trials.measure(resamples))
    result: dict[str, Any] = {"localisation": trials.describe()}
    result["localisation"]["resampled_by"] = "speaker" if resamples.by_speaker else "utterance"
    for metric in by_seed[0]:
        eers, resampled = zip(*(seed[metric] for seed in by_seed), strict=True)
        seeded = SeededEer(list(eers), np.array(resampled), system, [model.seed for model in models])
        result |= {metric: seeded.mean, f"{metric}_interval": list(interval(resamples, seeded))}
    return result


def _examples(model: ScoredModel, test_set: TestSet) -> Iterator[tuple[str, str]]:
    """Yield typical utterances and the worst of each class, by the model's scores, each with a title."""
    key = test_set.labelled
    order = np.argsort(model.scores(test_set), kind="stable")
    spoofs, bonafide = ([key.ids[trial] for trial in order if key.is_bonafide[trial] == side] for side in (False, True))
    for share, words in ((0.25, "A clear spoof"), (0.5, "The median spoof"), (0.75, "A hard spoof")):
        yield spoofs[int(share * len(spoofs))], words
    yield spoofs[-1], "The hardest spoof"
    yield bonafide[len(bonafide) // 2], "The median bona fide"
    yield bonafide[0], "The hardest bona fide"


def plot_frames(models: Mapping[str, ScoredModel], test_set: TestSet) -> Figure:
    """Draw a few utterances with their labels, and each system's scores less its threshold for frames."""
    drawn = dict(list(models.items())[:_MOST_DRAWN_SYSTEMS])
    examples = dict(_examples(next(iter(drawn.values())), test_set))
    figure, panels = make_panels(len(examples), 2, 4.4, 1.8)
    handles: dict[str, Any] = {}
    seconds = dict.fromkeys(examples, 0.0)
    for (system, model), style in zip(drawn.items(), LINES, strict=False):
        scores = {bare_id(name): frames for name, frames in read_frame_scores(model.frame_file(test_set.name)).items()}
        calibration = model.directory.frame_calibration
        for name, panel in zip(examples, panels, strict=True):
            edges = np.arange(len(scores[name]) + 1) * (model.metadata.frame_shift or 0.0)
            margins = scores[name] - (calibration.threshold if calibration else 0.0)
            handles[shorten(system)] = panel.stairs(margins, edges, baseline=None, **style)
            seconds[name] = max(seconds[name], edges[-1])

    assert test_set.time_key
    for (name, words), panel in zip(examples.items(), panels, strict=True):
        stretches = cut_stretches(test_set.time_key.labels.recordings[name].stretches, 0, seconds[name])
        gaps = gaps_between([stretch[:2] for stretch in stretches], (0.0, seconds[name]))
        spans = {"spoofed": [stretch[:2] for stretch in stretches if not stretch.is_bonafide]}
        spans["no label"] = [(start, end) for start, end in gaps if end - start > 0.03]
        for kind, (colour, alpha) in _SHADES.items():
            for start, end in spans[kind]:
                panel.axvspan(start, end, color=colour, alpha=alpha, linewidth=0)
                handles[kind] = Patch(color=colour, alpha=alpha, linewidth=0)
        panel.axhline(0, color=BLACK, linewidth=0.5, linestyle=":")
        panel.set(title=f"{words}\n{shorten(name)}", xlim=(0, seconds[name]), xlabel="Seconds", ylabel="Score")
        if panel is not panels[0]:
            panel.sharey(panels[0])
    panels[0].autoscale(axis="y")
    legend_on_top(figure, list(handles.values()), list(handles))
    return figure
