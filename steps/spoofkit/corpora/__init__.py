"""A corpus as it was downloaded, or a user's own folder, to data directories.

Start at `_prepare`. Each kind of corpus is one module, which returns the sets that `_corpus` describes.
"""

__all__: list[str] = []
