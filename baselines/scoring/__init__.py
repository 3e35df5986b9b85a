"""Scoring agents against the ceiling, all on the same episodes.

``evaluation`` has ``evaluate``, which goes through these in turn:

1. ``given`` turns a user's agents and env into players (see ``baselines.playing``).
2. ``episodes`` plays them and finds the ceilings, which ``ceiling_cache`` keeps. As they play,
   ``risks`` collects their energy at risk.
3. ``scores`` makes scores of the returns, with intervals from ``bootstrap``. ``tables`` shows them.

``suite`` does all that for each named scenario. ``episode_frame`` and ``losses`` look inside the
episodes, step by step. ``witness`` finds the moment at which an agent is most exposed, and
``witness_plot`` draws it.
"""
