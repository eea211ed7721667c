"""The dispatchers, which run jobs here, through Slurm or through Grid Engine, with only the standard library.

`_dispatch` is the program behind utils/run.py and its kin. Steps call any dispatcher through `_submit.Dispatcher`.
"""

__all__: list[str] = []
