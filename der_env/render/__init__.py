"""Showing things: an episode as text or as a picture, and estimates as a table.

``renderer`` is what an env calls. It passes a ``snapshot`` of the episode to ``text`` or to
``picture``. ``table`` and ``style`` give the scores and the studies one look, for their tables and
for their figures.
"""
