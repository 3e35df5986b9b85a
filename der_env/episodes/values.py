"""The optimal values of a state: the best return from it, averaged over its possible futures.

In a solved task one policy is optimal for every future. So ``V*`` is the mean, over futures drawn
given the past, of the best return in each future, which the capability curve gives with no
simulation. ``Q*`` of an action is its reward plus the discounted ``V*`` of the state that it leads
to. All the states are valued on the same futures, which makes their differences precise.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from der_env.arrays import Floats
from der_env.episodes import regret, samplers
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.kernels import outlook
from der_env.kernels import state as at
from der_env.model import checks
from der_env.model.notice import Pace
from der_env.model.tasks import SURVIVAL_HOURS

_NUMBERS_AT_ONCE = 2_000_000  # futures are drawn in groups that take about this many values
_MOST_RETURNS = 50_000_000  # every return is kept, in several arrays, until they are averaged


@dataclass(frozen=True, eq=False)
class TrueValues:
    """The optimal values of a state and of actions in it, as ``env.true_values`` returns them.

    All are in the unit of the ordinary reward: hours, or minus unserved kWh. Each is a mean over
    drawn futures, and has the standard error of that mean beside it. A fixed trace has only one
    future, so its errors are zero. The arrays have one entry for each action that was given.

    Attributes:
        v: ``V*``, the best expected discounted return from the present state.
        v_error: The standard error of ``v``.
        q: ``Q*``, the best expected discounted return if the action is taken first.
        q_error: The standard error of each ``q``.
        advantage: ``q - v``, which is never positive.
        advantage_error: The standard error of each advantage. ``q`` and ``v`` share their futures,
            so this is usually far smaller than their own errors.
    """

    v: float
    v_error: float
    q: Floats
    q_error: Floats
    advantage: Floats
    advantage_error: Floats


def true_values(
    batch: Batch, actions: ArrayLike | None, gamma: float, futures: int, seed: int | None
) -> TrueValues:
    """The values for a batch of one env. ``DERFleetEnv.true_values`` documents the arguments."""
    scenario = batch.origins[0]
    regret.check_solved(scenario, "true_values")
    gamma = checks.number("gamma", gamma, 0.0, 1.0)
    n_futures = checks.whole_number("futures", futures, 2)
    if seed is not None:
        seed = checks.whole_number("seed", seed, 0)
    is_fixed_trace = scenario.windows is not None and len(scenario.windows) == 1
    if is_fixed_trace:
        n_futures = 1
    else:
        _check_future_follows_from_past(scenario)

    states, rewards = _try_actions(batch, actions)
    n_states = len(states.ledger)
    _check_memory(n_states * n_futures)

    groups: Iterable[Floats]
    if is_fixed_trace:
        groups = [batch.state.requests(0)[None]]
    else:
        groups = _draw_futures(batch, n_futures, n_states, seed)
    ahead = _best_returns(states, gamma, groups, n_futures)
    if scenario.task.measure == SURVIVAL_HOURS:  # the kernel discounts only unserved energy
        ahead = _discounted_survival(ahead, gamma, scenario.step_hours)

    # Each of these has a value for every future, along its last axis.
    v = ahead[0]
    q = np.minimum(rewards[:, None] + gamma * ahead[1:], v)  # only rounding could put q above v
    advantage = q - v
    return TrueValues(
        v=float(v.mean()),
        v_error=float(_standard_error(v)),
        q=q.mean(axis=1),
        q_error=_standard_error(q),
        advantage=advantage.mean(axis=1),
        advantage_error=_standard_error(advantage),
    )


def _check_future_follows_from_past(scenario: Scenario) -> None:
    """Refuse requests whose future can't be drawn given the past."""
    if isinstance(scenario.requests, samplers.NormalRequests | samplers.VariedRequests):
        return
    source = "a sampler" if scenario.windows is None else "windows of a series"
    raise ValueError(
        f"true_values draws futures that follow from the past, which {source} can't give. For "
        "the values on this episode's own requests, reset with options={'requests': ...}"
    )


