"""A learning curve: when its points are due, and the score at each."""

import contextlib
import functools
import random
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TypedDict

import numpy as np

from baselines.agents.base import Agent
from baselines.agents.names import named_agent
from baselines.experiments import standard
from baselines.experiments.result import Point
from baselines.playing.player import Player
from baselines.scoring.episodes import Episodes
from baselines.scoring.risks import robustness
from baselines.scoring.scores import gap_closed
from der_env.arrays import Floats
from der_env.episodes.scenario import Scenario


def is_due(steps: int, last_point_steps: int | None, budget: int, validations: int) -> bool:
    """A run is cut into ``validations`` equal parts, and is validated on entering each.

    ``last_point_steps`` is ``None`` until the curve has a point.
    """
    if last_point_steps is None:
        return True
    return steps * validations // budget > last_point_steps * validations // budget


@contextlib.contextmanager
def random_numbers_put_back() -> Iterator[None]:
    """Afterwards the global generators of Python, NumPy and torch are as they were before.

    An agent may draw from them as it plays, and validating it would then change its training.
    """
    with contextlib.ExitStack() as afterwards:
        afterwards.callback(random.setstate, random.getstate())
        afterwards.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            gpus_in_use = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            afterwards.enter_context(torch.random.fork_rng(gpus_in_use))
        yield


class TestScores(TypedDict):
    """The fields of a ``TrialRecord`` that the test episodes give."""

    score: float | None
    robustness: float | None
    returns: list[float]
    zero_returns: list[float]
    ceilings: list[float]
    risks: list[float] | None
    zero_risks: list[float] | None


class Scorer:
    """Scores one agent after another on the same episodes. It finds their ceilings when it is made.

    Attributes:
        episodes: The episodes.
        ceiling: The best possible return in each.
        zero: The return in each of the rule whose score is 0.
    """

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes
        self.ceiling = replace(episodes, progress=True).ceiling
        scenario = episodes.scenario
        self.zero = episodes.returns(named_agent(standard.zero_rule(scenario), scenario))

    @classmethod
    def for_validation(cls, scenario: Scenario, count: int) -> "Scorer":
        """On the first ``count`` validation episodes."""
        return cls(Episodes(scenario, count, standard.VALIDATION_SEED))

    def returns(self, agent: Player | Agent) -> Floats:
        return self.episodes.returns(agent)

    def score(self, returns: Floats) -> float | None:
        """Gap closed where the optimal policy is known, and beyond time-to-go elsewhere.

        It is ``None`` if the rule that it is measured from already reaches the ceiling.
        """
        return gap_closed(returns, self.zero, self.ceiling)

    def test(self, agent: Player | Agent) -> TestScores:
        """All that is stored of a final agent. Unlike validation, this finds its robustness."""
        played = self.episodes.play(agent)
        returns, risks = played.returns, played.risks
        scores = TestScores(
            score=self.score(returns),
            robustness=None,
            returns=returns.tolist(),
            zero_returns=self.zero.tolist(),
            ceilings=self.ceiling.tolist(),
            risks=None,
            zero_risks=None,
        )
        if risks is not None:
            pop_risks = self.episodes.play(named_agent("pop", self.episodes.scenario)).risks
            assert pop_risks is not None
            scores["robustness"] = robustness(risks, pop_risks)
            scores["risks"], scores["zero_risks"] = risks.tolist(), pop_risks.tolist()
        return scores

    def point(self, steps: int, mean_return: float) -> Point:
        """The point of a curve for an agent with this mean return, which settles its score."""
        return Point(steps, self.score(np.full(self.ceiling.size, mean_return)), mean_return)

    @functools.cached_property
    def _pop(self) -> Floats:
        scenario = self.episodes.scenario
        if standard.zero_rule(scenario) == "pop":
            return self.zero
        return self.returns(named_agent("pop", scenario))

    def gap_closed(self, mean_return: float) -> float | None:
        """Gap closed on any task, which is what our learners log."""
        return gap_closed(np.full(self.ceiling.size, mean_return), self._pop, self.ceiling)
