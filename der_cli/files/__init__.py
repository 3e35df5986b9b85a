"""From a command's flags to the contents of its input files.

``options`` declares the flags, ``sharing`` decides which file each flag is for, and ``inputs``
calls the readers.
"""