def _check_memory(n_returns: int) -> None:
    if n_returns > _MOST_RETURNS:
        raise ValueError(
            f"true_values could take too much memory: actions × futures is {n_returns:,}, above "
            f"the limit of {_MOST_RETURNS:,}; ask for fewer futures or actions"
        )


def _try_actions(batch: Batch, actions: ArrayLike | None) -> tuple[State, Floats]:
    """Take each action in a copy of the env.

    Returns:
        The states to value, and each action's reward. Row 0 of the states is the present state,
        and row k + 1 is the state after action k.
    """
    scenario = batch.origins[0]
    if actions is None:
        given = np.zeros((0, scenario.n_devices))
    else:
        given = np.array(actions, ndmin=2)
        if not batch.running[0]:
            raise ResetNeeded("the episode has ended, so there is no action to take")
    n_actions = len(given)

    trial = Batch(scenario, n_actions + 1)
    checked = trial.as_action(given, (n_actions, scenario.n_devices))
    states = batch.state.copy_env(0, scenario.request_hours, trial.size, share_requests=True)
    if n_actions == 0:
        return states, np.zeros(0)

    # A batch steps all its rows. So row 0 takes the first action too, and is then put back.
    trial.state = states
    trial.step(np.vstack([checked[:1], checked]))
    states.devices[0] = batch.state.devices[0]
    states.ledger[0] = batch.state.ledger[0]
    return states, trial.reward[1:]


def _draw_futures(
    batch: Batch, n_futures: int, n_states: int, seed: int | None
) -> Iterator[Floats]:
    """Groups of (futures, requests): the episode's requests, with all the unseen ones redrawn."""
    scenario = batch.origins[0]
    own_requests = batch.state.requests(0)
    first_unseen = batch.requests_seen(0)
    # A future takes a copy of the devices' three rows, its requests, and a return for each state.
    numbers_per_future = 3 * scenario.n_devices + own_requests.size + n_states
    group_size = max(1, _NUMBERS_AT_ONCE // numbers_per_future)
    rng = np.random.default_rng(seed)
    for done in range(0, n_futures, group_size):
        count = min(group_size, n_futures - done)
        keys = rng.integers(2**63, size=count, dtype=np.uint64)
        copies = batch.state.copy_env(0, scenario.request_hours, count)
        drawn = scenario.requests.redraw(copies, first_unseen, keys).reshape(count, -1)
        drawn[:, :first_unseen] = own_requests[:first_unseen]
        yield drawn


def _best_returns(states: State, gamma: float, groups: Iterable[Floats], n_futures: int) -> Floats:
    """The best that is still possible from each state in each future, as (states, futures)."""
    devices, ledger = states.devices, states.ledger
    n_states, _, n_devices = devices.shape
    order = devices[:, at.TIME_TO_GO].argsort(axis=1)
    curve = regret.curve_scratch(n_devices)
    # A future is followed only until the fleet fails, so its cost can't be told from its length.
    # The work is timed as it goes instead.
    pace = Pace("true_values", "ask for fewer futures or actions")
    parts = []
    for futures in groups:
        best = np.empty((n_states, len(futures)))
        for rows in pace.pieces(n_states, share=len(futures) / n_futures):
            outlook.remaining_in_futures(
                order[rows],
                devices[rows],
                ledger[rows],
                futures,
                gamma,
                curve,
                best[rows],
            )
        parts.append(best)
    return np.hstack(parts)


def _discounted_survival(hours: Floats, gamma: float, step_hours: float) -> Floats:
    """The discounted return of surviving for ``hours``: some whole steps, then part of one."""
    if gamma == 1:
        return hours
    whole_steps = np.floor(hours / step_hours)
    last_discount = gamma**whole_steps
    whole_steps_return = step_hours * (1 - last_discount) / (1 - gamma)  # a geometric series
    return whole_steps_return + last_discount * (hours - whole_steps * step_hours)


def _standard_error(values: Floats) -> Floats:
    """The standard error of the mean along the last axis; 0 if that axis has only one value."""
    count = values.shape[-1]
    return values.std(axis=-1) / math.sqrt(max(count - 1, 1))
