"""The episodes that agents are compared on: their ceilings, and each agent's returns."""

import contextlib
import functools
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from baselines.agents.base import Agent
from baselines.agents.names import named_agent
from baselines.agents.tasks import LINEUPS
from baselines.playing.bare import play_batch
from baselines.playing.pairing import as_player
from baselines.playing.player import Advance, Player, Watch
from baselines.scoring import ceiling_cache
from baselines.scoring.risks import Risks
from baselines.scoring.scores import Comparison
from der_env.arrays import Floats, Floats32
from der_env.episodes import ceilings
from der_env.episodes.arguments import make_scenario
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.labels import counted, plain
from der_env.model.requests import Requests, RequestWindows

MAX_EPISODES = 10_000_000
# By default, a batch is as large as these limits allow. They keep its memory small.
_MOST_ENVS_IN_BATCH = 1024
_MOST_DEVICES_IN_BATCH = 65_536
_MOST_REQUESTS_IN_BATCH = 10_000_000
_MOST_DISTRACTORS_IN_BATCH = 1_000_000

_TIMING = ("step_hours", "request_hours", "horizon_hours")


def count_of(episodes: int | str, scenario: Scenario) -> int:
    """How many episodes the argument ``episodes`` stands for."""
    if not isinstance(episodes, str):
        checks.within_limit("episodes", checks.whole_number("episodes", episodes), MAX_EPISODES)
        return episodes
    if episodes != "all":
        raise ValueError(f"episodes must be a whole number or 'all', got {episodes!r}")
    if scenario.windows is None:
        raise ValueError(
            "episodes 'all' plays each window of a series once, and these requests are drawn at "
            "random; give --requests with --hours and --split, or a number of episodes"
        )
    return len(scenario.windows)


class Played(NamedTuple):
    """How one agent did in each episode.

    Attributes:
        returns: Its returns.
        risks: Its largest energies at risk, as shares of the starting energy. ``None`` where no
            optimal policy is known.
        outlasts_scale: As in ``Risks``.
    """

    returns: Floats
    risks: Floats | None
    outlasts_scale: bool = False


