"""Playing agents on the same episodes."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from baselines.agents.names import make_agent
from baselines.agents.rules import Agent
from baselines.scoring.player import play
from baselines.scoring.scores import Comparison
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.kernels.arrays import Floats, Floats32
from der_env.model import checks
from der_env.model.labels import plain

MAX_EPISODES = 10_000_000
_MOST_ENVS, _MOST_DEVICES, _MOST_REQUESTS = 1024, 65_536, 10_000_000  # in one batch

Advance = Callable[[int], None]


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
        self.scenario.check_ceiling()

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

        if not self.scenario.task.solved:
            count = 1 if self.scenario.fixed else self.count
            self.start(0, min(count, 8))[0].announce_ceilings(count)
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
        ceiling = self.ceiling
        returns = {name: self.returns(agent, name) for name, agent in agents.items()}
        yardsticks = ["pop"] if self.scenario.task.solved else ["pop", "time-to-go", "heuristic"]
        references = {}
        for name in yardsticks:
            rule = make_agent(name, self.scenario)
            played = type(agents.get(name)) is type(rule)
            references[name] = returns[name] if played else self.returns(rule, name)
        return Comparison(self.scenario, self.seed, ceiling, returns, references)
