"""Scoring agents against the ceiling, all on the same episodes.

``evaluation`` turns what a user gives into players (see ``baselines.playing``). ``episodes`` plays
them and finds the ceilings, which ``ceiling_cache`` keeps. ``scores`` makes scores of the returns,
with intervals from ``bootstrap``, and ``tables`` shows them. ``suite`` does all that for each named
scenario.
"""
