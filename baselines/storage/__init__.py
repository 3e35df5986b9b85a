"""What the commands, ``der-train`` and trials share about files on disk.

``writing`` writes a result whole or not at all. ``inputs`` holds a user's fleet and requests, and
``saved_inputs`` stores them. ``runs`` reads the parts of a ``der-train`` run that a comparison
needs, without the ``train`` package.
"""