@dataclass(frozen=True)
class Episodes:
    """A numbered set of episodes. Episode k is the one that ``env.reset(seed=seed + k)`` begins.

    An env's ``training_episodes`` never applies to these.

    Attributes:
        scenario: The env's constants.
        asked: How many episodes there are. With ``"all"``, episode k plays window k of a series.
        seed: The first episode's seed.
        batch_size: How many episodes are played side by side, if the user chose that.
        progress: Whether to show progress bars, if standard error is a terminal.
        step_limit: The step at which an episode is cut short, if any.
    """

    scenario: Scenario
    asked: int | str
    seed: int = 0
    batch_size: int | None = None
    progress: bool = False
    step_limit: int | None = None

    def __post_init__(self) -> None:
        count_of(self.asked, self.scenario)
        checks.seed(self.seed)
        if self.batch_size is not None:
            checks.whole_number("batch_size", self.batch_size)
        if self.step_limit is not None:
            checks.whole_number("max_episode_steps", self.step_limit)

    @property
    def count(self) -> int:
        return count_of(self.asked, self.scenario)

    @property
    def at_once(self) -> int:
        """How many episodes a batch holds."""
        by_devices = _MOST_DEVICES_IN_BATCH // self.scenario.n_devices
        by_requests = _MOST_REQUESTS_IN_BATCH // self.scenario.n_requests
        by_distractors = _MOST_DISTRACTORS_IN_BATCH // max(1, self.scenario.layout.distractors)
        most = min(_MOST_ENVS_IN_BATCH, by_devices, by_requests, by_distractors)
        return self.batch_size or max(1, most)

    def start(
        self, first: int, size: int, *, record: bool = False, regret: str | None = None
    ) -> tuple[Batch, Floats32]:
        """A new batch that has begun ``size`` episodes from ``first`` on, and its observations."""
        batch = Batch(self.scenario, size, step_limit=self.step_limit, record=record, regret=regret)
        batch.seed(batch.everyone, np.uint64(self.seed + first) + np.arange(size, dtype=np.uint64))
        if self.asked == "all":
            batch.pinned_windows[:] = first + batch.everyone
        obs, dispatch = batch.new_outputs()
        batch.reset(batch.everyone, obs, dispatch)
        return batch, obs

    def batches(self, count: int, *, regret: str | None = None) -> Iterator[tuple[Batch, Floats32]]:
        """The first ``count`` episodes, as ``start`` gives them, one batch after another."""
        for first in range(0, count, self.at_once):
            yield self.start(first, min(self.at_once, count - first), regret=regret)

    def likely_steps(self) -> float:
        """How many steps a good agent lasts: as many as the best rule does, in a few episodes."""
        if self.scenario.task.physics.carries_on:  # no shortfall ends an episode
            return min(self.scenario.steps, self.step_limit or self.scenario.steps)
        batch, obs = self.start(0, min(self.count, self.at_once, ceilings.SAMPLE))
        for _ in play_batch(named_agent("heuristic", self.scenario), batch, obs):
            pass
        return float(batch.steps_done.mean())

    @contextlib.contextmanager
    def _progress_bar(self, label: str, count: int) -> Iterator[Advance]:
        console = Console(stderr=True)
        show = self.progress and console.is_terminal
        with Progress(console=console, transient=True, disable=not show) as bar:
            yield functools.partial(bar.advance, bar.add_task(escape(plain(label)), total=count))

    def count_to_play(self, repeatable: bool) -> int:
        """If every seed gives the same episode and the same result, one stands for them all."""
        return 1 if self.scenario.fixed and repeatable else self.count

    @functools.cached_property
    def ceiling(self) -> Floats:
        """The best possible return in each episode."""
        count = self.count_to_play(repeatable=True)
        best: list[float] = []
        is_announced = self.scenario.task.solved  # only linear programs can be slow
        with self._progress_bar("ceiling", count) as advance:
            for batch, _ in self.batches(count):
                lookup = ceiling_cache.Lookup(batch.episodes(self.step_limit))
                if lookup.missing and not is_announced:
                    in_later_batches = count - len(best) - batch.size
                    to_find = len(lookup.missing) + in_later_batches
                    threads = ceilings.useful_threads(self.scenario, to_find)
                    ceilings.announce_work(lookup.missing, to_find, threads)
                    is_announced = True
                advance(batch.size - len(lookup.missing))
                best += lookup.best_returns(after_each=lambda: advance(1))
        return np.resize(np.array(best, float), self.count)

    def returns(
        self, agent: Player | Agent, label: str = "agent", watch: Watch | None = None
    ) -> Floats:
        """An agent's return in each episode. ``label`` is for the progress bar."""
        player = as_player(agent)
        count = self.count_to_play(player.repeatable)
        try:
            with self._progress_bar(label, count) as advance:
                return np.resize(player.play(self, count, advance, watch), self.count)
        finally:  # a warning may also explain an error
            for message in sorted(player.warnings):
                warnings.warn(message, stacklevel=5)  # which is the line that called evaluate

    def play(self, agent: Player | Agent, label: str = "agent") -> Played:
        """As ``returns``, but also finds the energy at risk, where the theorem holds."""
        if not self.scenario.task.solved:
            return Played(self.returns(agent, label), risks=None)
        count = self.count_to_play(as_player(agent).repeatable)
        risks = Risks(count)
        returns = self.returns(agent, label, risks.follow)
        return Played(returns, np.resize(risks.shares, self.count), risks.outlasts_scale)

    def _references(
        self, players: dict[str, Player], played: dict[str, Played]
    ) -> dict[str, Played]:
        """How the rules that scores are measured from do. None is played twice."""
        references = {}
        for name in LINEUPS[self.scenario.task].yardsticks:
            rule = named_agent(name, self.scenario)
            # A user may have given some other agent that name.
            was_played = name in players and type(players[name].agent) is type(rule)
            references[name] = played[name] if was_played else self.play(rule, name)
        return references

    def compare(self, agents: Mapping[str, Player | Agent], **about: object) -> Comparison:
        """Plays and scores the agents.

        ``about`` is whatever else a reader of the scores should know. Empty values are left out.
        """
        players = {name: as_player(agent) for name, agent in agents.items()}
        # Anything that would take too long is refused before any agent plays.
        ceilings.check(self.scenario, self.step_limit)
        for player in players.values():
            player.announce_work(self, self.count_to_play(player.repeatable))

        played, doubts = {}, []
        for name, player in players.items():
            played[name] = self.play(player, name)
            doubts += sorted(player.warnings)
        references = self._references(players, played)
        pop = references["pop"]
        ours = {name: each.agent for name, each in players.items() if isinstance(each.agent, Agent)}
        on_regret = [name for name, agent in ours.items() if agent.trained_on_regret]
        on_risk = [name for name, agent in ours.items() if agent.trained_on_energy_at_risk]
        facts = {
            "scenario": self.scenario.name,
            "env_args": differing_arguments(self.scenario),
            "files": dict(self.scenario.paths),
            "all_windows": self.asked == "all",
            "max_episode_steps": self.step_limit,
            "training_episodes_lifted": self.scenario.difficulties.training_episodes,
            "trained_on_regret": bool(on_regret),
            "agents_trained_on_regret": on_regret,
            "agents_trained_on_energy_at_risk": on_risk,
            "longest_future_hours": pop.outlasts_scale and self.scenario.time_scale_hours,
            "warnings": doubts,
            **about,
        }
        stated = {name: value for name, value in facts.items() if value}
        risks = {name: each.risks for name, each in played.items() if each.risks is not None}
        return Comparison(
            self.scenario,
            self.seed,
            self.ceiling,
            returns={name: each.returns for name, each in played.items()},
            _references={name: each.returns for name, each in references.items()},
            _chosen=stated,
            energy_at_risk=risks or None,
            _pop_risks=pop.risks,
        )


def plain_argument(value: object) -> object:
    """A value that JSON can hold. Anything large is described in words."""
    if isinstance(value, Fleet):
        return counted(len(value), "device")
    if isinstance(value, Requests):
        return counted(len(value), "request")
    if isinstance(value, RequestWindows):
        return counted(len(value), "window")
    if callable(value):
        return f"drawn by {getattr(value, '__name__', type(value).__name__)}"
    return np.asarray(value).tolist()


def differing_arguments(scenario: Scenario) -> dict[str, object]:
    """How an env's arguments differ from its id's own, in plain values for a reader of scores."""
    usual = make_scenario(scenario.preset, scenario.name)

    def differs(name: str, value: object) -> bool:
        if name in ("fleet", "requests"):
            return value is not usual.given.get(name)
        if name in _TIMING and scenario.windows is not None:
            return True  # with a series, the defaults are the series' own and not the id's
        return plain_argument(value) != plain_argument(usual.value_of(name))

    return {
        name: plain_argument(value)
        for name, value in scenario.given.items()
        if differs(name, value)
    }
