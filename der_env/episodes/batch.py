"""A batch of running episodes. Every env class is a view of one.

A batch owns the arrays that the kernels work on, and calls the kernels to reset and step them. It
leaves the rest to the env classes: when to reset, and the form in which results are reported.
Begin with ``Batch.reset`` and ``Batch.step``.

The arrays are in a ``State``. ``devices`` has each device's rating, time-to-go and so on. The
``ledger`` has the numbers of which an env has only one, such as its step and its last reward.
``kernels.state`` explains both. The ``trace`` has the requests of all the envs, end to end::

    usually:              [ env 0's requests | env 1's requests ]
    after ``use``:        [ room for env 0   | room for env 1   | env 0's old ones | env 1's ]
                          '------------- the front -------------'------- set aside ---------'

New episodes draw into the front. With a user's series, the front is that series instead, and all
the envs share it. If the scenario changes, the running episodes' requests are set aside behind a
new front, so that those episodes can finish as they began.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Flags, Floats, Floats32, Ints, Records
from der_env.episodes import ceilings, old_pickles
from der_env.episodes.counter import LooksAhead, StepCounter
from der_env.episodes.difficulties import AppliedDifficulties
from der_env.episodes.episode import Episode
from der_env.episodes.recording import Recording
from der_env.episodes.regret import Regret, best_returns, check_regret
from der_env.episodes.risk import ActionRisk
from der_env.episodes.scenario import Scenario
from der_env.episodes.state import State, device_rows
from der_env.kernels import state as at
from der_env.kernels.actions import clip_actions, in_range
from der_env.kernels.batch import advance, begin, new_work, observe
from der_env.kernels.machine.threads import share_out, useful_threads
from der_env.kernels.sampling import draw
from der_env.model import checks
from der_env.model.difficulties import NO_DIFFICULTIES

SMALL_SEEDS = 10_000
"""The seeds below this one are as small as those of the usual test episodes."""

_FLOAT32 = np.dtype(np.float32)
_REAL_DTYPE_KINDS = "fiub"  # NumPy's codes for floats, signed and unsigned integers, and booleans
_ANY_WINDOW = -1  # in State.pinned: the env draws its window
# Each env counts as at least this many steps, so that the limit on steps × envs bounds the number
# of envs even where they store no steps of their own.
_LEAST_COUNTED_STEPS = 10
# In float64 values. glibc stops raising its threshold at blocks of 32 MiB, and this is just less.
_LARGEST_PRIMING_BLOCK = 4_000_000


def check_batch(scenario: Scenario, size: int, record: bool = False) -> None:
    """Refuse a batch that would be too large, without making it."""
    stored_steps = _LEAST_COUNTED_STEPS
    if scenario.windows is None:  # each env stores the requests that it draws
        stored_steps = max(stored_steps, scenario.n_requests)
    if record:
        stored_steps = max(stored_steps, scenario.steps + 1)
    checks.within_limit(
        "n_devices × num_envs", scenario.n_devices * size, checks.MAX_DEVICES_TIMES_ENVS
    )
    checks.within_limit(
        "distractors × num_envs", scenario.layout.distractors * size, checks.MAX_DEVICES_TIMES_ENVS
    )
    checks.within_limit("steps × num_envs", stored_steps * size, checks.MAX_STEPS_TIMES_ENVS)


def _trace_front(scenario: Scenario, size: int) -> Floats:
    """The part of the trace that new episodes use: the series, or a row for each env to draw."""
    windows = scenario.windows
    if windows is None:
        return np.zeros(size * scenario.n_requests)
    return windows.series.request_kw.copy()


def _new_state(scenario: Scenario, size: int) -> State:
    state = State(
        task=scenario.task,
        step_hours=scenario.step_hours,
        request_hours=scenario.request_hours,
        n_requests=scenario.n_requests,
        keys=np.zeros(size, np.uint64),
        pinned=np.full(size, _ANY_WINDOW, np.int64),
        devices=np.zeros((size, device_rows(scenario.task), scenario.n_devices)),
        ledger=np.zeros(size, at.ENTRIES),
        trace=_trace_front(scenario, size),
    )
    state.ledger["trace_offset"] = np.arange(size) * scenario.n_requests
    state.ledger["carries_on"] = scenario.task.physics.carries_on
    return state


def _write_settings(ledger: Records, scenario: Scenario, step_limit: int | None) -> None:
    ledger["step_hours"] = scenario.step_hours
    ledger["step_limit"] = step_limit or math.inf
    ledger["time_scale_hours"] = scenario.time_scale_hours
    ledger["stay_scale_hours"] = scenario.stay_scale_hours
    ledger["theorem_holds"] = scenario.task.solved


def _prime_allocator(total_devices: int) -> None:
    """Make the C allocator keep the memory of a step's outputs for the next step.

    Unless it has seen a larger block freed, glibc returns each step's outputs to the system, and
    the next step must fault them in again. This block is never touched, so it costs nothing. Its
    four float64 values for each device are more than an observation's blocks and a dispatch take.
    """
    np.empty(min(4 * total_devices, _LARGEST_PRIMING_BLOCK))


class Batch:
    """One running episode for each of ``size`` envs.

    Only ``der_env`` may read ``state``. Other packages use the properties and methods here.

    Args:
        scenario: What the episodes are drawn from.
        size: The number of envs.
        record: Whether to keep the history that rendering needs.
        step_limit: The step at which to truncate episodes, as Gymnasium's ``TimeLimit`` does.
        threads: The most threads that a step may use.
        regret: ``"info"`` to compute each action's regret, or ``"reward"`` to also make minus the
            regret the reward.
        for_training: Whether the scenario's ``energy_at_risk``, ``reward_noise`` and
            ``training_episodes`` apply, as they do in an env, but not in scoring.

    Attributes:
        scenario: The scenario of the coming episodes.
        origins: The scenario of each env's running episode. After ``use``, it differs from
            ``scenario`` until that env is reset.
        state: The arrays that hold the episodes.
        recording: The history of each episode, if the batch records.
        seeds: Each env's seed.
        played: How many episodes each env has begun since it was seeded.
        everyone: The indices of all envs, for the methods that take ``envs``.
        started: Whether there has been a reset, and the last one succeeded.
        regret: The tracker of each action's regret, if that was asked for.
        risk: The tracker of each action's energy at risk, if that was asked for.
        difficulties: What applies the scenario's difficulties, if it has any.
        counter: In a trial's training env, what counts the steps. It also replaces each seed with
            one that no test episode has.
        looks_ahead: In a trial's env, what notes each use of a member that shows the future.
        small_seedings: How often it has been given a seed below ``SMALL_SEEDS``. Seeding many envs
            at once counts as one time.
        before_reset: An optional hook, called with the envs that are about to be reset.
        after_step: An optional hook, called with the batch and the dispatch after each step.
    """

    # For a batch that was pickled before it had these attributes.
    recording: Recording | None = None
    regret: Regret | None = None
    risk: ActionRisk | None = None
    difficulties: AppliedDifficulties | None = None
    counter: StepCounter | None = None
    looks_ahead: LooksAhead | None = None
    small_seedings = 0

    def __init__(
        self,
        scenario: Scenario,
        size: int,
        *,
        record: bool = False,
        step_limit: int | None = None,
        threads: int = 1,
        regret: str | None = None,
        for_training: bool = False,
    ) -> None:
        check_batch(scenario, size, record)
        # Every step reads these five, and an instance's own attributes are the quicker to find.
        self.recording = self.regret = self.risk = self.difficulties = self.counter = None
        if regret:
            check_regret(scenario, size)
            self.regret = Regret(size, as_reward=regret == "reward")
        if for_training and (risk := scenario.value_of("energy_at_risk")):
            self.risk = ActionRisk(size, as_reward=risk == "reward")
        self.size = size
        self.step_limit = step_limit
        self.threads = useful_threads(threads, size, scenario.n_devices)
        self.action_shape = (size, scenario.n_devices)
        self.obs_shape = (size, scenario.observation_size)
        self.everyone = np.arange(size, dtype=np.int64)
        if scenario.difficulties != NO_DIFFICULTIES:
            self.difficulties = AppliedDifficulties(scenario, size, for_training)

        self.scenario = scenario
        self.origins = np.full(size, scenario, object)
        self.state = _new_state(scenario, size)
        _write_settings(self.state.ledger, scenario, step_limit)
        if record:
            self.recording = Recording.blank(size, scenario.n_devices, scenario.steps)
        self.seeds = np.zeros(size, np.uint64)
        self.played = np.zeros(size, np.int64)
        self.started = False
        # True once running episodes' requests have been moved off the trace's front. From then
        # on, a reset must point its envs back at the front.
        self._set_aside = False

        self.before_reset: Callable[[Ints], None] | None = None
        self.after_step: Callable[[Batch, Floats], None] | None = None
        self._prepare_kernels()

    def _prepare_kernels(self) -> None:
        """Make what the kernels take besides the state: the task's switches, and working space."""
        task, (_, n_devices) = self.state.task, self.action_shape
        self._departs: at.Switch = task.physics.departs or None
        self._charges: at.Switch = task.physics.charges or None
        self._crosses: at.Switch = task.cross_charges or None
        self._work = new_work(n_devices)
        _prime_allocator(n_devices * self.size)

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle has no hooks: whoever set them is watching only the original."""
        return vars(self) | {"before_reset": None, "after_step": None, "_work": None}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        old_constants, old_log = attributes.pop("rules", None), attributes.pop("log", None)
        vars(self).update(attributes)
        if old_constants is not None:  # pickled by 0.4.0 or earlier
            _write_settings(self.state.ledger, self.scenario, self.step_limit)
            self.state.ledger["carries_on"] = old_pickles.carries_on(old_constants)
            if old_log.size:
                last_dispatch_kw, available_kw = np.hsplit(old_log, [self.scenario.n_devices])
                self.recording = Recording(last_dispatch_kw.copy(), available_kw.copy())
        self._prepare_kernels()

    # Choosing the coming episodes.

    def seed(self, envs: Ints | int, seeds: ArrayLike) -> None:
        """Make the next episode of each env the first of its seed."""
        self.seeds[envs] = self.counter.in_training_range(seeds) if self.counter else seeds
        self.played[envs] = 0
        seed_chooses_only_order = self.scenario.difficulties.training_episodes is not None
        if not seed_chooses_only_order and (self.seeds[envs] < SMALL_SEEDS).any():
            self.small_seedings += 1

    @property
    def pinned_windows(self) -> Ints:
        """The window of the series that each env plays from now on, or -1 to draw it. Writable."""
        return self.state.pinned

    def use(self, scenario: Scenario) -> None:
        """Draw the coming episodes from ``scenario``. The running ones go on as they are."""
        check_batch(scenario, self.size, record=self.recording is not None)
        if self.regret:
            check_regret(scenario, self.size)
        if self.recording:
            self.recording.make_room(scenario.steps)

        state = self.state
        running_requests = [state.requests(env) for env in range(self.size)]
        state.set_aside(_trace_front(scenario, self.size), running_requests)
        state.request_hours = scenario.request_hours
        state.n_requests = scenario.n_requests
        self._set_aside = True

        _write_settings(state.ledger, scenario, self.step_limit)
        self.scenario = scenario

    def carry_on(self) -> None:
        """Let no shortfall end an episode, whatever the task."""
        self.state.ledger["carries_on"] = True

    def redraw_futures(self, rng: np.random.Generator) -> None:
        """Redraw every request that agents have not yet seen, and reseed the later episodes."""
        state = self.state
        traces = [self._with_new_future(env, rng) for env in range(self.size)]
        state.set_aside(_trace_front(self.scenario, self.size), traces)
        self._set_aside = True
        state.ledger["has_ceiling"] = False  # a stored ceiling was for the old future
        self.seed(self.everyone, rng.integers(2**63, size=self.size))
        if self.regret:
            self.regret.begin(state, self.everyone)
        if self.difficulties:
            self.difficulties.redraw(rng.integers(2**63, size=self.size, dtype=np.uint64))

    def _with_new_future(self, env: int, rng: np.random.Generator) -> Floats:
        """An env's requests up to the present one, followed by newly drawn ones."""
        state, origin = self.state, self.origins[env]
        first_unseen = self.requests_seen(env)
        keys = rng.integers(2**63, size=1, dtype=np.uint64)
        scratch = state.copy_env(env, origin.request_hours)
        drawn = origin.requests.redraw(scratch, first_unseen, keys)
        return np.concatenate([state.requests(env)[:first_unseen], drawn[first_unseen:]])

    # Resetting and stepping. Every step of training runs these, so they avoid needless calls.

    def new_outputs(self) -> tuple[Floats32, Floats]:
        """Arrays for an observation and a dispatch. They are new, so a caller may keep them."""
        return np.empty(self.obs_shape, _FLOAT32), np.zeros(self.action_shape)

    def reset(self, envs: Ints, obs: Floats32, dispatch: Floats) -> None:
        """Draw and start the next episode of ``envs``, writing their rows of the outputs."""
        scenario, state = self.scenario, self.state
        if self.before_reset:
            self.before_reset(envs)
        if self._set_aside:
            self.origins[envs] = scenario
            state.ledger["trace_offset"][envs] = envs * scenario.n_requests
            state.ledger["clock_hours"][envs] = 0.0
        self.started = False  # and it stays False if a user's sampler raises an error below

        # The order matters: a fleet's own departures overwrite the drawn ones, and requests may
        # depend on the fleet.
        draw.next_keys(envs, self.seeds, self.played, state.keys)
        if self.difficulties:
            self.difficulties.before_draw(state, envs)
        if scenario.departure_hours:
            first_hour, last_hour = scenario.departure_hours
            draw.draw_departures(
                envs, state.keys, first_hour, last_hour, scenario.step_hours, state.devices
            )
        scenario.fleets.draw(state, envs)
        scenario.requests.draw(state, envs)

        # A request may hold for longer than the episode, even for more steps than fit an int64.
        steps_per_request = min(scenario.steps_per_request, scenario.steps)
        begin(
            envs,
            scenario.steps,
            steps_per_request,
            state.devices,
            state.ledger,
            state.trace,
            self._departs,
            self._charges,
            obs,
            dispatch,
        )
        if self.recording:
            self.recording.add(state, envs, dispatch)
        if self.regret:
            self.regret.begin(state, envs)
        if self.risk:
            self.risk.last_kwh[envs] = 0.0
        if self.difficulties:
            self.difficulties.change_observations(state, envs, obs)
        self.started = True

    def observe(self, obs: Floats32) -> None:
        """Write every env's present observation into ``obs``."""
        state = self.state
        observe(state.devices, state.ledger, state.trace, self._departs, self._charges, obs)
        if self.difficulties:
            self.difficulties.change_observations(state, self.everyone, obs)

    def as_action(self, given: object, shape: tuple[int, ...]) -> Floats32:
        """Check an action's type and shape, and convert it to the float32 that ``step`` takes.

        A NaN or an infinity is kept, so that ``step`` can refuse it.
        """
        # The usual action is already what the kernels need: contiguous, aligned and writable.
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
        if action.dtype.kind not in _REAL_DTYPE_KINDS:
            raise ValueError(f"action must hold real numbers, got dtype {action.dtype}")
        if action.shape != shape:
            raise ValueError(
                f"action must have shape {shape}, one value a device; got {action.shape}"
            )
        # Clip first, or a huge but finite value would become infinite as a float32.
        clipped = np.where(np.isinf(action), action, np.clip(action, -1.0, 1.0))
        return np.ascontiguousarray(clipped, _FLOAT32)

    def step(self, actions: Floats32) -> tuple[Floats32, Floats]:
        """Step every running env, with actions from ``as_action``.

        Returns:
            New arrays of the observations and of the dispatches in kW. ``reward`` and
            ``endings`` give the rest of the step's result.
        """
        obs = np.empty(self.obs_shape, _FLOAT32)
        dispatch = np.empty(self.action_shape)
        if not in_range(actions):
            actions = self._clipped(actions)
        if self.threads == 1:
            self._advance(0, self.size, actions, self._work, obs, dispatch)
        else:
            self._advance_in_threads(actions, obs, dispatch)
        if self.recording:
            self.recording.add(self.state, self.everyone, dispatch)
        if self.risk:
            self.risk.step(self.state, dispatch)
        if self.regret:
            self.regret.step(self.state, self.everyone)
        if self.difficulties:  # after those two, either of which may replace the reward
            self.difficulties.after_step(self.state, dispatch, obs)
        if self.counter:
            self.counter.count(self.size)
        if self.after_step:
            self.after_step(self, dispatch)
        return obs, dispatch

    def _clipped(self, actions: Floats32) -> Floats32:
        """The actions within [-1, 1]. A running env's NaN or infinity is refused."""
        clipped = np.empty_like(actions)
        bad_env = clip_actions(actions, self.state.ledger, clipped)
        if bad_env < 0:
            return clipped
        device = int(np.argmin(np.isfinite(actions[bad_env])))
        where = f"device {device} of env {bad_env}" if self.size > 1 else f"device {device}"
        value = actions[bad_env, device]
        shown = "NaN" if np.isnan(value) else value
        raise ValueError(f"action must be finite, but {where} has {shown}")

    def _advance_in_threads(self, actions: Floats32, obs: Floats32, dispatch: Floats) -> None:
        def advance_part(first: int, stop: int) -> None:
            self._advance(first, stop, actions, np.empty_like(self._work), obs, dispatch)

        share_out(advance_part, self.size, self.threads)

    def _advance(
        self,
        first: int,
        stop: int,
        actions: Floats32,
        work: Floats,
        obs: Floats32,
        dispatch: Floats,
    ) -> None:
        """Step the envs from ``first`` up to ``stop``.

        The kernel passes over an env that misses its request so narrowly that rounding may be the
        cause, which is rare. Judging the miss takes the episode's ceiling, which only Python can
        find. So the ceiling is written into the ledger, and then that env takes its step.
        """
        state = self.state
        any_awaits_ceiling = advance(
            first,
            stop,
            actions,
            state.devices,
            state.ledger,
            state.trace,
            self._departs,
            self._charges,
            self._crosses,
            work,
            obs,
            dispatch,
        )
        if any_awaits_ceiling:
            waiting = first + np.flatnonzero(state.ledger["awaits_ceiling"][first:stop])
            for env in waiting.tolist():
                self._store_ceiling(env)
                self._advance(env, env + 1, actions, work, obs, dispatch)

    def _store_ceiling(self, env: int) -> None:
        episode, ledger = self.episode(env), self.state.ledger
        if ceilings.is_quick(episode.scenario):
            ledger["ceiling_hours"][env] = ceilings.ceiling_hours(episode)
            ledger["has_ceiling"][env] = True
        else:
            ledger["ceiling_is_too_slow"][env] = True

    # Reading the running episodes. Each array has one entry or row for each env.

    @property
    def ended(self) -> Flags:
        """Whether each episode has terminated or been truncated."""
        return self.state.ledger["terminated"] | self.state.ledger["truncated"]

    @property
    def running(self) -> Flags:
        """Whether each episode goes on."""
        return ~self.ended

    @property
    def steps_done(self) -> Ints:
        """The steps that each episode has completed. A step that terminated it doesn't count."""
        return self.state.ledger["step"].astype(np.int64)

    def requests_seen(self, env: int) -> int:
        """How many of its requests an env has shown: the past ones and the present one."""
        return int(self.state.ledger["step"][env]) // self.origins[env].steps_per_request + 1

    def endings(self) -> tuple[Flags, Flags]:
        """Which envs have terminated, and which were truncated."""
        return self.state.ledger["terminated"].copy(), self.state.ledger["truncated"].copy()

    @property
    def reward(self) -> Floats:
        """The reward of the last step."""
        return self.state.ledger["reward"].copy()

    @property
    def returns(self) -> Floats:
        """The return so far: the hours survived, or minus the unserved kWh."""
        measure = self.scenario.task.measure
        return measure.sign * self.state.ledger[measure.total]

    @property
    def survival_hours(self) -> Floats:
        """The hours so far before the first shortfall."""
        return self.state.ledger["survival_hours"].copy()

    def request_shares(self) -> Floats:
        """The coming step's request, as a share of the fleet's rating."""
        return self.state.ledger["request_kw"] / self.state.ledger["total_kw"]

    def energy_kwh(self) -> Floats:
        """The energy that each device can still deliver."""
        return self.state.devices[:, at.POWER] * self.state.devices[:, at.TIME_TO_GO]

    def episode(self, env: int, step_limit: int | None = None) -> Episode:
        """What was drawn for an env, with its requests cut at ``step_limit`` if that is given."""
        return Episode(self.origins[env], self.state, env, step_limit)

    def episodes(self, step_limit: int | None = None) -> list[Episode]:
        """``episode`` for every env."""
        return [self.episode(env, step_limit) for env in range(self.size)]

    def best_return(self, env: int) -> float:
        """An episode's return so far, plus the best that is still possible. For solved tasks."""
        return float(best_returns(self.state, self.everyone[env : env + 1])[0])
