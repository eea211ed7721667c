"""Noise, rooms, codecs and simulated replay: one set of changes for training, for stored copies and the stress test.

Each is an `Augmentation`, as a user's own is, which declares its options with `option`. `transforms` has the single
changes, `chains` puts them together, and `offline` writes data directories of changed audio.
"""

import typing as _typing

from spoofkit.base.lazy_import import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from spoofkit.augment.augmentation import Augmentation
    from spoofkit.base.options import option

__all__ = ["Augmentation", "option"]
__getattr__, __dir__ = _lazy_exports(__name__, "spoofkit.base.options", "spoofkit.augment.augmentation")
