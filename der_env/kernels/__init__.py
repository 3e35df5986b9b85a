"""The fast engine: the physics of a fleet, as Numba kernels that work on a whole batch of envs.

``der_env/dynamics.py`` has the same physics as plain code, so read that first. The engine's
physics differs in one way, which is that it forgives rounding (``rounding.py``).
docs/model.md has the mathematics, and docs/gradients.md describes its derivative.

``state.py`` explains the arrays that hold the episodes. ``episodes.batch.Batch`` owns them, and the
kernels change them in place.

The shift
---------
An action says which devices should work hardest, but the fleet must deliver exactly the request.
So a step adds one number, **the shift**, to every device's action, and clips each sum between zero
and the device's *cap*, which is the most that the device can hold for the whole step. The total
output rises with the shift, and the main work of a step is to find the shift at which that total
equals the request. The engine's units for these are not those of the docs; see ``dispatch.py``.

How a step flows
----------------
``actions.py`` checks the actions. Then ``batch.advance`` takes each env through three stages:

1. ``dispatch.prepare`` works out the caps, the most power that the fleet can hold, and a first
   guess at the shift. ``dispatch.improve`` refines the guess.
2. ``step.finish_step`` decides whether the request is met, and writes the reward and any ending in
   the ledger. ``dispatch.settle`` finds the exact shift, and ``dispatch.discharge`` or
   ``dispatch.charge`` moves the energy. Where devices may charge each other, ``crossing.cross``
   does both. ``balance.py`` has the two searches: for the shift, and for the moment of a failure.
3. ``observe.observe_one`` lets devices leave, looks up the next request, and writes the
   observation.

A reset draws the episode with the kernels in ``sampling/``, and starts it with ``batch.begin``.
After a reset or a step, ``recording.py`` keeps what rendering needs. On the ladder,
``difficulties.py`` changes the reward and the observation.

The other files are no part of an env's step. ``adjoint.py`` is the step's derivative, and
``rules.py`` has the analytic agents' dispatch rules. ``curve.py`` and ``outlook.py`` find the best
possible result from the capability curve, at the start and in the middle of an episode.
The kernels of ``der_studies`` call these to step their own fleets.

Writing a kernel
----------------
- Loops over devices use **lanes**: eight float64 values, one for each device of a *block*, on
  which arithmetic works as on a single number. ``machine/lanes.py`` has an example.
- A kernel can't allocate. Its caller passes in the arrays for results and for working space.
- A kernel trusts its input, and checks no index. Values are checked once, when they are made.
- Put physics that only some tasks have behind a ``state.Switch``, so that the others needn't wait
  for it to compile.
- The compiler may reorder arithmetic on plain numbers, so an edit that looks neutral can change
  the last bit of a seeded result.
- Units are kW, kWh and hours. ``dt`` is the length of a step in hours, as in docs/model.md.
"""
