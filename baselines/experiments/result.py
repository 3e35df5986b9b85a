"""What a comparison knows of one run, wherever the run came from."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated

import msgspec

from baselines.experiments.problem import ProblemId
from der_env.model.estimate import Json

_OVERRUN_ALLOWED = 0.05  # of the budget, since a learner stops only between two updates
_UNREPORTED_ALLOWED = 0.05  # of the budget, which is the usual space between two points of a curve

# A caveat finishes a sentence that begins with a learner's name.
REGRET_CAVEAT = "was trained with the regret, which uses the future, so it is not model-free"
RISK_CAVEAT = "was trained with the energy at risk, which uses the theorem, so it is not model-free"

Finite = Annotated[float, msgspec.Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
"""A number that can't be NaN or infinite where it is read from a file."""


@dataclass(frozen=True)
class Point:
    """One point of a learning curve, on validation episodes.

    Attributes:
        steps: The env steps of training so far.
        score: The score, or ``None`` if it is undefined on these episodes.
        mean_return: The mean hours survived, or minus the mean unserved kWh.
    """

    steps: int
    score: Finite | None
    mean_return: Finite


@dataclass(frozen=True)
class Result:
    """One finished run.

    Attributes:
        learner: The learner's name.
        seed: The training seed.
        problem: What it was trained and scored on.
        episodes: How many test episodes were played, or ``"all"`` for each held-out window once.
        budget: The env steps that it was allowed.
        steps: The env steps that it took.
        seconds: The time that it trained for.
        score: The last agent's score on the test episodes, or ``None`` if that is undefined.
        mean_return: That agent's mean return on the test episodes.
        curve: The learning curve, in the order of the steps. It is empty if its file is missing.
        robustness: The last agent's robustness on the test episodes, or ``None`` if that is
            undefined or was not measured.
        mean_risk: Its score ``energy_at_risk`` there, or ``None`` if that was not measured.
        settings: What else is known about the training. Runs are pooled only if these are equal.
        params: The learner's parameters. Runs are pooled only if these are equal too.
        training_args: For each env argument that the learner chose for its training, the values.
        caveats: What a reader must know to judge the score.
        looked_ahead_with: The env's members that show the future, and that the learner used.
        warnings: The reasons to doubt the score, which validation or the test found.
        last_report_steps: The steps that it had taken when it last reported an agent, if known.
        code_sha256: For a user's learner, a hash of each of its files, by name.
        folder: Where the run is stored, or ``None`` for a reference result.
        ladder_folder: The folder of the ladder that the run belongs to, if ``der-train ladder``
            trained it.
    """

    learner: str
    seed: int
    problem: ProblemId
    episodes: int | str
    budget: int
    steps: int
    seconds: float
    score: float | None
    mean_return: float
    curve: tuple[Point, ...]
    robustness: float | None = None
    mean_risk: float | None = None
    settings: Json = field(default_factory=dict)
    params: Json = field(default_factory=dict)
    training_args: dict[str, list[object]] = field(default_factory=dict)
    caveats: tuple[str, ...] = ()
    looked_ahead_with: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    last_report_steps: int | None = None
    code_sha256: dict[str, str] = field(default_factory=dict)
    folder: str | None = None
    ladder_folder: str | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle a result. The other fields that 0.4.0 lacked have defaults on the class."""
        vars(self).update({"params": {}, "training_args": {}} | state)

    @property
    def validation_score(self) -> float | None:
        """The last agent's score on the validation episodes, if it is known."""
        return self.curve[-1].score if self.curve else None

    @property
    def is_reference(self) -> bool:
        return self.folder is None

    @property
    def went_over_budget(self) -> bool:
        return self.steps > self.budget * (1 + _OVERRUN_ALLOWED)

    @property
    def stopped_short(self) -> bool:
        return self.steps < self.budget

    @property
    def steps_unreported(self) -> int:
        """The steps that it took after its last report."""
        return 0 if self.last_report_steps is None else self.steps - self.last_report_steps

    @property
    def has_stale_report(self) -> bool:
        return self.steps_unreported > self.budget * _UNREPORTED_ALLOWED


def files_that_differ(runs: Sequence[Result]) -> list[str]:
    """The files of a user's learner that were not the same in all of these runs."""
    versions: dict[str, set[str]] = {}
    for run in runs:
        for name, sha256 in run.code_sha256.items():
            versions.setdefault(name, set()).add(sha256)
    return [name for name, hashes in versions.items() if len(hashes) > 1]
