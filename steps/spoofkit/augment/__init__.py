"""Noise, rooms, codecs and simulated replay: one set of changes for training, for stored copies and the stress test.

`_effects` has the single changes, and `_copies` writes data directories of changed audio.
"""

__all__: list[str] = []
