"""From a file to a table: headings over columns of cells.

``layout.read_table`` is the way in. A file passes through these stages:

1. ``source`` opens and unpacks the file, and has ``text`` or ``workbook`` parse it into a grid,
   which holds every cell as it was written.
2. ``header`` finds the grid's row of headings, and ``body`` finds which rows under it are data.
   Both judge rows with the tests in ``rows``.
3. The result is a ``table.Table``, whose errors name the file, the row and the column.

``numbers`` then reads a column's cells as numbers. What a column means is decided in ``roles``.
"""
