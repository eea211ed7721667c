"""Tables as people save them: delimiters, headers, workbooks and the spellings of labels.

`_sheet_files` turns a file into rows of cells, and `_sheets` finds the columns in them.
"""

__all__: list[str] = []
