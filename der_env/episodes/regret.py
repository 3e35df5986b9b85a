"""Each action's regret: the fall in the best return that its episode can still have.

After every step, the capability curve of the fleet as it now stands is held against the requests
that remain. That gives the best that is still possible, and adding the return so far gives the
best return of the whole episode. An optimal action leaves this sum as it was, and any other lowers
it. The fall is the action's fault only in a *solved* task, where one policy is optimal for every
future.
"""

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.kernels import outlook
from der_env.kernels import state as at
from der_env.model import notice

# Rough costs on one core, within one step of one env.
_SECONDS_PER_REQUEST = 5e-9  # to take one remaining request from the curve
_SECONDS_PER_REQUEST_AND_DEVICE = 4e-10  # what each device adds to that
_SECONDS_PER_SORTED_DEVICE = 3e-8  # to sort the devices and trace their curve


def check_solved(scenario: Scenario, what: str) -> None:
    """Refuse a task that is not solved. ``what`` names the feature that needs a solved one."""
    if not scenario.task.solved:
        raise ValueError(
            f"{what} needs one policy that is optimal for every future, and none is known for "
            f"{scenario.env_id}: use an id whose devices neither leave nor charge, such as "
            "DERFleet-v0"
        )


def episode_seconds(scenario: Scenario) -> float:
    """The time that computing regret adds to an episode, if the fleet lasts to the end.

    An env must know this before it has a fleet, so the estimate can't count on an early failure.
    """
    n_devices = scenario.n_devices
    mean_requests_left = scenario.n_requests / 2
    request_seconds = _SECONDS_PER_REQUEST + n_devices * _SECONDS_PER_REQUEST_AND_DEVICE
    step_seconds = mean_requests_left * request_seconds + n_devices * _SECONDS_PER_SORTED_DEVICE
    return scenario.steps * step_seconds


def check_regret(scenario: Scenario, size: int) -> None:
    """Refuse regret if the task has none, or if an episode in ``size`` envs could take too long."""
    check_solved(scenario, "regret")
    notice.check(
        "regret looks at all the remaining requests in every step, so an episode that lasts all "
        f"its {scenario.steps:,} steps, in {size:,} × {scenario.n_devices:,} devices,",
        size * episode_seconds(scenario),
        "use a shorter horizon_hours, longer steps or fewer envs",
    )


def curve_scratch(n_devices: int) -> Floats:
    """The working space in which the kernels of ``outlook`` hold one fleet's capability curve."""
    return np.empty((3, n_devices + 1))


def best_returns(state: State, envs: Ints) -> Floats:
    """For each of ``envs``: its return so far, plus the best that is still possible."""
    order = state.devices[:, at.TIME_TO_GO].take(envs, axis=0).argsort(axis=1)
    curve = curve_scratch(order.shape[1])
    ahead = np.empty(envs.size)
    outlook.remaining(envs, order, state.devices, state.ledger, state.trace, curve, ahead)
    measure = state.task.measure
    return ahead + measure.sign * state.ledger[measure.total][envs]


class Regret:
    """Tracks the regret of every env in a batch.

    Args:
        size: The number of envs.
        as_reward: Whether to overwrite each step's reward with minus its regret.

    Attributes:
        last: Each env's regret in its last step, or 0 after a reset.
    """

    def __init__(self, size: int, as_reward: bool) -> None:
        self.last = np.zeros(size)
        self._best = np.zeros(size)  # each episode's best return, as of its last step
        self._as_reward = as_reward

    def begin(self, state: State, envs: Ints) -> None:
        """Start afresh in ``envs``, which have just been reset or given new futures."""
        self._best[envs] = best_returns(state, envs)
        self.last[envs] = 0.0

    def step(self, state: State, envs: Ints) -> None:
        """Find the regret of the step that was just taken. ``envs`` must list every env."""
        # Only rounding could raise the best return.
        best = np.minimum(best_returns(state, envs), self._best)
        self.last = self._best - best
        self._best = best
        if self._as_reward:
            state.ledger["reward"] = 0.0 - self.last  # a plain minus would turn 0.0 into -0.0
