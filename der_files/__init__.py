"""Reading fleets, generators, demand and supply from files as people save them.

The modules ``fleet``, ``generators``, ``requests`` and ``supply`` each read one kind of file. They
share these parts, of which each uses only those that are listed after it:

- ``series/`` turns a table into values in kW at even steps of time.
- ``roles/`` decides what each column means, and which unit it is in.
- ``where`` keeps the rows that the user asked for.
- ``times/`` reads dates, times of day and time zones.
- ``tables/`` turns a file into headings over columns of cells, and parses numbers.
- ``amounts`` reads the units and the amounts that options give.

Two modules read nothing. ``matching`` pairs a supply with the demand, and ``series_file`` writes a
series in a form that reads back with no options.

If a file can be read in two ways and the difference matters, a reader raises a ``ValueError`` that
names the file, the row, the column and the option that settles it. If one reading is likely but not
certain, the reader takes that reading and warns.

Messages name an option by its command-line flag, such as ``--power-column``. In Python, the same
option is the keyword argument ``power_column``.
"""
