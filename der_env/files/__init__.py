"""Reading fleets and requests from files as people save them.

Where a file can be read two ways and it matters, these modules raise a ``ValueError`` that names
the file, the row, the column and the option that settles it. Where they are only unsure of a
column, they warn.
"""
