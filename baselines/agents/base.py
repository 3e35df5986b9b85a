"""What every agent has in common."""

import copy
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from der_env.arrays import Array, Floats, Floats32, Keys
from der_env.episodes.scenario import Scenario

Parts = dict[str, Floats]
"""A batch of observations by name, with times in hours, as ``Scenario.decode`` gives it."""


class Misfit(ValueError):
    """An agent was made for other observations or actions than an env has."""


@runtime_checkable
class Predictor(Protocol):
    """An agent with Stable-Baselines3's ``predict``. This is what ``make_agent`` returns."""

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, Any]:
        """Choose an action.

        Args:
            observation: One observation, or a batch with a row for each env.
            state: The state that the last call returned. Recurrent policies use it, and so do the
                shipped agents in an env with ``meter_steps``.
            episode_start: For each env, whether its episode has just begun. Recurrent policies
                and ``mpc`` then forget the last one.
            deterministic: With ``False``, an SB3 policy samples its action.

        Returns:
            The action, or a batch of actions, and the state for the next call.

        Raises:
            ValueError: If the observation has the wrong shape.
        """


class Agent:
    """One of the project's own agents. It acts on the observation and the scenario's constants.

    A subclass supplies ``_act``. The other attributes and methods tell scoring how to play it.
    """

    repeatable = True
    """Whether the same observation always gets the same action."""

    one_episode_at_a_time = False
    """Whether an action is so costly that none should be spent on episodes that have ended."""

    check_fits: Callable[[Scenario], None] | None = None
    """For a trained agent: raises ``Misfit`` for a scenario that it can't play."""

    trained_on_regret = False
    """Whether its training used the episodes' futures, so that its score is not model-free."""

    trained_on_energy_at_risk = False
    """Whether its training used the theorem in that way, which is not model-free either."""

    needs_time_to_go = True
    """Whether it must be given an estimate of the times-to-go, where ``meter_steps`` hides them."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    @property
    def has_users_forecast(self) -> bool:
        """Such a function may look at its user's env, so the agent must play in that very env."""
        return False

    def predict(
        self,
        observation: Array,
        state: object = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Floats | None]:
        """The action for one observation, or the actions for a batch. See ``Predictor``."""
        obs = self._checked(observation)
        seen, state = self._decoded(obs, state)
        actions = self._act(seen).astype(np.float32)
        is_batch = obs.ndim == 2
        return (actions if is_batch else actions[0]), state

    def on(self, scenario: Scenario) -> "Agent":
        """The same agent, for another scenario's constants."""
        moved = copy.copy(self)
        moved.scenario = scenario
        if moved.check_fits:
            moved.check_fits(scenario)
        return moved

    def begin_episodes(self, seeds: Keys) -> None:
        """Scoring calls this before it plays a batch, with the seed of each row's episode."""

    def announce_work(self, episodes: int, likely_steps: Callable[[], float]) -> None:
        """A slow agent says how long these episodes will take, or refuses if that is hours.

        ``likely_steps`` gives the length of an episode. Call it only if needed: it plays a few.
        """

    def _checked(self, observation: Array) -> Array:
        obs = np.asarray(observation)
        size = self.scenario.observation_size
        if obs.ndim not in (1, 2) or obs.shape[-1] != size:
            raise ValueError(
                f"observation must have shape ({size},) or (n, {size}), got {obs.shape}"
            )
        if not np.isfinite(obs).all():
            raise ValueError("observation must be finite")
        return obs

    def _decoded(self, obs: Array, state: object) -> tuple[Parts, Floats | None]:
        """What ``_act`` is to see, and the state for the next call: any estimated times-to-go."""
        seen = self.scenario.decode(np.atleast_2d(obs))
        if not (self.needs_time_to_go and self.scenario.difficulties.hides_time_to_go):
            return seen, None
        estimate_hours = _estimate_time_to_go(seen, state, self.scenario.step_hours)
        return seen | {"time_to_go": estimate_hours}, estimate_hours

    def _act(self, seen: Parts) -> Floats:
        """The actions, as (fleets, devices)."""
        raise NotImplementedError


def _estimate_time_to_go(seen: Parts, last_estimate: object, step_hours: float) -> Floats:
    """The meter's reading where there is one, and otherwise the last estimate less the output."""
    reading_hours, is_metered = seen["time_to_go"], seen["metered"][:, None] > 0
    if is_metered.all():
        return reading_hours
    if not isinstance(last_estimate, np.ndarray) or last_estimate.shape != reading_hours.shape:
        raise ValueError(
            "this observation doesn't show the times-to-go, so the agent needs the state that its "
            "last call returned for the same envs: action, state = agent.predict(obs, state)"
        )
    left_hours = np.maximum(last_estimate - seen["last_output"] * step_hours, 0.0)
    return np.where(is_metered, reading_hours, left_hours)


def net_request(seen: Parts) -> Floats:
    """The request as a share of the fleet's rating. A surplus is negative."""
    return seen["request"] - seen.get("surplus", 0.0)


def room_in_steps(seen: Parts, step_hours: float) -> Floats:
    """For how many steps each device could charge at its rating. For a generator, that is 0."""
    room_hours = np.maximum(seen["capacity"] - seen["time_to_go"], 0.0)
    gain_hours = seen["efficiency"] * step_hours
    return np.divide(room_hours, gain_hours, out=np.zeros_like(room_hours), where=gain_hours > 0)
