"""The reference results that ship with the package: a JSON file for each env.

``benchmarks/reference.py`` trains the runs and writes the files. They all follow the standard
protocol. The files are part of the package and not a stored format, so their layout may change.
"""

import functools
import json
from dataclasses import dataclass
from pathlib import Path

from baselines.experiments.problem import ProblemId
from baselines.experiments.result import Point, Result
from der_env.model.estimate import UNKNOWN, Estimate, Json
from der_env.model.presets import PRESETS

FOLDER = Path(__file__).parent / "reference_results"
LADDER_FOLDER = FOLDER / "ladder"
_DECIMALS = 6  # of scores and returns: far finer than any interval, and it keeps the files small


@dataclass(frozen=True)
class RuleScore:
    """How an agent that needs no training does on the test episodes.

    Attributes:
        score: Its score, with a paired bootstrap interval over the episodes.
        mean_return: Its mean return.
        robustness: Its robustness, with such an interval, if that was measured.
    """

    score: Estimate
    mean_return: float
    robustness: Estimate = UNKNOWN


@dataclass(frozen=True)
class Reference:
    """The reference results for one env, with its default arguments.

    Attributes:
        env: The env's id.
        episodes: How many test episodes they were scored on.
        mean_ceiling: The mean of those episodes' best possible returns.
        rules: The agents that need no training, by name.
        results: Each learner's runs.
    """

    env: str
    episodes: int
    mean_ceiling: float
    rules: dict[str, RuleScore]
    results: tuple[Result, ...]

    @property
    def problem(self) -> ProblemId:
        return ProblemId.default(self.env)


@functools.cache
def references() -> tuple[Reference, ...]:
    """The reference results apart from the ladder's."""
    return _read_all(FOLDER)


@functools.cache
def ladder_references() -> tuple[Reference, ...]:
    """The reference results on each rung, and on ``DERFleet-v0`` as the ladder's last row."""
    return _read_all(LADDER_FOLDER)


def _read_all(folder: Path) -> tuple[Reference, ...]:
    """In the order in which the envs are registered."""
    paths = (folder / f"{preset.env_id}.json" for preset in PRESETS.values())
    return tuple(_from_json(json.loads(path.read_bytes())) for path in paths if path.exists())


def _from_json(content: Json) -> Reference:
    env, episodes = content["env"], content["episodes"]
    rules = {}
    for name, rule in content["rules"].items():
        robustness = Estimate.in_json(rule, "robustness") if "robustness" in rule else UNKNOWN
        rules[name] = RuleScore(Estimate.in_json(rule, "score"), rule["mean_return"], robustness)
    results = []
    for run in content["runs"]:  # its keys are fields of ``Result``
        run["caveats"] = tuple(run["caveats"])
        run["curve"] = tuple(Point(*point) for point in run["curve"])
        results.append(Result(problem=ProblemId.default(env), episodes=episodes, **run))
    return Reference(env, episodes, content["mean_ceiling"], rules, tuple(results))


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, _DECIMALS)


def _run_as_json(result: Result) -> Json:
    content = {
        "learner": result.learner,
        "seed": result.seed,
        "budget": result.budget,
        "steps": result.steps,
        "seconds": result.seconds,
        "score": _rounded(result.score),
        "mean_return": _rounded(result.mean_return),
        "caveats": result.caveats,
        "curve": [
            [point.steps, _rounded(point.score), _rounded(point.mean_return)]
            for point in result.curve
        ],
    }
    if result.mean_risk is not None:
        content |= {
            "robustness": _rounded(result.robustness),
            "mean_risk": _rounded(result.mean_risk),
        }
    return content


def _estimate_as_json(name: str, figure: Estimate) -> Json:
    interval = figure.interval and [_rounded(end) for end in figure.interval]
    return {name: _rounded(figure.value), f"{name}_ci": interval}


def _rule_as_json(rule: RuleScore) -> Json:
    content = _estimate_as_json("score", rule.score) | {"mean_return": _rounded(rule.mean_return)}
    if rule.robustness != UNKNOWN:
        content |= _estimate_as_json("robustness", rule.robustness)
    return content


def as_text(reference: Reference) -> str:
    """The text of an env's file. Each run has a line, so a diff shows which runs changed."""
    rules = {name: _rule_as_json(rule) for name, rule in reference.rules.items()}
    runs = ",\n".join(f"    {json.dumps(_run_as_json(result))}" for result in reference.results)
    lines = [
        "{",
        f'  "env": "{reference.env}",',
        f'  "episodes": {reference.episodes},',
        f'  "mean_ceiling": {_rounded(reference.mean_ceiling)},',
        f'  "rules": {json.dumps(rules)},',
        '  "runs": [',
        runs,
        "  ]",
        "}",
    ]
    return "\n".join(lines) + "\n"
