"""What a sweep's folder already holds, and which plans are therefore left to train."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from baselines import make_agent
from baselines.agents import stored
from baselines.experiments import trial_file
from baselines.experiments.ladder import record as ladder_record
from baselines.experiments.trial_file import TrialRecord
from baselines.experiments.trial_plan import TrialPlan
from baselines.storage.inputs import Inputs
from train.folder import CHECKPOINT, Run
from train.plans import Plan, in_temporary_folder, problem_of
from train.settings import Settings

_log = logging.getLogger(__name__)

# A folder whose name begins with a dot is the draft of a run that was being created.
_RUN_FOLDERS = "[!.]*-seed*"
# The fields that a ``TrialPlan`` and a ``TrialRecord`` share, beside the seed and the problem.
_TRIAL_SETTINGS = ("budget", "episodes", "validation_episodes", "validations")


@dataclass(frozen=True)
class Earlier:
    """The undamaged runs and trials in a sweep's folder, each by the name of its subfolder.

    ``prefix`` goes before a run's name in messages, where several sweeps are trained together.
    """

    folder: Path
    prefix: str
    runs: dict[str, Run]
    trials: dict[str, TrialRecord]

    @classmethod
    def read(cls, folder: Path, prefix: str) -> "Earlier":
        """Damaged runs and trials are reported, and left as they are."""
        if (folder / stored.RECORD).exists() or (folder / trial_file.FILE_NAME).exists():
            raise FileExistsError(f"{folder} is a single run, not a sweep; choose a new --out")
        if ladder_record.is_in(folder):
            raise FileExistsError(f"{folder} holds a ladder, not a sweep; choose a new --out")
        earlier = cls(folder, prefix, runs={}, trials={})
        for path in sorted(folder.glob(_RUN_FOLDERS)):
            try:
                if (path / trial_file.FILE_NAME).exists():
                    earlier.trials[path.name] = trial_file.read(path)
                elif (path / stored.RECORD).exists():
                    earlier.runs[path.name] = _open_whole(path)
            except (ValueError, OSError) as error:
                _log.info(f"{prefix}{path.name} can't be used: {error}")
        return earlier

    def sort_out(self, plans: Sequence[Plan], inputs: Inputs) -> tuple[list[Plan], list[str]]:
        """The plans that need training, and the names of those whose folder holds something else.

        Raises:
            ValueError: If the folder holds a planned run with other settings, or any run on
                another task.
        """
        to_train: list[Plan] = []
        blocked = []
        for plan in plans:
            name, shown = plan.run_name, self.prefix + plan.run_name
            if isinstance(plan, TrialPlan) and name in self.trials:
                self._check_same_trial(plan, inputs)
                _log.info(f"{shown}: already finished, skipped")
                if changed := plan.learner.changed_since(self.trials[name].code_sha256):
                    _log.info(
                        f"warning: {', '.join(changed)} changed after {shown} ran. To train the "
                        "new code, choose a new --out"
                    )
            elif isinstance(plan, Settings) and name in self.runs:
                _check_same_run(self.runs[name], plan, inputs)
                if self.runs[name].finished:
                    _log.info(f"{shown}: already finished, skipped")
                    continue
                if (self.folder / name / CHECKPOINT).exists():
                    _log.info(f"{shown}: resuming from its checkpoint")
                to_train.append(plan)
            elif (self.folder / name).exists():
                _log.info(
                    f"{shown}: not a usable run, and won't be overwritten; move it to train anew"
                )
                blocked.append(name)
            else:
                to_train.append(plan)
        self._check_same_task(plans, inputs)
        return to_train, blocked

    def _check_same_trial(self, plan: TrialPlan, inputs: Inputs) -> None:
        """Refuse to take the stored trial for the planned one unless it was run in the same way."""
        name, trial = plan.run_name, self.trials[plan.run_name]
        problem = problem_of(plan, inputs)
        old = {setting: getattr(trial, setting) for setting in (*_TRIAL_SETTINGS, "regret")}
        new = {setting: getattr(plan, setting) for setting in _TRIAL_SETTINGS}
        new["regret"] = problem.training.value_of("regret")
        differences = differences_between(old, new)
        if trial.problem != problem.identify():
            differences.append("another env, or other arguments or inputs")
        if differences:
            raise different_run(self.folder / name, differences)

    def _check_same_task(self, plans: Sequence[Plan], inputs: Inputs) -> None:
        """A sweep's report covers everything in its folder, so all must be on the plans' task."""
        planned = problem_of(plans[0], inputs).identify()
        others = [name for name, trial in self.trials.items() if trial.problem != planned]
        if our_plan := next((plan for plan in plans if isinstance(plan, Settings)), None):
            # Our learners' own report also needs them to agree on the regret, as this key does.
            with in_temporary_folder(our_plan, inputs) as folder:
                task_key = Run.open(folder).task_key()
            others += [name for name, run in self.runs.items() if run.task_key() != task_key]
        else:
            others += [
                name
                for name, run in self.runs.items()
                if problem_of(run.settings, run.inputs).identify() != planned
            ]
        if others:
            path = self.folder / others[0]
            raise ValueError(f"{path} is a run on another task; choose a new --out")


def _open_whole(folder: Path) -> Run:
    """Open a run, and load all that the report will need, to find any damage now."""
    run = Run.open(folder)
    if run.finished:
        make_agent(run.folder, run.scoring_scenario())
        run.read_curve()
    return run


def differences_between(old: dict[str, object], new: dict[str, object]) -> list[str]:
    """A phrase for each setting in ``new`` that had another value."""
    return [f"{name} is {old[name]!r}, not {new[name]!r}" for name in new if old[name] != new[name]]


def different_run(folder: Path, causes: Sequence[str]) -> ValueError:
    return ValueError(f"{folder} holds a different run ({'; '.join(causes)}); choose a new --out")


def _check_same_run(earlier: Run, plan: Settings, inputs: Inputs) -> None:
    """Refuse to take ``earlier`` for the planned run unless it is trained in the same way."""
    with in_temporary_folder(plan, inputs) as folder:
        planned = Run.open(folder)  # its settings have been through JSON, as the earlier run's have
        same_task = earlier.task_key() == planned.task_key()
    new = asdict(planned.settings)
    del new["episodes"]  # this setting changes only the report
    differences = differences_between(asdict(earlier.settings), new)
    if differences or not same_task:
        raise different_run(earlier.folder, differences or ["other inputs"])
