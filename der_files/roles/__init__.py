"""Deciding what each column of a table means.

A *role* is one meaning that a column can have, such as a device's rating or a generator's mean time
to repair. A table's columns get their roles in these steps:

1. **Open the table** (``choice.open_table``). The kind of file (``kinds``) says which roles there
   are (``definitions``). The rows that ``--where`` rejects are dropped.
2. **Take the user's word** (``choice.Choice``). A column that an option names has that role, and
   ``none`` turns a role off. Such a role is *stated*, and no later step picks a column for it.
3. **Search the headings** for the other roles (``Choice.search``), with the tests of wording in
   ``vocabulary``. A column that has a role is no candidate for a later one, so the order of the
   searches matters. The ``choose`` function of ``devices``, ``generating_units`` or ``intervals``
   sets that order. It also says which roles the file must have, and which combinations of columns
   are ambiguous.
4. **Settle** (``Choice.settle``). Each chosen column's numbers are parsed, and its unit is decided
   (``units``). A column that the user didn't name, and whose heading doesn't give both its role and
   its unit, is *unsure*. An unused column that could take its place is a *rival* (``rivals``).
5. **Read the values** (``columns.Columns``). They are checked and converted to kW, kWh, hours or
   fractions. For a series, ``intervals.in_one_unit`` and ``series/`` do that.
6. **Look at the columns that are left.** One may name the rows (``row_labels``). Others may say
   something that the model would ignore, such as that a device is offline (``ignored``).

The user hears of a problem in one of three ways:

- A *question* (``Choice.ask``) is something that only the user can decide, such as which of two
  columns is the rating. Steps 2 to 4 collect their questions, and ``settle`` raises them all in one
  ``ValueError``, so that the user can answer them all before the next try.
- A *warning* (``Table.warnings``) goes with a reading that is likely but not certain, as when an
  unsure column has a rival.
- A *note* (``Table.note``) says what was understood. The reader passes its notes to ``explain``.

To recognise another heading, add its word in ``vocabulary``. To add a role, define it in
``definitions``, search for it in its file's ``choose``, and give the reader an argument that names
its column.

Throughout, a column is an index into ``Table.headings``, from 0. Users count columns from 1.
"""
