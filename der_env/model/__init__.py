"""The plain values that the rest of the project works with. Each is checked once, when made.

- ``fleet``, ``requests`` and ``generators`` are what users supply. ``plain`` is their JSON form.
- ``tasks``, ``presets``, ``arguments``, ``difficulties`` and ``layout`` say what an env id is, what
  arguments it takes, and what its observation holds.
- ``frames`` and ``traces`` accept pandas objects as those values. For that they need ``headings``
  to read the unit in a Series' name, and ``zones`` and ``skips`` to read its times. The readers in
  ``der_files`` use the same three.
- Every package uses the rest: ``checks`` on arguments, an ``estimate`` with its interval,
  ``labels`` for output, a ``notice`` of long work, missing ``extras``, and the ``version``.
"""
