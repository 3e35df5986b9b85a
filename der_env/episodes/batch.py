"""The state of a batch of episodes. Every env class is a view of one."""

import math
from typing import Any

import numpy as np

from der_env.analysis.capability import best_survival_hours, least_unserved_kwh
from der_env.analysis.notice import announce
from der_env.episodes import samplers
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State
from der_env.episodes.threads import share_out, useful_threads
from der_env.kernels import draw, observe, step
from der_env.kernels import state as at
from der_env.kernels.arrays import Flags, Floats, Floats32, Ints
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.labels import plain
from der_env.render.snapshot import MOST_LABELS, Snapshot

_QUICK_DEVICE_STEPS = 50_000  # a step never waits for a larger linear program
_FLOAT32 = np.dtype(np.float32)


def check_batch(scenario: Scenario, size: int, record: bool = False) -> None:
    """Refuse a batch that would be too large, without making it."""
    shared = isinstance(scenario.requests, samplers.SeriesRequests)
    steps = max(10, 0 if shared else scenario.n_requests, scenario.steps + 1 if record else 0)
    checks.within_limit(
        "n_devices × num_envs", scenario.n_devices * size, checks.MAX_DEVICES_TIMES_ENVS
    )
    checks.within_limit("steps × num_envs", steps * size, checks.MAX_STEPS_TIMES_ENVS)


class Batch:
    """Episodes of one scenario. Other packages ask by name, and leave ``state`` alone."""

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        *,
        record: bool = False,
        step_limit: int | None = None,
        threads: int = 1,
    ) -> None:
        n, task, requests = scenario.n_devices, scenario.task, scenario.requests
        shared = requests.series_kw if isinstance(requests, samplers.SeriesRequests) else None
        drawn = scenario.n_requests if shared is None else 0
        logged = scenario.steps + 1 if record else 0
        check_batch(scenario, size, record)
        self.scenario, self.size = scenario, size
        self.threads = useful_threads(threads, size, n)
        self.state = State(
            task,
            scenario.step_hours,
            scenario.request_hours,
            keys=np.zeros(size, np.uint64),
            devices=np.zeros((size, len(task.blocks) + 1, n)),
            ledger=np.zeros((size, at.LEDGER_ENTRIES)),
            trace=np.zeros(size * drawn) if shared is None else shared,
        )
        self.state.ledger[:, at.TRACE_OFFSET] = np.arange(size) * drawn
        self.log = np.zeros((size, n + logged if record else 0))
        self.seeds = np.zeros(size, np.uint64)
        self.played = np.zeros(size, np.int64)
        self.everyone = np.arange(size, dtype=np.int64)
        self.started = False
        self.action_shape, self.obs_shape = (size, n), (size, scenario.observation_size)
        # Unless it has seen a larger block freed, glibc returns each step's outputs to the system,
        # to be faulted in again. This block is never touched, so it costs nothing.
        np.empty(min(4 * n * size, 4_000_000))
        self.rules = np.array(
            [
                scenario.step_hours,
                scenario.steps,
                step_limit or math.inf,
                scenario.steps_per_request,
                scenario.time_scale_hours,
                scenario.stay_scale_hours,
                task.carries_on,
                task.departs,
                task.charges,
            ],
            dtype=float,
        )

    @property
    def running(self) -> Flags:
        return self.state.ledger[:, at.ENDED] == 0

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
        if self.scenario.task.carries_on:
            return -self.state.ledger[:, at.UNSERVED_KWH]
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
            scenario = self.scenario
            quick = (
                scenario.task.solved or scenario.n_devices * scenario.steps <= _QUICK_DEVICE_STEPS
            )
            state.ledger[first, at.CEILING_HOURS] = self.ceiling_hours(first) if quick else -1.0

    def fleet(self, env: int) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        return self.state.fleet(env, self.scenario.fleets.names)

    def requests_kw(self, env: int) -> Floats:
        """The episode's request at each step."""
        scenario, offset = self.scenario, int(self.state.ledger[env, at.TRACE_OFFSET])
        held = self.state.trace[offset : offset + scenario.n_requests]
        return held.repeat(min(scenario.steps_per_request, scenario.steps))[: scenario.steps]

    def energy_kwh(self) -> Floats:
        return self.state.devices[:, at.POWER] * self.state.devices[:, at.TIME_TO_GO]

    def _episode(self, env: int) -> tuple[Floats, Floats, Floats, float]:
        power, hours = (
            self.state.devices[env, at.POWER],
            self.state.devices[env, at.INITIAL_TIME_TO_GO],
        )
        return power, hours, self.requests_kw(env), self.scenario.step_hours

    def ceiling_hours(self, env: int) -> float:
        if self.scenario.task.solved:
            return best_survival_hours(*self._episode(env))
        from der_env.analysis.foresight import foresight_hours

        self.scenario.check_ceiling()
        return foresight_hours(self.fleet(env), self.requests_kw(env), self.scenario.step_hours)

    def announce_ceilings(self, count: int) -> None:
        """Say how long the ceilings of ``count`` episodes like these will take, if that is long."""
        if self.scenario.task.solved:
            return
        from der_env.analysis.foresight import likely_seconds

        self.scenario.check_ceiling()
        each = [
            likely_seconds(self.fleet(env), self.requests_kw(env), self.scenario.step_hours)
            for env in range(min(self.size, 8))
        ]
        episodes = f"{count:,} episode{'s' * (count > 1)}"
        announce(f"Finding the ceiling of {episodes}", count * float(np.mean(each)))

    def least_unserved_kwh(self, env: int) -> float:
        if not self.scenario.task.solved:
            raise ValueError(f"{self.scenario.env_id} has no bound on unserved energy")
        return least_unserved_kwh(*self._episode(env))

    def snapshot(self, env: int) -> Snapshot:
        scenario, devices, ledger = (
            self.scenario,
            self.state.devices[env],
            self.state.ledger[env],
        )
        n, task = scenario.n_devices, scenario.task
        failed = bool(int(ledger[at.ENDED]) & at.TERMINATED)
        played = int(ledger[at.STEP]) + failed
        edges = np.arange(played + 1.0) * scenario.step_hours
        if failed:
            edges[-1] = ledger[at.SURVIVAL_HOURS]
        status = f"{'failed at ' if failed else ''}{edges[-1]:.2f} h"
        if task.carries_on:
            status += f", {ledger[at.UNSERVED_KWH]:,.2f} kWh unserved"
        order = np.argsort(-devices[at.INITIAL_TIME_TO_GO], kind="stable")
        labels = []
        if n <= MOST_LABELS:
            names = self.fleet(env).names
            labels = [plain(names[i])[:16] if names else str(i) for i in order]
            if task.departs:
                gone = devices[at.LEAVES_AT_STEP, order] <= ledger[at.STEP]
                labels = [
                    f"{name} (left)" if g else name for name, g in zip(labels, gone, strict=True)
                ]
        fullest = devices[at.CAPACITY_HOURS if task.charges else at.INITIAL_TIME_TO_GO]
        return Snapshot(
            title=f"{scenario.env_id}: {status}",
            labels=labels,
            power_kw=devices[at.POWER, order],
            time_to_go=devices[at.TIME_TO_GO, order],
            dispatch_kw=self.log[env, :n][order],
            longest_hours=float(fullest.max()) or 1.0,
            horizon_hours=scenario.horizon_hours,
            charges=task.charges,
            failed=failed,
            edges_hours=edges,
            request_kw=self.requests_kw(env)[:played],
            available_kw=self.log[env, n : n + played + 1].copy(),
        )
