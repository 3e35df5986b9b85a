"""The ``der-bench`` command, and what it shares with ``der-train``.

``bench`` lists the subcommands, and each has a module of its name. Their input files go through
three modules: ``options`` declares the flags, ``sharing`` decides which file each flag is for, and
``inputs`` calls the readers. ``output`` writes results, and ``shell`` talks to the terminal.

pandas, SciPy and Matplotlib are slow to import. Modules that need them are imported inside the
functions that use them, so that ``--help`` and refusals come at once.
"""
