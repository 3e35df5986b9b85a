"""Playing agents on the same episodes."""

import functools
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from baselines.agents import baseline_names, make_agent, scenario_of
from baselines.rules import Agent, Random
from baselines.scores import Comparison
from der_env.episodes.arguments import make_scenario
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.kernels.arrays import Array, Flags, Floats, Floats32
from der_env.model import checks
from der_env.model.labels import plain
from der_env.model.presets import PRESETS

MAX_EPISODES = 10_000_000
_MOST_ENVS, _MOST_DEVICES, _MOST_REQUESTS = 1024, 65_536, 10_000_000  # in one batch

Advance = Callable[[int], None]


def scenario_for(env_id: str, **arguments: Any) -> Scenario:
    presets = {preset.env_id: name for name, preset in PRESETS.items()}
    env_id = env_id.removeprefix("der_env:")
    if env_id not in presets:
        raise ValueError(f"unknown env {env_id!r}; {checks.suggestion(env_id, presets)}")
    return make_scenario(presets[env_id], **arguments)


class _Player:
    """Gets a batch's actions from any agent: all at once if it can, else one at a time."""

    def __init__(self, agent: Any, batch: Batch) -> None:
        self._shape = batch.action_shape
        self._state, self._first = None, True
        self._batched = hasattr(agent, "predict")
        self._call = agent.predict if self._batched else agent
        self._takes: set[str] = set()
        if self._batched:
            parameters = inspect.signature(self._call).parameters
            open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
            names = {"state", "episode_start", "deterministic"}
            self._takes = names if open_ended else names & set(parameters)
        if isinstance(agent, Random):
            agent.follow(batch.seeds)

    def _ask(self, obs: Floats32, state: Any) -> tuple[Any, Any]:
        starts = np.full(len(obs) if obs.ndim == 2 else 1, self._first)
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        answer = self._call(obs, **{name: offered[name] for name in self._takes})
        pair = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) > 0
        return answer if pair else (answer, None)

    def act(self, obs: Floats32, running: Flags) -> Array:
        if self._first:
            self._states = [None] * len(obs)
        if self._batched:
            try:
                actions, self._state = self._ask(obs.copy() if self._first else obs, self._state)
                self._batched = not self._first or np.shape(actions) == self._shape
            except Exception:  # asked again below, where a real fault will surface
                if not self._first:
                    raise
                self._batched = False
        if not self._batched:
            actions = np.zeros(self._shape)
            for env in np.flatnonzero(running):
                action, self._states[env] = self._ask(obs[env], self._states[env])
                if np.shape(action) != self._shape[1:]:
                    raise ValueError(
                        f"the agent's action has shape {np.shape(action)}, not {self._shape[1:]}"
                    )
                actions[env] = action
        self._first = False
        return actions


def play(agent: Any, batch: Batch, obs: Floats32) -> Iterator[Floats]:
    """Play a batch that was just reset to its end, yielding each step's dispatch."""
    player = _Player(agent, batch)
    while (running := batch.running).any():
        obs, dispatch = batch.step(batch.as_action(player.act(obs, running), batch.action_shape))
        yield dispatch


