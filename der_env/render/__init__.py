"""Showing things: an episode as text or as a picture, and estimates as a table.

``renderer`` is what an env calls. It passes a ``snapshot`` of the episode to ``text`` or to
``picture``. ``table`` stands apart, and serves the scores and the adequacy studies.
"""
