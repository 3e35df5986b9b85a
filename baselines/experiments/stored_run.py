"""Reading a run of one of our learners from the files that it has beside its trial.

Its ``run.json`` gives its plan, and with its weights it can be scored on any episodes. That is also
how a run from a release up to 0.4.0 is read, since those have no ``trial.json``.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path

from baselines.agents import stored
from baselines.agents.networks import load_agent
from baselines.experiments.plan import Plan
from baselines.experiments.result import Point
from baselines.experiments.trial_file import TrialRecord
from baselines.experiments.validation import Scorer
from baselines.scoring.episodes import Episodes, count_of
from baselines.storage.inputs import Inputs
from der_env.model import checks
from der_env.model.estimate import Json

_OPTIONS = ("device", "checkpoint_seconds")  # the settings that don't change what is learned
_NOT_STORED_BY_0_1_0 = {"temperature": 0.065, "last_temperature": 0.015}


def plan_from_settings(settings: Json, inputs: Inputs) -> Plan:
    """The plan for one of our learners, from all its settings as ``run.json`` has them."""
    rest = dict(settings)
    return Plan(
        name=f"{settings['algo']}-{settings['policy']}",
        learner_file=None,
        env=rest.pop("env"),
        env_args=rest.pop("env_args"),
        inputs=inputs,
        seed=checks.whole_number("seed", rest.pop("seed"), 0),
        budget=checks.whole_number("steps", rest.pop("steps")),
        episodes=rest.pop("episodes"),
        validation_episodes=checks.whole_number(
            "validation_episodes", rest.pop("validation_episodes")
        ),
        validations=rest.pop("validations"),
        options={name: rest.pop(name) for name in _OPTIONS},
        params=rest,
    )


@contextmanager
def _reading_record_of(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise stored.damaged(folder / stored.RECORD, f"it has no {error}") from None
    except (TypeError, ValueError) as error:
        raise stored.damaged(folder / stored.RECORD, error) from None


def read_plan(folder: Path) -> Plan:
    """The plan of the run in ``folder``, whether or not it has finished."""
    record = stored.read_record(folder)
    inputs = Inputs.load(folder / stored.INPUTS) if record.get("has_inputs") else Inputs()
    with _reading_record_of(folder):
        settings = _NOT_STORED_BY_0_1_0 | record["settings"]
        plan = plan_from_settings(settings, replace(inputs, files=record.get("files", {})))
        count_of(plan.episodes, plan.problem.scoring)  # which also checks the env's arguments
    return plan


def curve_from(rows: Sequence[Mapping[str, float]], validator: Scorer) -> list[Point]:
    """The curve that the rows of ``curve.csv``, or those in a checkpoint, stand for."""
    # The last step may be there twice.
    returns = {int(row["steps"]): row["validation_return"] for row in rows}
    return [validator.point(steps, mean_return) for steps, mean_return in returns.items()]


def play_weights(folder: Path, episodes: int | str | None) -> TrialRecord:
    """The trial of a finished run, on these test episodes or else on its own."""
    plan, record = read_plan(folder), stored.read_record(folder)
    with _reading_record_of(folder):
        steps = checks.whole_number("steps", record["result"]["steps"])
        seconds = checks.number("seconds", record["result"]["seconds"])

    problem = plan.problem
    curve = []
    if (folder / stored.CURVE).exists():  # someone may have kept only what playing the agent needs
        validator = Scorer.for_validation(problem.training, plan.validation_episodes)
        curve = curve_from(stored.read_curve(folder), validator)
    scorer = Scorer(Episodes(problem.scoring, plan.episodes if episodes is None else episodes))
    return TrialRecord(
        name=plan.name,
        seed=plan.seed,
        params=plan.params,
        **asdict(problem.identify()),
        regret=plan.regret,
        energy_at_risk=plan.energy_at_risk,
        keeps_weights=True,
        wrappers=(),
        code_sha256={},
        budget=plan.budget,
        steps=steps,
        last_report_steps=steps,
        episodes=scorer.episodes.asked,
        validation_episodes=plan.validation_episodes,
        validations=plan.validations,
        learning_seconds=seconds,
        scoring_seconds=0.0,
        curve=tuple(curve),
        **scorer.test(load_agent(folder, problem.scoring)),
    )
