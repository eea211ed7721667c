"""The plan of a run, the placing of its jobs and features, and the rehearsal.

`resolve_systems` resolves --systems, and `plan` turns that into the calls of each step. `steps` says what each step
reads and writes, from which `jobs.stamps` tells whether it is stale.
"""

__all__: list[str] = []
