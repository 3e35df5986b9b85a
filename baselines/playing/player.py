"""What scoring needs of an agent, and what an agent needs of scoring."""

from collections.abc import Callable
from typing import Any, Protocol

from baselines.agents.base import Predictor
from der_env.arrays import Floats, Floats32
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario

UsersAgent = Predictor | Callable[..., Any]
"""Anything with a ``predict`` method, or a function from an observation to an action."""

Advance = Callable[[float], None]
"""Moves a progress bar on by so many episodes."""

Watch = Callable[[Batch, Floats], None]
"""Is called after each step, with the batch and that step's dispatch."""


class EpisodeSource(Protocol):
    """The numbered episodes that every agent is scored on."""

    @property
    def scenario(self) -> Scenario: ...

    @property
    def step_limit(self) -> int | None:
        """The step at which an episode is cut short, if any."""

    @property
    def at_once(self) -> int:
        """How many episodes a batch should hold."""

    def start(self, first: int, size: int) -> tuple[Batch, Floats32]:
        """A new batch that has begun ``size`` episodes from ``first`` on, and its observations."""

    def likely_steps(self) -> float:
        """How many steps a good agent lasts in an episode."""


class Player(Protocol):
    """An agent, together with the way in which it is to be played."""

    @property
    def agent(self) -> UsersAgent: ...

    @property
    def warnings(self) -> set[str]:
        """The reasons to doubt its score, which pairing and playing have found so far."""

    @property
    def repeatable(self) -> bool:
        """Whether it is known to get the same return each time that it plays an episode."""

    @property
    def trained_on_regret(self) -> bool:
        """Whether its training is known to have used the episodes' futures."""

    def announce_work(self, episodes: EpisodeSource, count: int) -> None:
        """If playing ``count`` episodes is known to be slow, says so. Refuses hours of work."""

    def play(
        self, episodes: EpisodeSource, count: int, advance: Advance, watch: Watch | None
    ) -> Floats:
        """The returns of the first ``count`` episodes."""
