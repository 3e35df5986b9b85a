"""``der-train``.

``app`` has the subcommands, ``config`` reads their flags and any TOML file, and ``progress`` shows
the runs that are training.
"""
