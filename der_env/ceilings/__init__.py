"""The best that a fleet can do with a trace of requests, found without playing an agent.

``capability`` gives it exactly where devices neither leave nor charge. Elsewhere ``foresight``
finds it with the linear program in ``foresight_program``, which ``linear_program`` writes down and
``solver`` solves. ``episodes.ceilings`` chooses between the two for an env's episode.
"""
