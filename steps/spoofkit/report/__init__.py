"""The tables, the plots and the HTML page of an experiment.

Start at `report`. It gathers every figure in `results`, from which the other modules word and draw.
"""

__all__: list[str] = []