@dataclass(frozen=True)
class Episodes:
    """Episode k is the one that ``env.reset(seed=seed + k)`` draws."""

    scenario: Scenario
    count: int
    seed: int = 0
    batch_size: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        checks.within_limit("episodes", checks.whole_number("episodes", self.count), MAX_EPISODES)
        checks.within_limit("seed", checks.whole_number("seed", self.seed, 0), 2**63)
        if self.batch_size is not None:
            checks.whole_number("batch_size", self.batch_size)

    def start(self, first: int, size: int, record: bool = False) -> tuple[Batch, Floats32]:
        batch = Batch(self.scenario, size, record=record)
        batch.seed(batch.everyone, np.uint64(self.seed + first) + np.arange(size, dtype=np.uint64))
        obs, dispatch = batch.new_outputs()
        batch.reset(batch.everyone, obs, dispatch)
        return batch, obs

    def _each(
        self, label: str, same: bool, measure: Callable[[Batch, Floats32, Advance], Any]
    ) -> Floats:
        """One value for each episode, found once if it is the ``same`` for all."""
        scenario, count = self.scenario, 1 if same else self.count
        fits = min(_MOST_DEVICES // scenario.n_devices, _MOST_REQUESTS // scenario.n_requests)
        size = self.batch_size or max(1, min(_MOST_ENVS, fits))
        values = np.empty(count)
        console = Console(stderr=True)
        show = self.progress and console.is_terminal
        with Progress(console=console, transient=True, disable=not show) as bar:
            advance = functools.partial(
                bar.advance, bar.add_task(escape(plain(label)), total=count)
            )
            for first in range(0, count, size):
                batch, obs = self.start(first, min(size, count - first))
                values[first : first + size] = measure(batch, obs, advance)
        return values.repeat(self.count) if same else values

    @functools.cached_property
    def ceiling(self) -> Floats:
        """The best return in each episode."""

        def measure(batch: Batch, obs: Floats32, advance: Advance) -> list[float]:
            values = []
            for env in range(batch.size):
                unserved = self.scenario.task.carries_on
                values.append(
                    -batch.least_unserved_kwh(env) if unserved else batch.ceiling_hours(env)
                )
                advance(1)
            return values

        return self._each("ceiling", self.scenario.fixed, measure)

    def returns(self, agent: Any, label: str = "agent") -> Floats:
        def measure(batch: Batch, obs: Floats32, advance: Advance) -> Floats:
            for _ in play(agent, batch, obs):
                pass
            advance(batch.size)
            return batch.returns

        repeats = isinstance(agent, Agent) and agent.repeatable
        return self._each(label, repeats and self.scenario.fixed, measure)

    def compare(self, agents: Mapping[str, Any]) -> Comparison:
        ceiling = self.ceiling  # first, since it may refuse an episode that is too large
        returns = {name: self.returns(agent, name) for name, agent in agents.items()}
        yardsticks = ["pop"] if self.scenario.task.solved else ["pop", "time-to-go", "heuristic"]
        references = {}
        for name in yardsticks:
            rule = make_agent(name, self.scenario)
            played = type(agents.get(name)) is type(rule)
            references[name] = returns[name] if played else self.returns(rule, name)
        return Comparison(self.scenario, self.seed, ceiling, returns, references)


def name_agents(agents: Any, scenario: Scenario, trust_pickle: bool = False) -> dict[str, Any]:
    """Any of ``evaluate``'s ways to give agents, as agents by name."""
    if agents is None:
        agents = baseline_names(scenario)
    if not isinstance(agents, Mapping):
        listed = agents if isinstance(agents, list | tuple) else [agents]
        agents = {}
        for agent in listed:
            is_name = isinstance(agent, str | os.PathLike)
            name = str(agent) if is_name else getattr(agent, "__name__", type(agent).__name__)
            agents[f"{name} ({len(agents) + 1})" if name in agents else name] = agent
    if not agents:
        raise ValueError("agents is empty: name at least one")
    made = {}
    for name, agent in agents.items():
        if isinstance(agent, str | os.PathLike):
            agent = make_agent(agent, scenario, trust_pickle=trust_pickle)
        if not (hasattr(agent, "predict") or callable(agent)):
            raise TypeError(f"agent {name!r} has no predict method and is not a function")
        made[str(name)] = agent
    return made


def _refuse_wrappers(env: Any) -> None:
    """Scoring runs on the bare env, so a wrapper that changes the task would be dropped unseen."""
    harmless = ("OrderEnforcing", "PassiveEnvChecker", "Monitor", "VecMonitor", "Record")
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper) or hasattr(env, "venv"):
        if not type(env).__name__.startswith(harmless):
            raise ValueError(
                f"evaluate plays the unwrapped env and would ignore {type(env).__name__}; pass "
                "env.unwrapped, and apply the wrapper's change inside your agent"
            )
        env = env.venv if hasattr(env, "venv") else env.env


def evaluate(
    agents: Any = None,
    env: Any = "DERFleet-v0",
    *,
    episodes: int = 1000,
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = False,
    **env_args: Any,
) -> Comparison:
    """Score agents against the ceiling, all on the episodes with seeds ``seed``, ``seed + 1``, ….

    Args:
        agents: One agent, a list, or a dict by name; by default the analytic baselines. An agent is
            a name for ``make_agent``, anything with SB3's ``predict``, or a function from one
            observation to one action. Episodes run side by side, so an agent with memory keeps it
            in ``predict``'s ``state``.
        env: An id, which takes ``env_args`` as ``gym.make`` does, or an env that is already made.
        episodes: How many episodes each agent plays.
        seed: The seed of the first.
        batch_size: How many run at once. It changes only speed and memory.
        progress: Shows progress bars on standard error, if that is a terminal.
    """
    if isinstance(env, str):
        scenario = scenario_for(env, **env_args)
    elif env_args:
        raise TypeError(f"{', '.join(env_args)}: env arguments need an id, not an env already made")
    else:
        _refuse_wrappers(env)
        scenario = scenario_of(env)
    return Episodes(scenario, episodes, seed, batch_size, progress).compare(
        name_agents(agents, scenario)
    )
