"""``der-bench``: a file for each command, and what they share with ``der-train``."""
