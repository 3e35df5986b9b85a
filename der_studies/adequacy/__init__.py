"""The adequacy study: what a fleet is worth to a grid whose generators fail at random.

Two words keep one meaning throughout this package:

* A **pass** is one simulated run through the whole demand, with its own random outages. Passes
  are independent, so each is one sample.
* A **year** is a calendar year of the demand. A pass may span part of a year, or many years.

Some released names say "year" for a pass: the argument ``years``, ``Event.year``, and a few keys of
the JSON. Those keys are given as ``field(name=...)``, so the code that reads a figure says "pass".

A study goes through these modules in turn:

1. ``study`` checks the arguments, and ``grid`` and ``calendar`` prepare them.
2. ``study`` then runs the stages. Each plays passes through ``simulation``, which shows its
   ``progress``, and each declares the figures that it finds:

   * ``risk`` turns the passes into indices such as loss of load, with ``intervals``.
   * ``credits`` finds the fleet's capacity credits at the demand as it is given.
   * ``target`` finds the credit at a reliability ``standard``, by two searches in ``shift``.
   * ``event`` replays the worst shortfall.

3. ``summary`` holds all those figures, with the ``cautions`` that a reader should know of.
4. ``wording`` shows the summary as tables, and ``plots`` draws the report's figures.

``windows`` stands apart. It cuts the shortfalls out of passes, as episodes for an env.
"""
