"""The JAX env itself. Its state is a value, and its methods are pure functions of that."""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from der_env import dynamics
from der_env.episodes.counter import LooksAhead
from der_env.jax_env import draw, spaces
from der_env.jax_env.params import (
    NEVER_LEAVES,
    Devices,
    Params,
    check_fit,
    check_shape,
    with_given_episode,
)
from der_env.model.arguments import SignalMode
from der_env.model.layout import Layout
from der_env.model.tasks import Task

Info = dict[str, Array]

_ROUND_OFF = 1e-6  # the share by which float32 may put a value above its limit


class State(NamedTuple):
    """A running episode, as a pytree. Users need only the three properties."""

    episode: draw.Episode
    progress: dynamics.State
    request_kw: Array  # of the coming step
    best_return: Array | None  # with ``regret``: the return so far, plus the best that can follow

    @property
    def time(self) -> Array:
        """The number of steps that the episode has completed."""
        return self.progress.k

    @property
    def time_to_go_hours(self) -> Array:
        """How long each device could now run at its rating."""
        return self.progress.x

    @property
    def fleet(self) -> Devices:
        """The fleet as the episode began, in the form of ``params.fleet``."""
        return self.episode.fleet


# JAX needs a hash. The class can't be frozen, since gymnax's vector wrapper assigns to its methods.
@dataclass(unsafe_hash=True)
class Env:
    """One of the tasks, with gymnax's interface. ``make`` returns it.

    Every method handles one episode, in float32, and works under ``jit``, ``vmap``, ``scan`` and
    ``grad``. An episode keeps the ``params`` that it began with, so they matter only to ``reset``,
    and to the reset within ``step``. There, ``None`` stands for ``default_params``.

    Attributes:
        name: The env's id.
        n_devices: The number of devices in every fleet.
        default_params: The params that ``make`` returned with this env.
    """

    name: str
    n_devices: int
    task: Task = field(repr=False)
    layout: Layout = field(repr=False)
    regret: SignalMode | None
    energy_at_risk: SignalMode | None
    legacy_step: bool
    # Envs that are equal share their compiled code, which depends on neither of the next two.
    default_params: Params = field(compare=False, repr=False)
    # A trial reads this, to say in its tables which methods have shown its learner the future.
    looks_ahead: LooksAhead = field(default_factory=LooksAhead, compare=False, repr=False)

    def observation_space(self, params: Params | None = None) -> spaces.Box:
        """The Gymnasium env's space of observations, in [0, 1]. No ``params`` change it."""
        return spaces.box(0, 1, self.layout.size(self.n_devices))

    def action_space(self, params: Params | None = None) -> spaces.Box:
        """The Gymnasium env's space of actions, in [-1, 1]. No ``params`` change it."""
        return spaces.box(-1, 1, self.n_devices)

    def reset(self, key: Array, params: Params | None = None) -> tuple[Array, State]:
        """Begin the episode that ``key`` stands for.

        Returns:
            The first observation, and the state.
        """
        return self._reset(key, self._checked(params))

    def step(
        self, key: Array, state: State, action: ArrayLike, params: Params | None = None
    ) -> tuple[Array | State | Info, ...]:
        """Share out the present request, and move on by one step.

        A compiled step can't raise an error. So if the action holds a NaN or an infinity, the
        episode terminates, and the reward and the info's numbers are NaN. The same happens if
        ``params`` have led to an impossible fleet or request, such as a negative rating.

        Args:
            key: Gives the next episode, if this step ends the present one.
            state: From ``reset``, or from the last step.
            action: A value for each device. Finite values outside [-1, 1] are clipped.
            params: Those of that next episode. They may differ from the present one's in their
                values, but not in which fields are in use, or in their steps.

        Returns:
            ``obs, state, reward, terminated, truncated, info``, or with ``legacy_step``,
            ``obs, state, reward, done, info``. If the episode has ended, ``obs`` and ``state``
            already belong to the next. The info always describes the episode that took the step.
            It has the Gymnasium env's entries, ``terminated``, ``truncated``, and
            ``final_observation``, which is the observation before any reset.

        Raises:
            ValueError: If the action has the wrong shape, or ``params`` don't fit.
        """
        self._check_state(state)
        params = self._checked(params)
        if jax.tree.structure(params) != jax.tree.structure(state.episode.params):
            raise ValueError(
                "this episode began with params that have other fields in use, or other steps; "
                "pass step the params that you passed to reset"
            )
        action = jnp.asarray(action, jnp.float32)
        check_shape("the action", action, (self.n_devices,))
        obs, state, reward, info = self._step(key, state, action, params)
        if self.legacy_step:
            return obs, state, reward, info["terminated"] | info["truncated"], info
        return obs, state, reward, info["terminated"], info["truncated"], info

    def optimal_action(self, state: State, params: Params | None = None) -> Array:
        """The action of the optimal policy, which doesn't look at the future.

        Raises:
            ValueError: With departures or charging, where no optimal policy is known.
        """
        self._check_solved("optimal_action")
        self._check_state(state)
        return _optimal_action(state)

    def ceiling_hours(self, state: State, params: Params | None = None) -> Array:
        """The ceiling: the longest survival that is possible in this episode, from its start.

        Raises:
            ValueError: With departures or charging, where the ceiling takes a linear program.
        """
        return self._bound("ceiling_hours", state)

    def least_unserved_kwh(self, state: State, params: Params | None = None) -> Array:
        """The least unserved energy that is possible over this episode's whole horizon.

        Raises:
            ValueError: With departures or charging, for which there is no such bound.
        """
        return self._bound("least_unserved_kwh", state)

    def episode_params(self, state: State) -> Params:
        """Params that play this episode again from its start, with any key.

        Their ``fleet`` and ``requests`` are given, so they can be changed with ``replace``. They
        show the episode's future, so they are not for agents.
        """
        self._check_state(state)
        self.looks_ahead.names.add("episode_params")
        episode = state.episode
        requests_kw = draw.all_requests_kw(episode)
        return with_given_episode(episode.params, episode.fleet, requests_kw, episode.clock_hours)

    def _check_state(self, state: State) -> None:
        if not isinstance(state, State):
            raise TypeError(
                f"state must come from this env's reset or step, got {type(state).__name__}; the "
                "order is step(key, state, action, params)"
            )
        check_shape("state.time_to_go_hours", state.time_to_go_hours, (self.n_devices,))
        check_fit(state.episode.params, self.task, self.layout, self.n_devices)

    def _checked(self, params: Params | None) -> Params:
        if params is None:
            return self.default_params
        check_fit(params, self.task, self.layout, self.n_devices)
        return params

    def _check_solved(self, method: str) -> None:
        if not self.task.solved:
            raise ValueError(
                f"{self.name} has no {method} in JAX, since the theorem doesn't hold where devices "
                "leave or charge"
            )

    def _bound(self, bound: str, state: State) -> Array:
        self._check_solved(bound)
        self._check_state(state)
        self.looks_ahead.names.add(bound)
        return _best_ahead(bound, state.episode, _start(state.episode))

    @functools.partial(jax.jit, static_argnums=0)
    def _reset(self, key: Array, params: Params) -> tuple[Array, State]:
        episode = draw.episode(key, params, self.task, self.n_devices)
        state = self._state(episode, _start(episode))
        return self._observe(state), state

    @functools.partial(jax.jit, static_argnums=0)
    def _step(
        self, key: Array, state: State, action: Array, params: Params
    ) -> tuple[Array, State, Array, Info]:
        model = _model(state.episode)
        after, outcome = dynamics.step(self.task, model, state.progress, action, state.request_kw)
        is_valid = jnp.isfinite(action).all() & _is_possible(
            state.episode, state.request_kw, self.task.surplus
        )
        terminated = outcome.terminated | ~is_valid
        has_ended = terminated | outcome.truncated

        new_episode = draw.episode(key, params, self.task, self.n_devices)
        episode, progress = jax.tree.map(
            functools.partial(jnp.where, has_ended),
            (new_episode, _start(new_episode)),
            (state.episode, after),
        )
        next_state = self._state(episode, progress)

        # JAX doesn't compute those of these that the caller's compiled code leaves unused.
        info = {
            "final_observation": self._observe(self._state(state.episode, after)),
            "dispatch_kw": outcome.u,
            "available_kw": dynamics.available_kw(model.p, after.x),
            "survival_hours": after.survival_hours,
        }
        if self.task.physics.carries_on:
            info["unserved_kwh"] = after.unserved_kwh
        reward = outcome.reward
        if self.energy_at_risk:
            info["energy_at_risk_kwh"] = _risk_of_action(self.task, state, action)
            if self.energy_at_risk == "reward":
                reward = 0 - info["energy_at_risk_kwh"]
        if self.regret:
            # The regret is the fall in the episode's best return, which only rounding could raise.
            # If the episode has ended, its best return is its return, and next_state is another's.
            found = jnp.where(has_ended, self._return_so_far(after), next_state.best_return)
            best_after = jnp.minimum(found, state.best_return)
            info["regret"] = state.best_return - best_after
            if self.regret == "reward":
                reward = best_after - state.best_return
            best_to_keep = jnp.where(has_ended, next_state.best_return, best_after)
            next_state = next_state._replace(best_return=best_to_keep)

        reward, info = jax.tree.map(lambda x: jnp.where(is_valid, x, jnp.nan), (reward, info))
        info |= {"terminated": terminated, "truncated": outcome.truncated}
        return self._observe(next_state), next_state, reward, info

    def _state(self, episode: draw.Episode, progress: dynamics.State) -> State:
        request_kw = draw.request_kw(episode, progress.k // episode.params.steps_per_request)
        best_return = None
        if self.regret:
            measure = self.task.measure
            ahead = _best_ahead(measure.bound, episode, progress)
            best_return = self._return_so_far(progress) + measure.sign * ahead
        return State(episode, progress, request_kw, best_return)

    def _return_so_far(self, progress: dynamics.State) -> Array:
        return self.task.measure.sign * getattr(progress, self.task.measure.total)

    def _observe(self, state: State) -> Array:
        params = state.episode.params
        rating_scale_kw = 1.0 if params.rating_scale_kw is None else params.rating_scale_kw
        scales = dynamics.Scales(params.time_scale_hours, params.stay_scale_hours, rating_scale_kw)
        model = _model(state.episode)
        return dynamics.observe(self.layout, scales, model, state.progress, state.request_kw)


def _model(episode: draw.Episode) -> dynamics.Parameters:
    """The episode in the model's symbols. A field that the task lacks gets a harmless value."""
    fleet = episode.fleet
    return dynamics.Parameters(
        p=fleet.power_kw,
        X=jnp.float32(jnp.inf) if fleet.full_hours is None else fleet.full_hours,
        eta=jnp.float32(1) if fleet.round_trip is None else fleet.round_trip,
        stay_steps=jnp.float32(NEVER_LEAVES) if fleet.stay_steps is None else fleet.stay_steps,
        dt=episode.params.step_hours,
        steps=episode.params.max_steps_in_episode,
        clock_hours=episode.clock_hours,
    )


def _start(episode: draw.Episode) -> dynamics.State:
    return dynamics.start(_model(episode), episode.fleet.time_to_go_hours)


def _is_possible(episode: draw.Episode, requests_kw: Array, may_be_surplus: bool) -> Array:
    """Whether a fleet and its requests make sense. ``make`` has checked, but ``replace`` can't."""
    model, params = _model(episode), episode.params
    demand_kw = jnp.abs(requests_kw) if may_be_surplus else requests_kw
    amounts = jnp.hstack([*jax.tree.leaves(episode.fleet), demand_kw])
    efficiencies = jax.tree.leaves([model.eta, params.efficiency, params.charge_efficiency])
    return (
        jnp.all(jnp.isfinite(amounts) & (amounts >= 0))
        & jnp.all(jnp.hstack(efficiencies) <= 1 + _ROUND_OFF)
        & jnp.all(episode.fleet.time_to_go_hours <= model.X * (1 + _ROUND_OFF))
        & (model.p.sum() > 0)
    )


def _shown_hours(state: State) -> Array:
    """The times-to-go, with those that outlast both the episode and the time scale tied.

    Tying them costs no survival, and a huge value would blur the water level in float32.
    """
    params = state.episode.params
    horizon_hours = params.max_steps_in_episode * params.step_hours
    return jnp.minimum(state.time_to_go_hours, jnp.maximum(params.time_scale_hours, horizon_hours))


@jax.jit
def _optimal_action(state: State) -> Array:
    return dynamics.optimal_action(_model(state.episode), _shown_hours(state), state.request_kw)


def _risk_of_action(task: Task, state: State, action: Array) -> Array:
    """Take the step with this action and with the optimal one, and compare the two fleets."""
    model, before = _model(state.episode), state.progress._replace(x=_shown_hours(state))
    own, _ = dynamics.step(task, model, before, action, state.request_kw)
    optimal, _ = dynamics.step(task, model, before, _optimal_action(state), state.request_kw)
    return dynamics.energy_at_risk_kwh(model.p, own.x, optimal.x, model.dt)


@functools.partial(jax.jit, static_argnums=0)
def _best_ahead(bound: str, episode: draw.Episode, progress: dynamics.State) -> Array:
    """The ``ceiling_hours`` or the ``least_unserved_kwh`` of the rest of an episode."""
    params, requests_kw = episode.params, draw.all_requests_kw(episode)
    # A request counts for those of its steps that lie between now and the horizon.
    boundaries = jnp.arange(requests_kw.size + 1) * params.steps_per_request
    steps_left = jnp.diff(jnp.clip(boundaries, progress.k, params.max_steps_in_episode))
    hours_left = steps_left.astype(jnp.float32) * params.step_hours
    best = getattr(dynamics, bound)(episode.fleet.power_kw, progress.x, requests_kw, hours_left)
    return jnp.where(_is_possible(episode, requests_kw, may_be_surplus=False), best, jnp.nan)
