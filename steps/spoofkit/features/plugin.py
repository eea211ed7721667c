"""A front end in a user's own file."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import find_subclass, instantiate, load_module, plugin_errors, source_location

if TYPE_CHECKING:
    from spoofkit.features.settings import FeatureSettings


class FeatureExtractor:
    """The base of a user's own front end. docs/own_method.md has an example.

    A subclass defines `extract`, and declares any options of its own as class attributes, with `option`. A
    constructor, if it has one, takes no arguments.
    """

    settings: "FeatureSettings"  # the options that every front end takes

    def extract(self, samples: np.ndarray, rate: int) -> ArrayLike:
        """From mono float32 samples to frames × dimensions."""
        raise NotImplementedError


def load_front_end_plugin(settings: "FeatureSettings") -> Callable[[np.ndarray], np.ndarray]:
    """Return the user's function from samples, (samples,), to checked features, (frames, feat_dim)."""
    kind = find_subclass(load_module(settings.feature_type, ""), FeatureExtractor, "extract")
    options = json.loads(settings.front_end_options or "{}")
    return _CheckedExtractor(instantiate(kind, options, settings=settings), settings.sample_frequency)


class _CheckedExtractor:
    def __init__(self, extractor: FeatureExtractor, rate: int) -> None:
        self._extract = extractor.extract
        self._rate = rate
        self._feat_dim = 0  # until the first call

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        place = source_location(self._extract)
        with plugin_errors(place):
            matrix = np.asarray(self._extract(np.array(samples, np.float32), self._rate))
        fault = ""
        if matrix.dtype.kind not in "fiub" or matrix.ndim != 2 or not matrix.size:
            fault = (
                f"an array of {matrix.dtype} with the shape {matrix.shape}. Give real numbers, as frames × dimensions"
            )
        elif not (np.abs(matrix) <= np.finfo(np.float32).max).all():
            fault = "numbers that are not finite. Add a small floor before a logarithm or a division"
        elif self._feat_dim not in (0, matrix.shape[1]):
            fault = f"{matrix.shape[1]} dimensions, and before that {self._feat_dim}. Give the frames as rows"
        if fault:
            raise SpoofkitError(f"{place}: for {len(samples)} samples, extract gave {fault}.")
        self._feat_dim = matrix.shape[1]
        return matrix.astype(np.float32)
