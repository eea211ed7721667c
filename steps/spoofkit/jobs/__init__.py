"""The dispatchers, which run jobs here, through Slurm or through Grid Engine, and the one rule for what is stale.

`dispatcher_program` is the program behind utils/run.py, slurm.py and sge.py. Steps call any dispatcher through
`dispatcher.Dispatcher`, and ask `stamps` what is due. This package needs only the standard library.
"""

__all__: list[str] = []
