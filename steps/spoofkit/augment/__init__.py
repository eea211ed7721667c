"""Noise, rooms, codecs and simulated replay: one set of changes for training, for stored copies and the stress test.

`transforms` has the single changes, and `offline` writes data directories of changed audio.
"""

__all__: list[str] = []
