"""What the commands, ``der-train`` and trials share about files on disk.

``writing`` writes a result whole or not at all. ``keeping`` sets earlier output aside. ``inputs``
holds a user's fleet and requests, and stores them. The other files of a ``der-train`` run are read
by ``baselines.agents.stored``.
"""
