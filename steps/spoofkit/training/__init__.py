"""Everything that writes a model directory: training, fusing, adapting and importing.

`_classic_job` and `_network_job` train, and `_saving` writes what they give.
"""

__all__: list[str] = []
