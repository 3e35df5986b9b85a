"""A plan that is being trained, and how far it has come."""

import logging
import time
from dataclasses import dataclass, field
from pathlib import Path

from baselines.experiments.plan import Plan
from der_env.model.estimate import Json

_log = logging.getLogger(__name__)


@dataclass
class Job:
    """A plan in its folder.

    Attributes:
        name: Its name in messages.
        has_begun: Whether it has left the queue.
        log: Where all that it prints can be read meanwhile, if it has a log.
        steps: The env steps that it has made, or ``None`` while its learner is being loaded.
        score: Its latest score on the validation episodes, if it has one.
    """

    plan: Plan
    folder: Path
    name: str
    has_begun: bool = False
    log: str | None = None
    steps: int | None = None
    score: float | None = None
    _warnings_shown: set[str] = field(default_factory=set)
    _first_steps: int = 0
    _first_time: float = 0.0

    def hear(self, message: Json) -> None:
        """Take in a message that has its ``log``, or its ``steps``, ``score`` and ``warnings``."""
        self.has_begun = True
        for warning in message.get("warnings", ()):
            if warning not in self._warnings_shown:
                self._warnings_shown.add(warning)
                _log.info(f"warning: {self.name}: {warning}")
        self.log = message.get("log", self.log)
        self.score = message.get("score", self.score)
        self.steps = message.get("steps", self.steps)
        # The pace is measured from the first steps, so neither imports nor a checkpoint distort it.
        if self.steps and not self._first_steps:
            self._first_steps, self._first_time = self.steps, time.monotonic()

    @property
    def seconds_left(self) -> float | None:
        """At its mean pace so far, once it has one."""
        if self.steps is None or self.steps <= self._first_steps:
            return None
        pace = (time.monotonic() - self._first_time) / (self.steps - self._first_steps)
        return max(0, self.plan.budget - self.steps) * pace
