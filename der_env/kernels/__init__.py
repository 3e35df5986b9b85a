"""The physics of a fleet, as Numba kernels that work on a whole batch of envs.

docs/model.md has the mathematics, and docs/gradients.md describes its derivative.

The state
---------
``episodes.batch.Batch`` owns a few float64 arrays, and the kernels change them in place.
``machine/state.py`` explains each row and entry. The kernels import it as ``at``, so that an index
reads as ``ledger[env, at.STEP]``.

- ``devices[env, row, device]`` has each device's rating, time-to-go and so on. One env's part is
  called ``rows``.
- ``ledger[env, entry]``, **the ledger**, has every quantity of which an env has only one, such as
  its step number, its coming request and its last reward. One env's part is called ``entries``.
- ``trace`` has the requests of all the envs, and ``constants`` the numbers that they share.

The shift
---------
An action says which devices should work hardest, but the fleet must deliver exactly the request.
So a step adds one number, **the shift**, to every device's action, and clips each sum between zero
and the device's *cap*, which is the most that the device can hold for the whole step. The total
output rises with the shift, and the main work of a step is to find the shift at which that total
equals the request. ``dispatch.py`` gives the units.

How a step flows
----------------
``step.advance`` takes each env through these stages:

1. ``dispatch.prepare`` works out the caps, the most power that the fleet can hold, and a first
   guess at the shift. ``dispatch.improve`` refines the guess.
2. ``step._judge`` decides whether the request is met. ``rounding.py`` says which shortfalls are
   forgiven, and ``balance.run_time`` says how long a fleet that falls short can last.
3. ``dispatch.settle`` finds the exact shift with ``balance.find_shift``. Then
   ``dispatch.discharge`` or ``dispatch.charge`` moves the energy. Where devices may charge each
   other, ``crossing.cross`` does this stage.
4. ``step._record_outcome`` writes the reward and any ending in the ledger.
5. ``observe.observe_one`` looks up the next request and writes the observation.

A reset draws the episode with the kernels in ``sampling/``, and starts it with ``step.begin``.
On the ladder, ``difficulties.py`` then changes the reward and the observation.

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
- The compiler may reorder arithmetic on plain numbers, so an edit that looks neutral can change
  the last bit of a seeded result.
- Units are kW, kWh and hours. ``dt`` is the length of a step in hours, as in docs/model.md.
"""
