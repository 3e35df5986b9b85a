"""A trial that a sweep is going to run, and the temporary folder that takes it to a trainer.

That folder holds all that the trial needs, so it can be sent to another machine::

    plan.json             the plan's settings
    learner/mine.py       a copy of the user's file
    inputs.safetensors    any fleet and requests
    trial/                the trial's own folder, which the trainer fills

It lasts only as long as the trial runs, so it is no stored format.
"""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from baselines.agents.stored import INPUTS
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.trial import Trial
from baselines.storage.inputs import Inputs

TRIAL_FOLDER = "trial"
_PLAN = "plan.json"
_LEARNER_FOLDER = "learner"


@dataclass(frozen=True)
class TrialPlan:
    """One seed of a user's learner. The other fields are the arguments of ``Trial``."""

    learner: LearnerFile
    env: str
    env_args: dict[str, Any]
    seed: int
    budget: int
    episodes: int | str
    validation_episodes: int
    validations: int

    @property
    def run_name(self) -> str:
        """Its folder's name in a sweep, such as ``mine-seed0``."""
        return f"{self.learner.name}-seed{self.seed}"

    def write(self, folder: Path, inputs: Inputs) -> None:
        """Fill an empty temporary folder."""
        settings = {each.name: getattr(self, each.name) for each in fields(self)}
        settings["learner"] = {"path": str(self.learner.path), "function": self.learner.function}
        (folder / _PLAN).write_text(json.dumps(settings))
        (folder / _LEARNER_FOLDER).mkdir()
        (folder / _LEARNER_FOLDER / self.learner.path.name).write_bytes(self.learner.source)
        inputs.save(folder / INPUTS)


def is_in(folder: Path) -> bool:
    """Whether ``folder`` holds a trial's plan."""
    return (folder / _PLAN).is_file() and (folder / _LEARNER_FOLDER).is_dir()


def carry_out(folder: Path) -> None:
    """Run the trial that is planned in ``folder``. This runs the user's code."""
    settings = json.loads((folder / _PLAN).read_text())
    named = settings.pop("learner")
    (copy,) = (folder / _LEARNER_FOLDER).iterdir()
    learner = LearnerFile(Path(named["path"]), named["function"], copy.read_bytes())
    inputs = Inputs.load(folder / INPUTS)
    env_args = settings.pop("env_args") | inputs.for_training()

    trial = Trial(
        folder / TRIAL_FOLDER, name=learner.name, held_out=inputs.held_out, **settings, **env_args
    )
    learn = learner.load(copy)
    hashes_at_start = learner.hashes()
    with trial:
        learn(trial)
        # The learner may have imported more since, and its user may have edited the others.
        trial.code_sha256 = learner.hashes() | hashes_at_start
