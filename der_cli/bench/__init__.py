"""``der-bench``. ``app`` lists the subcommands, and each has a module of its name."""
