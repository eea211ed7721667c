"""From a config to a front end and a back end: training a system, and saving, loading and scoring its model directory.

`_plan` resolves what run.sh is asked for, the `_*_system` modules train and score each kind of back end, and
`_model.load_model` opens a model. `_detector` is what `spoofkit.load` gives.
"""

__all__: list[str] = []
