"""The linear program behind the foresight ceiling: how much of one last step can be met?

Given requests up to some step, it meets all the earlier ones in full, and then as large a share of
the last one as it can. Energy is counted in steps at a device's own rating.

A *move* is one step's flow in one direction. Every step has a move that goes with its request:
discharging, or charging from a surplus. If devices may charge each other, every step but the last
also has a move against its request.

A *run* is a stretch of steps whose moves all go one way. Within a run, a device's charge only falls
or only rises, so it needs checking only at the run's end. With cross-charging, each step is a run.

The variables are:

* ``work[m, i]``: the share of its rating at which device i runs in move m. It is at most 1, or in
  charging, the charge rating's share. It is 0 once the device has left. The device gives or takes
  ``work · rating`` at the grid.
* ``charge[r, i]``: what device i holds at the end of run r. It is at most the device's capacity.
* ``share``: the share of the last step that is met. It is at most 1, and is to be maximised.

The program allows three things that the env doesn't: to spill a surplus, for a device to make both
of a step's moves, and for a generator to absorb power, of which it keeps none. None of these gains
anything, because more charge never hurts.
"""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Flags, Floats, Ints
from der_env.ceilings import solver
from der_env.ceilings.linear_program import Indices, LinearProgram
from der_env.model.fleet import Fleet, charge_rating_kw, full_hours, round_trip

INTERIOR_POINT_DEVICES = 60  # from here on, that method is faster than the simplex method

_SMALLEST_SCALE = 1e-6  # of the fleet's rating, so that a request of zero can be divided by
_DEPARTURE_ROUNDING = 1e-6  # of a step: a device that leaves this close to its end stays for it


@dataclass(frozen=True)
class _Moves:
    """Each attribute has an entry for each move. The last move is the last step's."""

    step: Ints
    run: Ints
    is_against_request: Flags
    is_charging: Flags

    @classmethod
    def of(cls, request_kw: Floats, cross_charges: bool) -> "_Moves":
        steps, is_surplus = np.arange(request_kw.size), request_kw < 0
        if not cross_charges:
            turns = is_surplus[1:] != is_surplus[:-1]
            run = np.concatenate([[0], np.cumsum(turns)])
            return cls(steps, run, np.zeros(steps.size, bool), is_charging=is_surplus)
        step = np.concatenate([steps[:-1], steps])
        is_against = np.arange(step.size) < steps.size - 1
        return cls(step, step, is_against, is_charging=is_surplus[step] != is_against)

    @property
    def n_runs(self) -> int:
        return int(self.run[-1]) + 1


class _LastStepProgram:
    def __init__(
        self, fleet: Fleet, request_kw: Floats, step_hours: float, cross_charges: bool
    ) -> None:
        self.fleet, self.request_kw, self.step_hours = fleet, request_kw, step_hours
        self.moves = _Moves.of(request_kw, cross_charges)
        self.program = LinearProgram()

        self.work = self._add_work()
        capacity = full_hours(fleet) / step_hours
        self.charge = self.program.add_variables((self.moves.n_runs, len(fleet)), most=capacity)
        self.share = self.program.add_variables((1,), most=1.0)

        self._add_power_balance()
        self._add_energy_balance()
        self._add_last_step_limit()

    def _add_work(self) -> Indices:
        charge_share = charge_rating_kw(self.fleet) / self.fleet.power_kw
        most = np.where(self.moves.is_charging[:, None], charge_share, 1.0)
        if self.fleet.departure_hours is not None:
            leaves_at_step = self.fleet.departure_hours / self.step_hours + _DEPARTURE_ROUNDING
            most *= self.moves.step[:, None] + 1 <= leaves_at_step
        return self.program.add_variables(most.shape, most=most)

    def _add_power_balance(self) -> None:
        """The fleet's net flow in each step, in the direction of that step's request.

        With ``flow[t] = Σ_i power[i] · (work[with t, i] − work[against t, i])``::

            flow[t] = request[t]                  in a step with demand
            flow[t] ≤ −request[t]                 in a step with a surplus
            flow[t] − request[t] · share = 0      in the last step

        Each is divided by the size of its request, so that the solver's tolerance is relative.
        """
        moves, power_kw = self.moves, self.fleet.power_kw
        scale_kw = np.maximum(np.abs(self.request_kw), _SMALLEST_SCALE * power_kw.sum())
        wanted = np.abs(self.request_kw) / scale_kw
        most = np.append(wanted[:-1], 0.0)
        least = np.where(self.request_kw < 0, -np.inf, most)
        balance = self.program.add_constraints(wanted.shape, least, most)

        direction = np.where(moves.is_against_request, -1.0, 1.0)
        coefficients = power_kw / (direction * scale_kw[moves.step])[:, None]
        self.program.add_term(balance[moves.step, None], coefficients, self.work)
        self.program.add_term(balance[-1:], -wanted[-1], self.share)

    def _add_energy_balance(self) -> None:
        """Each device's charge from one run to the next::

            charge[r, i] + Σ_(m in r) drain[m, i] · work[m, i] = charge[r − 1, i]

        ``drain`` is 1 when discharging, and minus the round-trip efficiency when charging. Before
        the first run, the charge is the device's time-to-go.
        """
        starting = np.zeros(self.charge.shape)
        starting[0] = self.fleet.time_to_go_hours / self.step_hours
        balance = self.program.add_constraints(self.charge.shape, least=starting, most=starting)

        drain = np.where(self.moves.is_charging[:, None], -round_trip(self.fleet), 1.0)
        self.program.add_term(balance, 1.0, self.charge)
        self.program.add_term(balance[self.moves.run], drain, self.work)
        self.program.add_term(balance[1:], -1.0, self.charge[:-1])

    def _add_last_step_limit(self) -> None:
        """If only a share of the last step is met, no device runs for longer than that.

        For each device i, ``work[last, i] − share ≤ 0``.
        """
        limit = self.program.add_constraints((len(self.fleet),), most=0.0)
        self.program.add_term(limit, 1.0, self.work[-1])
        self.program.add_term(limit, -1.0, self.share)


def last_step_share(
    fleet: Fleet, request_kw: Floats, step_hours: float, cross_charges: bool
) -> float | None:
    """The largest share of the last request that can be met after all the earlier ones.

    It is ``None`` if the earlier ones can't all be met. The last request must be positive.
    """
    built = _LastStepProgram(fleet, request_kw, step_hours, cross_charges)
    is_large = len(fleet) >= INTERIOR_POINT_DEVICES
    return solver.maximise(built.program, int(built.share[0]), interior_point=is_large)
