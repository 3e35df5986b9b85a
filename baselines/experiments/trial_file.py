"""``trial.json``, the one file in which a finished trial is stored.

``docs/formats.md`` describes the format. Later releases must go on reading it, so the names of
its keys can't change. It is plain JSON: reading it unpickles nothing and runs none of the user's
code.
"""

import itertools
import json
import math
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from types import NoneType, UnionType
from typing import Any

import numpy as np

from baselines.agents.stored import damaged, read_versioned_json
from baselines.experiments.problem import ProblemId
from baselines.experiments.result import REGRET_CAVEAT, Point, Result
from baselines.scoring.scores import gap_closed
from der_env import __version__
from der_env.episodes.arguments import preset_of
from der_env.kernels.machine.arrays import Floats
from der_env.model.estimate import Json
from der_env.model.labels import counted

FILE_NAME = "trial.json"
FORMAT = "der-fleet-trial"
VERSION = 1

_PACKAGES = ("gymnasium", "numba", "numpy")
_MOST_CHARACTERS_SHOWN = 40  # of a bad value in a message, since it may be a long list
_SCORE_TOLERANCE = 1e-9  # between the stored score and the one that its returns give


@dataclass(frozen=True)
class TrialRecord:
    """The content of a ``trial.json``. The fields that ``Result`` also has mean the same there.

    Attributes:
        regret: The env's argument ``regret`` in training.
        wrappers: The names of the wrappers that the last agent played through.
        validation_episodes: How many episodes are behind each point of the curve.
        validations: Into how many parts the budget was cut for the curve.
        learning_seconds: The time that the learner itself took.
        scoring_seconds: The time that validation and scoring took.
        returns: The last agent's return in each test episode.
        zero_returns: The returns of the rule whose score is 0, in the same episodes.
        ceilings: The best possible returns in the same episodes.
    """

    name: str
    seed: int
    problem: ProblemId
    regret: str | None
    wrappers: tuple[str, ...]
    code_sha256: dict[str, str]
    budget: int
    steps: int
    episodes: int | str
    validation_episodes: int
    validations: int
    learning_seconds: float
    scoring_seconds: float
    curve: tuple[Point, ...]
    returns: Floats
    zero_returns: Floats
    ceilings: Floats

    def score(self, count: int | None = None) -> float | None:
        """The score on the first ``count`` test episodes, or on all of them."""
        return gap_closed(self.returns[:count], self.zero_returns[:count], self.ceilings[:count])

    def as_result(self, folder: Path, episodes: int | str | None = None) -> Result:
        """The trial's result, on fewer test episodes than it played if ``episodes`` says so."""
        count = None
        if episodes is not None and episodes != self.episodes:
            count = self._as_fewer(episodes, folder)
        caveats = [REGRET_CAVEAT] if self.regret else []
        if self.wrappers:
            caveats.append(f"played through {', '.join(self.wrappers)}")
        return Result(
            learner=self.name,
            seed=self.seed,
            problem=self.problem,
            episodes=episodes or self.episodes,
            budget=self.budget,
            steps=self.steps,
            seconds=self.learning_seconds,
            score=self.score(count),
            mean_return=float(self.returns[:count].mean()),
            curve=self.curve,
            settings={"regret": self.regret, "wrappers": list(self.wrappers)},
            caveats=tuple(caveats),
            code_sha256=self.code_sha256,
            folder=str(folder),
        )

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


def as_text(record: TrialRecord) -> str:
    """The file's text, with a line for each key."""
    versions = {"python": platform.python_version(), "der-fleet": __version__}
    content = {
        "format": FORMAT,
        "format_version": VERSION,
        "name": record.name,
        "seed": record.seed,
        **asdict(record.problem),
        "regret": record.regret,
        "wrappers": record.wrappers,
        "code_sha256": record.code_sha256,
        "budget": record.budget,
        "steps": record.steps,
        "score": record.score(),
        "episodes": record.episodes,
        "validation_episodes": record.validation_episodes,
        "validations": record.validations,
        "learning_seconds": round(record.learning_seconds, 2),
        "scoring_seconds": round(record.scoring_seconds, 2),
        "versions": versions | {name: version(name) for name in _PACKAGES},
        "curve": [asdict(point) for point in record.curve],
        "returns": record.returns.tolist(),
        "zero_returns": record.zero_returns.tolist(),
        "ceilings": record.ceilings.tolist(),
    }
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
        record = _record_from(content)
        _check_consistent(record, _value(content, "score", float | NoneType))
    except (ValueError, OverflowError) as error:
        raise damaged(path, error) from None
    return record


