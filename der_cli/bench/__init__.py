"""``der-bench``. ``app`` lists the subcommands, and each has a module of its name.

A subcommand writes ``--out`` before it prints its results, so the files don't depend on the reader.
"""
