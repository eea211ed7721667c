"""A corpus as it was downloaded, or a user's own folder, to data directories.

Start at `prepare`. `custom` reads any folder or table, and most named corpora are only options for it. The
challenges have a module each, which returns the sets that `corpus` describes.
"""

__all__: list[str] = []
