"""The state of a batch of episodes. Every env class is a view of one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from der_env.episodes import ceilings
from der_env.episodes.episode import Episode
from der_env.episodes.regret import Regret, best_returns, check_regret
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import TOTALS, State
from der_env.kernels import observe, step
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Flags, Floats, Floats32, Ints
from der_env.kernels.machine.threads import share_out, useful_threads
from der_env.kernels.sampling import draw
from der_env.model import checks

_FLOAT32 = np.dtype(np.float32)


def check_batch(scenario: Scenario, size: int, record: bool = False) -> None:
    """Refuse a batch that would be too large, without making it."""
    steps = max(
        10, 0 if scenario.windows else scenario.n_requests, scenario.steps + 1 if record else 0
    )
    checks.within_limit(
        "n_devices × num_envs", scenario.n_devices * size, checks.MAX_DEVICES_TIMES_ENVS
    )
    checks.within_limit("steps × num_envs", steps * size, checks.MAX_STEPS_TIMES_ENVS)


def _front(scenario: Scenario, size: int) -> Floats:
    """The part of the trace that coming episodes use: the series, or a row for each to draw."""
    windows = scenario.windows
    return windows.series.request_kw.copy() if windows else np.zeros(size * scenario.n_requests)


def _rules(scenario: Scenario, step_limit: int | None) -> Floats:
    lengths = (
        scenario.step_hours,
        scenario.steps,
        step_limit or math.inf,
        scenario.steps_per_request,
    )
    scales = scenario.time_scale_hours, scenario.stay_scale_hours
    return np.array([*lengths, *scales, *scenario.task.physics], dtype=float)


class Batch:
    """Episodes of one scenario. Other packages ask by name, and leave ``state`` alone."""

    regret: Regret | None = None

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        *,
        record: bool = False,
        step_limit: int | None = None,
        threads: int = 1,
        regret: str | None = None,
    ) -> None:
        check_batch(scenario, size, record)
        if regret:
            check_regret(scenario, size)
            self.regret = Regret(size, as_reward=regret == "reward")
        n, task = scenario.n_devices, scenario.task
        self.size, self.step_limit = size, step_limit
        self.threads = useful_threads(threads, size, n)
        self.state = State(
            task,
            scenario.step_hours,
            scenario.request_hours,
            scenario.n_requests,
            keys=np.zeros(size, np.uint64),
            pinned=np.full(size, -1, np.int64),
            devices=np.zeros((size, len(task.blocks) + 1 + task.cross_charges, n)),
            ledger=np.zeros((size, at.LEDGER_ENTRIES)),
            trace=_front(scenario, size),
        )
        self.state.ledger[:, at.TRACE_OFFSET] = np.arange(size) * scenario.n_requests
        self.log = np.zeros((size, n + scenario.steps + 1 if record else 0))
        self.seeds = np.zeros(size, np.uint64)
        self.played = np.zeros(size, np.int64)
        self.everyone = np.arange(size, dtype=np.int64)
        self.started = False
        self.action_shape, self.obs_shape = (size, n), (size, scenario.observation_size)
        self.scenario, self.rules = scenario, _rules(scenario, step_limit)
        self.origins = np.full(size, scenario, object)  # the scenario of each running episode
        self._set_aside = False  # whether running episodes may be apart from the coming ones
        self.before_reset: Callable[[Ints], None] | None = None
        self.after_step: Callable[[Batch, Floats], None] | None = None
        # Unless it has seen a larger block freed, glibc returns each step's outputs to the system,
        # to be faulted in again. This block is never touched, so it costs nothing.
        np.empty(min(4 * n * size, 4_000_000))

    def __getstate__(self) -> dict[str, Any]:
        """Whoever watches this batch doesn't watch a copy."""
        return vars(self) | {"before_reset": None, "after_step": None}

    def use(self, scenario: Scenario) -> None:
        """Draw the coming episodes from ``scenario``. The running ones go on as they are."""
        state, recording = self.state, self.log.shape[1] > 0
        check_batch(scenario, self.size, recording)
        if self.regret:
            check_regret(scenario, self.size)
        if recording and (more := scenario.n_devices + scenario.steps + 1 - self.log.shape[1]) > 0:
            self.log = np.pad(self.log, ((0, 0), (0, more)))
        state.set_aside(
            _front(scenario, self.size), [state.requests(env) for env in range(self.size)]
        )
        state.request_hours, state.n_requests = scenario.request_hours, scenario.n_requests
        carries_on = self.rules[at.CARRIES_ON]
        self.scenario, self.rules = scenario, _rules(scenario, self.step_limit)
        self.rules[at.CARRIES_ON] = carries_on
        self._set_aside = True

    def carry_on(self) -> None:
        """Let no shortfall end an episode, whatever the task."""
        self.rules[at.CARRIES_ON] = True

    @property
    def pinned_windows(self) -> Ints:
        """The window of the series that each env plays from now on, or -1 to draw it. Writable."""
        return self.state.pinned

    def redraw_futures(self, rng: np.random.Generator) -> None:
        """Replace every request that is still unseen, and the episodes after these."""
        state, traces = self.state, []
        for env, origin in enumerate(self.origins):
            first = int(state.ledger[env, at.STEP]) // origin.steps_per_request + 1
            key = rng.integers(2**63, size=1, dtype=np.uint64)
            drawn = origin.requests.redraw(state.alone(env, origin.request_hours), first, key)
            traces.append(np.concatenate([state.requests(env)[:first], drawn[first:]]))
        state.set_aside(_front(self.scenario, self.size), traces)
        state.ledger[:, at.CEILING_HOURS] = math.nan
        self._set_aside = True
        self.seed(self.everyone, rng.integers(2**63, size=self.size))
        if self.regret:
            self.regret.begin(state, self.rules, self.everyone)

    @property
    def running(self) -> Flags:
        return self.state.ledger[:, at.ENDED] == 0

    @property
    def steps_done(self) -> Ints:
        return self.state.ledger[:, at.STEP].astype(np.int64)

    def endings(self) -> tuple[Flags, Flags]:
        """Which envs have terminated, and which were truncated."""
        terminated, truncated = np.empty(self.size, bool), np.empty(self.size, bool)
        step.endings(self.state.ledger, terminated, truncated)
        return terminated, truncated

    @property
    def reward(self) -> Floats:
        """Of the last step."""
        return self.state.ledger[:, at.REWARD].copy()

    @property
    def returns(self) -> Floats:
        """So far: the hours survived, or minus the unserved kWh."""
        measure = self.scenario.task.measure
        return measure.sign * self.state.ledger[:, TOTALS[measure.total]]

    @property
    def survival_hours(self) -> Floats:
        return self.state.ledger[:, at.SURVIVAL_HOURS].copy()

    def seed(self, envs: Ints | int, seeds: Any) -> None:
        """Make the next episode of each env the first of its seed."""
        self.seeds[envs] = seeds
        self.played[envs] = 0

    def new_outputs(self) -> tuple[Floats32, Floats]:
        """Arrays for an observation and a dispatch. They are new, so a caller may keep them."""
        return np.empty(self.obs_shape, _FLOAT32), np.zeros(self.action_shape)

    def reset(self, envs: Ints, obs: Floats32, dispatch: Floats) -> None:
        """Draw and start the next episode of ``envs``, writing their rows of the outputs."""
        scenario = self.scenario
        if self.before_reset:
            self.before_reset(envs)
        if self._set_aside:
            self.origins[envs] = scenario
            self.state.ledger[envs, at.TRACE_OFFSET] = envs * scenario.n_requests
            self.state.ledger[envs, at.CLOCK_HOURS] = 0.0
        self.started = False  # stays so if a user's sampler fails half way
        draw.next_keys(envs, self.seeds, self.played, self.state.keys)
        if scenario.departure_hours:
            draw.draw_departures(
                envs,
                self.state.keys,
                *scenario.departure_hours,
                scenario.step_hours,
                self.state.devices,
            )
        scenario.fleets.draw(self.state, envs)
        scenario.requests.draw(self.state, envs)
        step.begin(
            envs,
            self.state.devices,
            self.state.ledger,
            self.state.trace,
            self.rules,
            self.log,
            obs,
            dispatch,
        )
        if self.regret:
            self.regret.begin(self.state, self.rules, envs)
        self.started = True

    def observe(self, obs: Floats32) -> None:
        observe.observe(self.state.devices, self.state.ledger, self.state.trace, self.rules, obs)

    def as_action(self, given: Any, shape: tuple[int, ...]) -> Floats32:
        """``given`` as the kernels need it. Values that are not finite stay so, to be refused."""
        if (
            type(given) is np.ndarray
            and given.dtype is _FLOAT32
            and given.shape == shape
            and given.flags.carray
        ):
            return given
        try:
            action = np.asarray(given)
        except (TypeError, ValueError) as error:
            raise ValueError(f"action must be an array of shape {shape}: {error}") from None
        if action.dtype.kind not in "fiub":
            raise ValueError(f"action must hold real numbers, got dtype {action.dtype}")
        if action.shape != shape:
            raise ValueError(
                f"action must have shape {shape}, one value a device; got {action.shape}"
            )
        clipped = np.where(np.isinf(action), action, np.clip(action, -1.0, 1.0))
        return np.ascontiguousarray(clipped, _FLOAT32)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats]:
        """Step every running env. Returns observations and dispatches; the ledger has the rest."""
        obs, dispatch = np.empty(self.obs_shape, _FLOAT32), np.empty(self.action_shape)
        if not step.in_range(actions):
            actions = self._clipped(actions)
        if self.threads == 1:
            self._advance(0, self.size, actions, obs, dispatch)
        else:
            share_out(
                lambda first, stop: self._advance(first, stop, actions, obs, dispatch),
                self.size,
                self.threads,
            )
        if self.regret:
            self.regret.step(self.state, self.rules, self.everyone)
        if self.after_step:
            self.after_step(self, dispatch)
        return obs, dispatch

    def _clipped(self, actions: Floats32) -> Floats32:
        clipped = np.empty_like(actions)
        if (bad := step.clip_actions(actions, self.state.ledger, clipped)) >= 0:
            device = int(np.argmin(np.isfinite(actions[bad])))
            where = f"device {device}" + (f" of env {bad}" if self.size > 1 else "")
            value = "NaN" if np.isnan(actions[bad, device]) else actions[bad, device]
            raise ValueError(f"action must be finite, but {where} has {value}")
        return clipped

    def _advance(
        self, first: int, stop: int, actions: Floats32, obs: Floats32, dispatch: Floats
    ) -> None:
        state = self.state
        arrays = (
            actions,
            state.devices,
            state.ledger,
            state.trace,
            self.rules,
            self.log,
            obs,
            dispatch,
        )
        while (first := step.advance(first, stop, *arrays)) < stop:  # a near miss, which is rare
            episode = self.episode(first)
            quick = ceilings.is_quick(episode.scenario)
            state.ledger[first, at.CEILING_HOURS] = ceilings.ceiling_hours(episode) if quick else -1

    def episode(self, env: int, step_limit: int | None = None) -> Episode:
        return Episode(self.origins[env], self.state, env, step_limit)

    def episodes(self, step_limit: int | None = None) -> list[Episode]:
        return [self.episode(env, step_limit) for env in range(self.size)]

    def request_shares(self) -> Floats:
        """The coming step's request, as a share of the fleet's rating."""
        return self.state.ledger[:, at.REQUEST_KW] / self.state.ledger[:, at.TOTAL_KW]

    def best_return(self, env: int) -> float:
        """Where the theorem holds: the best that the episode can still have, in all."""
        return float(best_returns(self.state, self.rules, self.everyone[env : env + 1])[0])

    def energy_kwh(self) -> Floats:
        return self.state.devices[:, at.POWER] * self.state.devices[:, at.TIME_TO_GO]
