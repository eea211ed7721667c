"""The base of every change to audio, ours or a user's own, and chains of them."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from spoofkit.audio.reader import MIN_SECONDS
from spoofkit.augment.simulation import rms
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import find_subclass, instantiate, load_module, plugin_errors, source_location


class Augmentation:
    """The base of every augmentation, ours or a user's own. docs/tutorial_ablation.md has an example.

    A subclass defines `apply`, and declares any options as class attributes, with `option`.
    """

    __all__ = ("apply",)  # the rest is for our own code

    _sets_level = False  # otherwise a chain restores the level, so that it cannot show what was done

    def __init__(self) -> None:
        pass

    def apply(self, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Return the changed samples, (samples,), of any length. Draw only from `rng`, which the seed sets."""
        raise NotImplementedError

    def apply_in_chain(self, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        """Return what `apply` does, as float32 and at the level of the input, unless the level is what it changes."""
        changed = self.apply(samples, rate, rng)
        gain = 1.0 if self._sets_level else rms(samples) / rms(changed)
        return changed if changed is samples else (changed * gain).astype(np.float32)


class Chain(Augmentation):
    """Changes in turn, each with its chance. If none is made, the samples themselves are returned."""

    _sets_level = True

    def __init__(self, *steps: tuple[float, Augmentation]) -> None:
        self._steps = [(chance, augmentation) for chance, augmentation in steps if chance > 0]

    def apply(self, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        for chance, augmentation in self._steps:
            if chance >= 1 or rng.random() < chance:
                samples = augmentation.apply_in_chain(samples, rate, rng)
        return samples


@cache
def _load(path: str, options: tuple[tuple[str, Any], ...]) -> Augmentation:
    """Each loader process runs the file for itself, since a class of it cannot be pickled."""
    return instantiate(find_subclass(load_module(path, ""), Augmentation, "apply"), dict(options))


@dataclass
class Plugin(Augmentation):
    """The augmentation in a user's file, whose result is checked."""

    path: str
    options: tuple[tuple[str, Any], ...]
    _sets_level = True

    def apply(self, samples: np.ndarray, rate: int, rng: np.random.Generator) -> np.ndarray:
        augmentation = _load(self.path, self.options)
        place = source_location(augmentation.apply)
        with plugin_errors(place):
            result = augmentation.apply(samples.copy(), rate, rng)
            changed = np.asarray(result if result is not None else (), np.float32)
        if changed.ndim != 1 or len(changed) < MIN_SECONDS * rate or not np.isfinite(changed).all():
            given = "nothing" if result is None else f"the shape {changed.shape}, or numbers that are not finite"
            raise SpoofkitError(
                f"{place}: apply must return at least {MIN_SECONDS} s of samples, as (samples,), "
                f"but gave {given}. Fix your file."
            )
        return changed
