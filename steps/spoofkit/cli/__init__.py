"""The `spoofkit` command.

Start at `main`. `recipe_folder` lays out and updates the folders of `spoofkit init`.
"""

__all__: list[str] = []