def _value(table: object, key: str, kind: type | UnionType) -> Any:
    """The entry ``key`` of a JSON object, which must be of that kind. A number must be finite."""
    if not isinstance(table, dict) or key not in table:
        raise ValueError(f"it has no {key!r}")
    value = table[key]
    if type(value) is int and not isinstance(value, kind):  # some tools write 1.0 as 1
        value = float(value)
    is_bad_number = isinstance(value, float) and not math.isfinite(value)
    is_stray_bool = isinstance(value, bool) and kind is not bool  # Python counts it as an int
    if not isinstance(value, kind) or is_bad_number or is_stray_bool:
        shown = repr(table[key])[:_MOST_CHARACTERS_SHOWN]
        raise ValueError(f"{key!r} can't be {shown}")
    return value


def _items(table: Json, key: str, kind: type) -> list[Any]:
    return [_value({key: item}, key, kind) for item in _value(table, key, list)]


def _point_from(entry: Json) -> Point:
    return Point(
        steps=_value(entry, "steps", int),
        score=_value(entry, "score", float | NoneType),
        mean_return=_value(entry, "mean_return", float),
    )


def _record_from(content: Json) -> TrialRecord:
    hashes = _value(content, "code_sha256", dict)
    problem = ProblemId(
        env=_value(content, "env", str),
        env_args=_value(content, "env_args", dict),
        data_sha256=_value(content, "data_sha256", str | NoneType),
        tests_on_training_requests=_value(content, "tests_on_training_requests", bool),
    )
    return TrialRecord(
        name=_value(content, "name", str),
        seed=_value(content, "seed", int),
        problem=problem,
        regret=_value(content, "regret", str | NoneType),
        wrappers=tuple(_items(content, "wrappers", str)),
        code_sha256={name: _value(hashes, name, str) for name in hashes},
        budget=_value(content, "budget", int),
        steps=_value(content, "steps", int),
        episodes=_value(content, "episodes", int | str),
        validation_episodes=_value(content, "validation_episodes", int),
        validations=_value(content, "validations", int),
        learning_seconds=_value(content, "learning_seconds", float),
        scoring_seconds=_value(content, "scoring_seconds", float),
        curve=tuple(map(_point_from, _items(content, "curve", dict))),
        returns=np.array(_items(content, "returns", float)),
        zero_returns=np.array(_items(content, "zero_returns", float)),
        ceilings=np.array(_items(content, "ceilings", float)),
    )


def _check_consistent(record: TrialRecord, stored_score: float | None) -> None:
    preset_of(record.problem.env)  # raises for an unknown id
    if record.budget < 1 or record.steps < 1:
        raise ValueError("its budget and its steps must be positive")

    curve_steps = [point.steps for point in record.curve]
    rises = all(earlier < later for earlier, later in itertools.pairwise(curve_steps))
    if not curve_steps or not rises or curve_steps[-1] != record.steps:
        raise ValueError("its curve doesn't rise in steps to the trial's last step")

    count = record.returns.size if record.episodes == "all" else record.episodes
    sizes = {record.returns.size, record.zero_returns.size, record.ceilings.size}
    if sizes != {count} or count == 0:
        raise ValueError("it doesn't have a return for each of its episodes")

    score = record.score()
    if score is None or stored_score is None:
        agrees = score is stored_score
    else:
        agrees = abs(score - stored_score) <= _SCORE_TOLERANCE
    if not agrees:
        raise ValueError("its score is not the one that its returns give")
