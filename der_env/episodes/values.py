"""The optimal values of a state: the best return from it, averaged over its possible futures."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from der_env.analysis.notice import Pace
from der_env.episodes import regret, samplers
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.kernels import outlook
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.tasks import SURVIVAL_HOURS

_NUMBERS_AT_ONCE = 2_000_000
_MOST_RETURNS = 50_000_000  # each is kept, in several arrays, until they are averaged


@dataclass(frozen=True, eq=False)
class TrueValues:
    """What ``true_values`` returns, in the unit of the ordinary reward.

    Attributes:
        v: ``V*`` of the present state.
        q: ``Q*`` of each action.
        advantage: ``q - v``, which is never positive.
        v_error: Like the other two errors, the standard error of the mean over the futures.
    """

    v: float
    v_error: float
    q: Floats
    q_error: Floats
    advantage: Floats
    advantage_error: Floats


def _is_fixed(scenario: Scenario) -> bool:
    """Whether there is one future. Refuses requests whose future can't be drawn given the past."""
    if scenario.windows is not None and len(scenario.windows) == 1:
        return True
    if isinstance(scenario.requests, samplers.NormalRequests | samplers.VariedRequests):
        return False
    source = "a sampler" if scenario.windows is None else "windows of a series"
    raise ValueError(
        f"true_values draws futures that follow from the past, which {source} can't give. For "
        "the values on this episode's own requests, reset with options={'requests': ...}"
    )


def _futures(batch: Batch, count: int, rows: int, seed: int | None) -> Iterator[Floats]:
    """The episode's requests, with all after the present one drawn anew, a few at a time."""
    scenario, known = batch.origins[0], batch.state.requests(0)
    first = int(batch.steps_done[0]) // scenario.steps_per_request + 1
    size = max(1, _NUMBERS_AT_ONCE // (3 * scenario.n_devices + known.size + rows))
    rng = np.random.default_rng(seed)
    for done in range(0, count, size):
        keys = rng.integers(2**63, size=min(size, count - done), dtype=np.uint64)
        copies = batch.state.alone(0, scenario.request_hours, keys.size)
        drawn = scenario.requests.redraw(copies, first, keys).reshape(keys.size, -1)
        drawn[:, :first] = known[:first]
        yield drawn


def _after(batch: Batch, actions: Any) -> tuple[State, Floats]:
    """The present state in row 0 and the state after each action below it, with its reward."""
    scenario, given = batch.origins[0], np.zeros((0, batch.action_shape[1]))
    if actions is not None:
        given = np.array(actions, ndmin=2)
        if not batch.running[0]:
            raise ResetNeeded("the episode has ended, so there is no action to take")
    tried = Batch(scenario, len(given) + 1)
    moves = tried.as_action(given, (len(given), scenario.n_devices))
    state = tried.state = batch.state.alone(0, scenario.request_hours, tried.size, share=True)
    tried.step(np.vstack([moves[:1], moves]) if len(given) else np.zeros(tried.action_shape, "f"))
    rewards = tried.reward
    state.devices[0], state.ledger[0], rewards[0] = batch.state.devices[0], batch.state.ledger[0], 0
    return state, rewards


def _best_returns(
    state: State, rules: Floats, gamma: float, futures: Iterable[Floats], count: int
) -> Floats:
    """(rows of the state, futures). The ``count`` futures come a few at a time."""
    devices, ledger, parts = state.devices, state.ledger, []
    order, curve = devices[:, at.TIME_TO_GO].argsort(axis=1), np.empty((3, devices.shape[2] + 1))
    # A future is followed only until the fleet fails, so its cost can't be told from its length.
    pace = Pace("true_values", "ask for fewer futures or actions")
    for drawn in futures:
        found = np.empty((len(ledger), len(drawn)))
        for rows in pace.pieces(len(ledger), share=len(drawn) / count):
            outlook.remaining_in_futures(
                order[rows], devices[rows], ledger[rows], drawn, rules, gamma, curve, found[rows]
            )
        parts.append(found)
    return np.hstack(parts)


def _discounted(hours: Floats, gamma: float, dt: float) -> Floats:
    if gamma == 1:
        return hours
    steps = np.floor(hours / dt)
    return dt * (1 - gamma**steps) / (1 - gamma) + gamma**steps * (hours - steps * dt)


def true_values(
    batch: Batch, actions: Any, gamma: float, futures: int, seed: int | None
) -> TrueValues:
    scenario = batch.origins[0]
    regret.check_solved(scenario, "true_values")
    gamma = checks.number("gamma", gamma, 0.0, 1.0)
    futures = checks.whole_number("futures", futures, 2)
    seed = None if seed is None else checks.whole_number("seed", seed, 0)
    count = 1 if _is_fixed(scenario) else futures
    state, rewards = _after(batch, actions)
    rows = len(rewards)
    if rows * count > _MOST_RETURNS:
        raise ValueError(
            f"true_values could take too much memory: actions × futures is {rows * count:,}, above "
            f"the limit of {_MOST_RETURNS:,}; ask for fewer futures or actions"
        )
    drawn = [batch.state.requests(0)[None]] if count == 1 else _futures(batch, count, rows, seed)
    ahead = _best_returns(state, batch.rules, gamma, drawn, count)
    if scenario.task.measure == SURVIVAL_HOURS:
        ahead = _discounted(ahead, gamma, scenario.step_hours)
    v = ahead[0]
    q = np.minimum(rewards[1:, None] + gamma * ahead[1:], v)  # only rounding could put it above

    def error(values: Floats) -> Any:
        return values.std(axis=-1) / math.sqrt(max(count - 1, 1))

    return TrueValues(
        float(v.mean()),
        float(error(v)),
        q.mean(axis=1),
        error(q),
        (q - v).mean(axis=1),
        error(q - v),
    )
