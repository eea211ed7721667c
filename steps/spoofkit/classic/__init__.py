"""Gaussian mixtures, the i-vector extractor and classifiers of vectors, on plain arrays.

`gmm` and `ivector` are trained from statistics that add up, so `training` can share the work out among jobs.
"""

__all__: list[str] = []
