"""Kaldi's tables, data directories, archives and specifiers. This is the only code that imports kaldiio.

Start at `_datadir.DataDir`. The tools of utils/ are in `_data_tools`.
"""

__all__: list[str] = []
