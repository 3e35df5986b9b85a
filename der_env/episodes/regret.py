"""What each action cost: the fall in the best return that its episode can still have."""

import numpy as np

from der_env.analysis import notice
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import TOTALS, State
from der_env.kernels import outlook
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Ints

MODES = ("info", "reward")
# Rough costs on one core: to take one request from a curve, and to sort and trace one.
_TAKE_SECONDS, _TAKE_DEVICE_SECONDS, _SORT_DEVICE_SECONDS = 5e-9, 4e-10, 3e-8


def check_solved(scenario: Scenario, what: str) -> None:
    if not scenario.task.solved:
        raise ValueError(
            f"{what} needs one policy that is optimal for every future, and none is known for "
            f"{scenario.env_id}: its ceiling takes foresight, so a fall in it is no action's fault"
        )


def episode_seconds(scenario: Scenario) -> float:
    """The time that regret adds to an episode, at most: if the fleet could last to the end.

    An env must know this before it has a fleet, so the estimate can't count on an early failure.
    """
    n, requests_left = scenario.n_devices, scenario.n_requests / 2  # on average, over the steps
    sweep_seconds = requests_left * (_TAKE_SECONDS + n * _TAKE_DEVICE_SECONDS)
    return scenario.steps * (sweep_seconds + n * _SORT_DEVICE_SECONDS)


def check_regret(scenario: Scenario, size: int) -> None:
    check_solved(scenario, "regret")
    notice.check(
        "regret looks at all the remaining requests in every step, so an episode that lasts all "
        f"its {scenario.steps:,} steps, in {size:,} × {scenario.n_devices:,} devices,",
        size * episode_seconds(scenario),
        "use a shorter horizon_hours, longer steps or fewer envs",
    )


def best_returns(state: State, rules: Floats, envs: Ints) -> Floats:
    """Of each episode: its return so far, plus the best that is still possible."""
    order = state.devices[:, at.TIME_TO_GO].take(envs, axis=0).argsort(axis=1)
    curve, ahead = np.empty((3, order.shape[1] + 1)), np.empty(envs.size)
    outlook.remaining(envs, order, state.devices, state.ledger, state.trace, rules, curve, ahead)
    measure = state.task.measure
    ahead += measure.sign * state.ledger[envs, TOTALS[measure.total]]
    return ahead


class Regret:
    """Follows a batch. ``last`` is each env's regret in its last step, and 0 after a reset."""

    def __init__(self, size: int, as_reward: bool) -> None:
        self.last, self._best, self._as_reward = np.zeros(size), np.zeros(size), as_reward

    def begin(self, state: State, rules: Floats, envs: Ints) -> None:
        self._best[envs], self.last[envs] = best_returns(state, rules, envs), 0.0

    def step(self, state: State, rules: Floats, envs: Ints) -> None:
        # Only rounding could raise the best return.
        best = np.minimum(best_returns(state, rules, envs), self._best)
        self.last, self._best = self._best - best, best
        if self._as_reward:
            state.ledger[:, at.REWARD] = 0.0 - self.last
