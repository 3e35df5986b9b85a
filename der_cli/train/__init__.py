"""``der-train``. ``app`` has the subcommands, and ``config`` merges flags with a TOML file."""
