"""Everything that writes a model directory: training, fusing and importing.

`classic_job` and `network_job` train, and `saving` writes what they give.
"""

__all__: list[str] = []
