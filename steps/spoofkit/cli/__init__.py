"""The `spoofkit` command: init, detect and adapt.

Start at `_main`. `_recipe_folder` lays out and updates the folders of `spoofkit init`.
"""

__all__: list[str] = []
