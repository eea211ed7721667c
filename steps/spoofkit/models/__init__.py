"""From a config to a front end and a back end: loading a model directory, and scoring audio with it.

`config` resolves the settings, `model.load_model` opens a model, and `detector` is what `spoofkit.load` gives.
"""

__all__: list[str] = []
