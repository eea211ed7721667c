"""Tables as people save them: delimiters, headers, workbooks and the spellings of labels.

`sheet_files` turns a file into rows of cells, and `sheets` finds the columns in them.
"""

__all__: list[str] = []
