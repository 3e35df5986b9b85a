"""``trial.json``, the one file in which a finished trial is stored.

``docs/formats.md`` describes the format. Later releases must go on reading it, so the names of
its keys can't change. It is plain JSON: reading it unpickles nothing and runs none of the user's
code.
"""

import itertools
import json
import platform
import re
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np

from baselines.agents.stored import damaged, read_versioned_json
from baselines.experiments.problem import ProblemId
from baselines.experiments.result import REGRET_CAVEAT, RISK_CAVEAT, Finite, Point, Result
from baselines.scoring.risks import robustness
from baselines.scoring.scores import gap_closed
from der_env import __version__
from der_env.episodes.arguments import preset_of
from der_env.model.estimate import Json
from der_env.model.labels import counted

FILE_NAME = "trial.json"
FORMAT = "der-fleet-trial"
VERSION = 1

_PACKAGES = ("gymnasium", "numba", "numpy")
_PACKAGES_IF_IMPORTED = ("torch", "jax", "jaxlib", "stable_baselines3")
_GRADIENT_CAVEAT = "learns from the model's derivative, so it is not model-free"
_PRIORITY_CAVEAT = "has part of the optimal rule built in, and learns only how to rank the devices"
_OWN_COUNT_CAVEAT = "trained in JAX, so its steps were counted by the learner and not by the trial"
_SCORE_TOLERANCE = 1e-9  # between the stored score and the one that its returns give
# How msgspec words the bounds of ``Finite``, which would only puzzle a user.
_BOUND_OF_FINITE = re.compile(r"`float` [<>]= \S+e\+308")


@dataclass(frozen=True, kw_only=True)
class TrialRecord:
    """The keys of a ``trial.json``, in order, after the two that name the format.

    A file is written from these fields, and is checked against their types when it is read. Those
    that ``Result`` or ``ProblemId`` also has mean the same there. Those with a default may be
    missing, as they are from the files of release 0.4.0.

    Attributes:
        regret: The env's argument ``regret`` in training.
        energy_at_risk: The env's argument ``energy_at_risk`` in training.
        keeps_weights: Whether the learner is one of ours, whose weights are in the same folder.
        wrappers: The names of the wrappers that the last agent played through.
        counted_by_learner: Whether ``steps`` rests on the learner's word, as it does in JAX.
        validation_episodes: How many episodes are behind each point of the curve.
        validations: Into how many parts the budget was cut for the curve.
        learning_seconds: The time that the learner itself took.
        scoring_seconds: The time that validation and scoring took.
        versions: The versions of Python and of the main packages. They are for people to read, so
            a file may have anything here, or nothing.
        returns: The last agent's return in each test episode.
        zero_returns: The returns of the rule whose score is 0, in the same episodes.
        ceilings: The best possible returns in the same episodes.
        risks: The last agent's largest energy at risk in each, as a share of the starting energy.
        zero_risks: Those of ``pop``. Both are ``None`` where no optimal policy is known.
    """

    name: str
    seed: int
    params: Json = field(default_factory=dict)
    env: str
    env_args: Json
    data_sha256: str | None
    tests_on_training_requests: bool
    regret: str | None
    energy_at_risk: str | None = None
    training_args: dict[str, list[object]] = field(default_factory=dict)
    keeps_weights: bool = False
    wrappers: tuple[str, ...]
    looked_ahead_with: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    code_sha256: dict[str, str]
    budget: Annotated[int, msgspec.Meta(ge=1)]
    steps: Annotated[int, msgspec.Meta(ge=1)]
    counted_by_learner: bool = False
    last_report_steps: int | None = None
    score: Finite | None
    robustness: Finite | None = None
    episodes: int | str
    validation_episodes: int
    validations: int
    learning_seconds: Finite
    scoring_seconds: Finite
    versions: object = None
    curve: tuple[Point, ...]
    returns: list[Finite]
    zero_returns: list[Finite]
    ceilings: list[Finite]
    risks: list[Finite] | None = None
    zero_risks: list[Finite] | None = None

    @property
    def problem_id(self) -> ProblemId:
        return ProblemId(self.env, self.env_args, self.data_sha256, self.tests_on_training_requests)

    def score_on(self, count: int | None) -> float | None:
        """The score that the returns give in the first ``count`` test episodes, or in all."""
        return gap_closed(
            np.array(self.returns[:count]),
            np.array(self.zero_returns[:count]),
            np.array(self.ceilings[:count]),
        )

    def robustness_on(self, count: int | None) -> float | None:
        """As ``score_on``, for the robustness. It is ``None`` if the risks were not stored."""
        if self.risks is None or self.zero_risks is None:
            return None
        return robustness(np.array(self.risks[:count]), np.array(self.zero_risks[:count]))

    def as_result(self, folder: Path, episodes: int | str | None = None) -> Result:
        """The trial's result, on fewer test episodes than it played if ``episodes`` says so."""
        count = None
        if episodes is not None and episodes != self.episodes:
            count = self._as_fewer(episodes, folder)
        return Result(
            learner=self.name,
            seed=self.seed,
            problem=self.problem_id,
            episodes=episodes or self.episodes,
            budget=self.budget,
            steps=self.steps,
            seconds=self.learning_seconds,
            score=self.score_on(count),
            mean_return=float(np.mean(self.returns[:count])),
            curve=self.curve,
            robustness=self.robustness_on(count),
            mean_risk=None if self.risks is None else float(np.mean(self.risks[:count])),
            settings={
                "regret": self.regret,
                "energy_at_risk": self.energy_at_risk,
                "wrappers": list(self.wrappers),
            },
            params=self.params,
            training_args=self.training_args,
            caveats=tuple(self._caveats()),
            looked_ahead_with=self.looked_ahead_with,
            warnings=self.warnings,
            last_report_steps=self.last_report_steps,
            code_sha256=self.code_sha256,
            folder=str(folder),
        )

    def _has_learned_from(self, signal: str) -> bool:
        """A user's learner may read one of the env's signals from the info, and ours never do."""
        modes = {getattr(self, signal), *self.training_args.get(signal, ())}
        return "reward" in modes or ("info" in modes and not self.keeps_weights)

    def _caveats(self) -> Iterator[str]:
        if self._has_learned_from("regret"):
            yield REGRET_CAVEAT
        if self._has_learned_from("energy_at_risk"):
            yield RISK_CAVEAT
        if self.counted_by_learner:
            yield _OWN_COUNT_CAVEAT
        if self.wrappers:
            yield f"played through {', '.join(self.wrappers)}"
        if self.keeps_weights and self.params.get("algo") == "apg":
            yield _GRADIENT_CAVEAT
        if self.keeps_weights and self.params.get("policy") == "priority":
            yield _PRIORITY_CAVEAT

    def _as_fewer(self, episodes: int | str, folder: Path) -> int:
        if isinstance(self.episodes, str):
            played = "each test window once"
        elif isinstance(episodes, int) and episodes < self.episodes:
            return episodes
        else:
            played = counted(self.episodes, "episode")
        raise ValueError(
            f"the trial in {folder} was scored on {played}. A trial doesn't keep its agent, so it "
            f"can't be scored with episodes={episodes}"
        )


