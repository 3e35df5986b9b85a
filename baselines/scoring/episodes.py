"""Playing agents on the same episodes."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from baselines.agents.mpc.agent import MPC
from baselines.agents.names import make_agent
from baselines.agents.rules import Agent
from baselines.agents.tasks import LINEUPS
from baselines.playing.bare import play
from baselines.playing.loop import InEnv, play_in_env
from baselines.playing.stack import Stack
from baselines.scoring.arguments import differing_arguments
from baselines.scoring.scores import Comparison
from der_env.episodes import ceilings
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats, Floats32
from der_env.model import checks
from der_env.model.labels import plain

MAX_EPISODES = 10_000_000
_MOST_ENVS, _MOST_DEVICES, _MOST_REQUESTS = 1024, 65_536, 10_000_000  # in one batch

Advance = Callable[[float], None]
Watch = Callable[[Batch, Floats], None]


def count_of(episodes: int | str, scenario: Scenario) -> int:
    if not isinstance(episodes, str):
        checks.within_limit("episodes", checks.whole_number("episodes", episodes), MAX_EPISODES)
        return episodes
    if episodes != "all":
        raise ValueError(f"episodes must be a whole number or 'all', got {episodes!r}")
    if scenario.windows is None:
        raise ValueError(
            "episodes 'all' plays each window of a series once, and these requests are drawn from "
            "a law; give --requests with --hours and --split, or a number of episodes"
        )
    return len(scenario.windows)


def _is_trained_on_regret(agent: object) -> bool:
    return isinstance(agent, Agent) and agent.trained_on_regret


@dataclass(frozen=True)
class Episodes:
    """Episode k is the one that ``env.reset(seed=seed + k)`` draws; of ``"all"``, in window k."""

    scenario: Scenario
    asked: int | str
    seed: int = 0
    batch_size: int | None = None
    progress: bool = False
    step_limit: int | None = None

    def __post_init__(self) -> None:
        count_of(self.asked, self.scenario)
        checks.seed(self.seed)
        for name, value in (
            ("batch_size", self.batch_size),
            ("max_episode_steps", self.step_limit),
        ):
            if value is not None:
                checks.whole_number(name, value)

    @property
    def count(self) -> int:
        return count_of(self.asked, self.scenario)

    @property
    def at_once(self) -> int:
        scenario = self.scenario
        fits = min(_MOST_DEVICES // scenario.n_devices, _MOST_REQUESTS // scenario.n_requests)
        return self.batch_size or max(1, min(_MOST_ENVS, fits))

    def start(self, first: int, size: int, **options: Any) -> tuple[Batch, Floats32]:
        batch = Batch(self.scenario, size, step_limit=self.step_limit, **options)
        batch.seed(batch.everyone, np.uint64(self.seed + first) + np.arange(size, dtype=np.uint64))
        if self.asked == "all":
            batch.pinned_windows[:] = first + batch.everyone
        obs, dispatch = batch.new_outputs()
        batch.reset(batch.everyone, obs, dispatch)
        return batch, obs

    @contextlib.contextmanager
    def _bar(self, label: str, count: int) -> Iterator[Advance]:
        console = Console(stderr=True)
        show = self.progress and console.is_terminal
        with Progress(console=console, transient=True, disable=not show) as bar:
            yield functools.partial(bar.advance, bar.add_task(escape(plain(label)), total=count))

    def _each(
        self, label: str, same: bool, size: int, measure: Callable[[Batch, Floats32, Advance], Any]
    ) -> Floats:
        """One value for each episode, found once if it is the ``same`` for all."""
        count = 1 if same else self.count
        values = np.empty(count)
        with self._bar(label, count) as advance:
            for first in range(0, count, size):
                batch, obs = self.start(first, min(size, count - first))
                values[first : first + size] = measure(batch, obs, advance)
        return values.repeat(self.count) if same else values

    @functools.cached_property
    def ceiling(self) -> Floats:
        """The best return in each episode."""

        def measure(batch: Batch, obs: Floats32, advance: Advance) -> list[float]:
            values = []
            for episode in batch.episodes(self.step_limit):
                values.append(ceilings.best_return(episode))
                advance(1)
            return values

        if not self.scenario.task.solved:
            count = 1 if self.scenario.fixed else self.count
            sample = self.start(0, min(count, ceilings.SAMPLE))[0]
            ceilings.announce_work(sample.episodes(self.step_limit), count)
        return self._each("ceiling", self.scenario.fixed, self.at_once, measure)

    def returns(self, agent: Any, label: str = "agent", watch: Watch | None = None) -> Floats:
        """``watch`` is told of each step's batch and dispatch."""
        if isinstance(agent, InEnv):
            stack = agent.stack or Stack.plain(self.scenario, self.step_limit)
            with self._bar(label, self.count) as advance:
                return play_in_env(
                    agent,
                    stack,
                    self.count,
                    lambda first, size: self.start(first, size)[0],
                    advance,
                    watch,
                )

        def measure(batch: Batch, obs: Floats32, advance: Advance) -> Floats:
            each, left = batch.size / self.scenario.steps, float(batch.size)
            for dispatch in play(agent, batch, obs):
                if watch:
                    watch(batch, dispatch)
                advance(each)
                left -= each
            advance(left)
            return batch.returns

        size = 1 if isinstance(agent, MPC) else self.at_once  # or it would plan for ended episodes
        return self._each(label, self._repeats(agent), size, measure)

    def _repeats(self, agent: Any) -> bool:
        return self.scenario.fixed and isinstance(agent, Agent) and agent.repeatable

    def _likely_steps(self) -> float:
        """How many steps a good agent lasts in an episode: as many as the best rule, in a few."""
        if self.scenario.task.physics.carries_on:  # no shortfall ends an episode
            return min(self.scenario.steps, self.step_limit or self.scenario.steps)
        batch, obs = self.start(0, min(self.count, self.at_once, ceilings.SAMPLE))
        for _ in play(make_agent("heuristic", self.scenario), batch, obs):
            pass
        return float(batch.steps_done.mean())

    def compare(self, agents: Mapping[str, Any], **about: Any) -> Comparison:
        """``about`` is whatever else a reader of the scores should know, unless it is empty."""
        ceilings.check(self.scenario, self.step_limit)  # before any agent plays
        for agent in agents.values():
            if isinstance(planner := agent.agent if isinstance(agent, InEnv) else agent, MPC):
                count = 1 if self._repeats(agent) else self.count
                planner.announce_work(count, self._likely_steps())
        returns = {name: self.returns(agent, name) for name, agent in agents.items()}
        references = {}
        for name in LINEUPS[self.scenario.task].yardsticks:
            rule = make_agent(name, self.scenario)
            played = type(agents.get(name)) is type(rule)
            references[name] = returns[name] if played else self.returns(rule, name)
        on_regret = [name for name, agent in agents.items() if _is_trained_on_regret(agent)]
        choice = {
            "scenario": self.scenario.name,
            "env_args": differing_arguments(self.scenario),
            "files": dict(self.scenario.paths),
            "all_windows": self.asked == "all",
            "max_episode_steps": self.step_limit,
            "trained_on_regret": bool(on_regret),
            "agents_trained_on_regret": on_regret,
        }
        chosen = {name: value for name, value in (choice | about).items() if value}
        return Comparison(self.scenario, self.seed, self.ceiling, returns, references, chosen)
