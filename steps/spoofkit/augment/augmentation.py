"""A user's own augmentation."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from spoofkit.audio.reader import MIN_SECONDS
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import find_subclass, instantiate, load_module, plugin_errors, source_location


class Augmentation:
    """The base of a user's own augmentation. docs/tutorial_ablation.md has an example.

    A subclass defines `apply`, and declares any options as class attributes, with `option`.
    """

    def __init__(self) -> None:
        pass

    def apply(self, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Return the changed samples, (samples,), of any length. Draw only from `rng`, which the seed sets."""
        raise NotImplementedError


@cache
def _load(path: str, options: tuple[tuple[str, Any], ...]) -> Augmentation:
    """Each loader process runs the file for itself, since a class of it cannot be pickled."""
    return instantiate(find_subclass(load_module(path, ""), Augmentation, "apply"), dict(options))


def apply_own_augmentation(
    path: str, options: Mapping[str, Any], samples: np.ndarray, rate: int, rng: np.random.Generator
) -> np.ndarray:
    augmentation = _load(path, tuple(options.items()))
    place = source_location(augmentation.apply)
    with plugin_errors(place):
        result = augmentation.apply(samples.copy(), rate, rng)
        changed = np.asarray(result if result is not None else (), np.float32)
    if changed.ndim != 1 or len(changed) < MIN_SECONDS * rate or not np.isfinite(changed).all():
        given = "nothing" if result is None else f"the shape {changed.shape}, or numbers that are not finite"
        raise SpoofkitError(
            f"{place}: apply must return at least {MIN_SECONDS} s of samples, as (samples,), but gave {given}. "
            "Fix your file."
        )
    return changed
