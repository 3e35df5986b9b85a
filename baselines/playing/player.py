"""What scoring needs of an agent, and what an agent needs of scoring."""

from collections.abc import Callable
from typing import Any, Protocol

from baselines.agents.base import Predictor
from der_env.arrays import Floats, Floats32, Ints
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario

UsersAgent = Predictor | Callable[..., Any]
"""Anything with a ``predict`` method, or a function from an observation to an action."""

Advance = Callable[[float], None]
"""Moves a progress bar on by so many episodes."""


class Follower(Protocol):
    """Looks on as one batch plays the episodes that it has just begun."""

    def after_step(self, batch: Batch, dispatch_kw: Floats) -> None:
        """Is called after each step."""

    def ended(self, rows: Ints, episodes: Ints) -> None:
        """The episodes with these numbers are over, and are still in these rows of the batch."""


Watch = Callable[[Batch], Follower]
"""Is called with each batch that has begun some of the episodes."""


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

    def announce_work(self, episodes: EpisodeSource, count: int) -> None:
        """If playing ``count`` episodes is known to be slow, says so. Refuses hours of work."""

    def play(
        self, episodes: EpisodeSource, count: int, advance: Advance, watch: Watch | None
    ) -> Floats:
        """The returns of the first ``count`` episodes."""
