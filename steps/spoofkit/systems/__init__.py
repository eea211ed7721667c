"""From a config to a front end and a back end: loading a model directory, and judging audio with it.

`_config` resolves the settings, `_model.load_model` opens a model, and `_detector` is what `spoofkit.load` gives.
"""

__all__: list[str] = []