def present_versions() -> dict[str, str]:
    """What a new trial stores as its ``versions``."""
    versions = {"python": platform.python_version(), "der-fleet": __version__}
    versions |= {name: version(name) for name in _PACKAGES}
    for name in _PACKAGES_IF_IMPORTED:
        if imported_version := getattr(sys.modules.get(name), "__version__", None):
            versions[name.replace("_", "-")] = str(imported_version)
    return versions


def as_text(record: TrialRecord) -> str:
    """The file's text, with a line for each key."""
    content = {"format": FORMAT, "format_version": VERSION, **asdict(record)}
    lines = [f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in content.items()]
    return "{\n" + ",\n".join(lines) + "\n}\n"


def read(folder: Path) -> TrialRecord:
    """Read the trial in ``folder``.

    Raises:
        ValueError: If its file is damaged, or in another version of the format.
    """
    path = folder / FILE_NAME
    content = read_versioned_json(path, FORMAT, VERSION, what="trial")
    try:
        record = msgspec.convert(content, TrialRecord)
        _check_consistent(record)
    except (msgspec.ValidationError, ValueError) as error:
        raise damaged(path, _BOUND_OF_FINITE.sub("a finite number", str(error))) from None
    return record


def _check_consistent(record: TrialRecord) -> None:
    preset_of(record.env)  # raises for an unknown id

    curve_steps = [point.steps for point in record.curve]
    rises = all(earlier < later for earlier, later in itertools.pairwise(curve_steps))
    if not curve_steps or not rises or curve_steps[-1] != record.steps:
        raise ValueError("its curve doesn't rise in steps to the trial's last step")

    count = len(record.returns) if record.episodes == "all" else record.episodes
    sizes = {len(record.returns), len(record.zero_returns), len(record.ceilings)}
    if sizes != {count} or count == 0:
        raise ValueError("it doesn't have a return for each of its episodes")

    risk_sizes = {len(record.risks or ()), len(record.zero_risks or ())}
    if risk_sizes != {count} and (record.risks, record.zero_risks) != (None, None):
        raise ValueError("it doesn't have an energy at risk for each of its episodes")

    if not _agree(record.score, record.score_on(None)):
        raise ValueError("its score is not the one that its returns give")
    if not _agree(record.robustness, record.robustness_on(None)):
        raise ValueError("its robustness is not the one that its risks give")


def _agree(stored: float | None, computed: float | None) -> bool:
    if stored is None or computed is None:
        return stored is computed
    return abs(stored - computed) <= _SCORE_TOLERANCE
