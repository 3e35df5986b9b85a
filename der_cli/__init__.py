"""The commands ``der-bench`` and ``der-train``: flags in, and text out. Nothing here is public.

``bench/`` and ``train/`` are the two programs. They share ``files/``, which turns flags into calls
of the readers, and ``shell``, which talks to the terminal. No other package imports this one.

pandas, SciPy, Matplotlib and torch are slow to import. Modules that need them are imported inside
the functions that use them, so that ``--help`` and refusals come at once.
"""
