"""Spectrograms above their attention heatmaps, as in figures 4 and 5 of Lai et al."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from spoofkit.backends._network_backend import NetworkBackend
from spoofkit.base._errors import SpoofkitError
from spoofkit.features._extract import frames_per_second, row_frequencies
from spoofkit.kaldi._datadir import AudioSource
from spoofkit.report._canvas import short
from spoofkit.systems._locating import locate
from spoofkit.systems._model import load_single_model
from spoofkit.systems._store import read_description


def attention_figure(folder: Path, recordings: Sequence[tuple[str, AudioSource]]) -> Figure:
    """One column for each titled recording, of which the network's first window is shown."""
    if not read_description(locate(folder))[0].is_attentive:
        raise SpoofkitError(f"{folder} is not an attentive network, so it has no attention. Name an afn_* system.")
    model = load_single_model(folder)
    assert isinstance(model.backend, NetworkBackend)
    settings = model.front_end.settings
    frequencies = row_frequencies(settings)
    figure = Figure(figsize=(5.6 * len(recordings), 4.2), layout="constrained")
    columns = figure.subplots(2, len(recordings), squeeze=False, sharex="col", sharey=True).T
    for axes, (title, source) in zip(columns, recordings, strict=True):
        features = next(model.front_end.of_audio(source))
        # A short utterance is repeated to fill the input; the repeats are not drawn.
        images = [image[:, : len(features)] for image in model.backend.attention([features])]
        rows, frames = images[0].shape
        band = (0, rows) if frequencies is None else (frequencies[0] / 1000, frequencies[-1] / 1000)
        extent = (0, frames / frames_per_second(settings), *band)
        for axis, image, colours, label in zip(axes, images, ("magma", "viridis"), ("Input", "Attention"), strict=True):
            low, high = np.quantile(image, [0.005, 0.995])
            drawn = axis.imshow(image, colours, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
            figure.colorbar(drawn, ax=axis, label=label, pad=0.01, format="%.2g")
            axis.set_ylabel("Dimension" if frequencies is None else "Frequency (kHz)")
        axes[0].set_title(short(title))
        axes[1].set_xlabel("Time (s)")
    return figure
