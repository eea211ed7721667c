"""The plan of a run, the placing of its jobs and features, and the rehearsal.

`_listing` resolves --systems, `_plan` turns that into the rows of each step, and `_steps` says what each step reads
and writes, from which `jobs._stamps` tells whether it is stale.
"""

__all__: list[str] = []
