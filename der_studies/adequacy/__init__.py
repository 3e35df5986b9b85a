"""The adequacy study: what a fleet is worth to a grid whose generators fail at random.

Two words keep one meaning throughout this package:

* A **pass** is one simulated run through the whole demand, with its own random outages. Passes
  are independent, so each is one sample.
* A **year** is a calendar year of the demand. A pass may span part of a year, or many years.

Some released names say "year" for a pass: the argument ``years``, ``Event.year``, and a few keys of
the JSON. ``study`` and ``json_form`` translate them, and nothing else uses them.

A study goes through these modules in turn:

1. ``study`` checks the arguments. ``grid``, ``calendar`` and ``stores`` prepare them.
2. ``findings`` runs the stages, each of which plays passes through ``simulation``:

   * ``risk`` turns the passes into indices such as loss of load, with ``intervals``.
   * ``credits`` finds the fleet's capacity credits at the demand as it is given.
   * ``target`` finds the credit at a reliability ``standard``, by two searches in ``shift``.
   * ``event`` replays the worst shortfall.

3. ``json_form`` writes the findings as JSON, with the ``cautions`` that a reader should know of.
4. ``wording`` shows that JSON as tables.

``windows`` stands apart. It cuts the shortfalls out of passes, as episodes for an env.
"""
