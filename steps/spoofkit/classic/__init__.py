"""Gaussian mixtures, the i-vector extractor and classifiers of vectors, on plain arrays.

`_gmm` and `_ivector` are trained from statistics that add up, so `training` can share the work out among jobs.
"""

__all__: list[str] = []
