"""Kaldi's tables, data directories, archives and specifiers. This is the only code that imports kaldiio.

Start at `datadir.DataDir`. The tools of utils/ are in `data_tools`.
"""

__all__: list[str] = []
