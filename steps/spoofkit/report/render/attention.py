"""Spectrograms and their attention heatmaps."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from spoofkit.base.errors import SpoofkitError
from spoofkit.features.extract import dimension_frequencies, frames_per_second
from spoofkit.features.settings import FeatureSettings
from spoofkit.kaldi.datadir import AudioSource
from spoofkit.models.model import load_single_model
from spoofkit.pretrained.names import locate
from spoofkit.report.render.plot_style import shorten


def draw_map(axis: Axes, image: np.ndarray, settings: FeatureSettings, colours: str = "magma", label: str = "") -> None:
    """Draw an image, (feat_dim, frames), on the axes of that front end."""
    rows, frames = image.shape
    frequencies = dimension_frequencies(settings)
    bottom, top = (0, rows) if frequencies is None else (frequencies[0] / 1000, frequencies[-1] / 1000)
    extent = (0, frames / frames_per_second(settings), bottom, top)
    low, high = np.quantile(image, [0.005, 0.995])
    drawn = axis.imshow(image, colours, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
    axis.figure.colorbar(drawn, ax=axis, label=label, pad=0.01, format="%.3g")
    axis.set_ylabel("Dimension" if frequencies is None else "Frequency (kHz)")


def attention_figure(
    folders: Mapping[str, Path], recordings: Sequence[tuple[str, AudioSource]], across: bool = False
) -> Figure:
    """For each titled recording, the first window as the first network takes it, and then each network's heatmap.
    They stand in a column, or with `across` in a row."""
    from spoofkit.backends.network import NetworkBackend  # needs torch

    maps = 1 + len(folders)
    count = len(recordings)
    size = (3.3 * maps, 2.3 * count) if across else (5.6 * count, 2.1 * maps)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(*((count, maps) if across else (maps, count)), squeeze=False)
    for place, (label, folder) in enumerate(folders.items(), 1):
        if not locate(folder).config.has_attention_map:
            raise SpoofkitError(f"{folder} is not an attentive network, so it has no attention. Name an afn_* system.")
        model = load_single_model(locate(folder))
        if not isinstance(model.backend, NetworkBackend):
            raise SpoofkitError(f"{folder} is exported, and its graph gives no attention. Name the original.")
        for axes, (title, source) in zip(grid if across else grid.T, recordings, strict=True):
            features = next(model.front_end.extract_source(source))
            # A short utterance is repeated to fill the input; the repeats are not drawn.
            spectrum, heatmap = (image[:, : len(features)] for image in model.backend.attention([features]))
            if place == 1:
                draw_map(axes[0], spectrum, model.front_end.settings)
            draw_map(axes[place], heatmap, model.front_end.settings, "viridis")
            axes[0].set_title(shorten(title))
            axes[place].set_title(shorten(label))
    for axis in grid[-1]:
        axis.set_xlabel("Time (s)")
    for axis in grid[:, 1:].flat:
        axis.set_ylabel("")
    return figure
