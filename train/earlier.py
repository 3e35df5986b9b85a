"""What a sweep's folder already holds, and whether a plan is therefore left to train."""

from collections.abc import Sequence
from pathlib import Path

from baselines.experiments import life_cycle
from baselines.experiments.folders import read_finished
from baselines.experiments.params import as_stored, identity
from baselines.experiments.plan import Plan
from baselines.experiments.stored_run import read_plan
from baselines.experiments.trial_file import TrialRecord
from baselines.storage.writing import is_unused
from der_env.model.arguments import SIGNALS

# A folder whose name begins with a dot is a draft.
_RUN_FOLDERS = "[!.]*-seed*[0-9]"


def earlier_runs(sweep_folder: Path) -> dict[Path, TrialRecord | Plan]:
    """What ``earlier_run`` finds in each of a sweep's subfolders, where it finds anything."""
    found = {folder: earlier_run(folder) for folder in sorted(sweep_folder.glob(_RUN_FOLDERS))}
    return {folder: run for folder, run in found.items() if run is not None}


def earlier_run(folder: Path) -> TrialRecord | Plan | None:
    """The trial of a finished run, or the plan of one that has a checkpoint.

    Any other attempt binds the next one to nothing, since that will begin again.

    Raises:
        ValueError: If the run is damaged.
    """
    if life_cycle.is_finished(folder):
        return read_finished(folder)
    return read_plan(folder) if life_cycle.has_checkpoint(folder) else None


def check_can_take(folder: Path, earlier: TrialRecord | Plan | None, plan: Plan) -> None:
    """Refuse a folder that holds something other than the planned run, be it finished or not."""
    if earlier is None:
        if not is_unused(folder) and not life_cycle.holds_a_run(folder):
            raise FileExistsError(
                f"{folder} is not a run, and won't be overwritten; move it, or choose a new --out"
            )
        return
    names = ["budget", "validation_episodes", "validations", *SIGNALS]
    if not plan.keeps_weights:  # weights can be scored again, on any episodes
        names.append("episodes")
    causes = differences(earlier, plan, names)
    if earlier.problem_id != plan.problem_id:
        causes.append("another env, or other arguments or inputs")
    refuse_if_any(causes, folder)


def differences(earlier: TrialRecord | Plan, plan: Plan, names: Sequence[str]) -> list[str]:
    """A phrase for each of these attributes, and for each parameter, that had another value."""
    if earlier.keeps_weights != plan.keeps_weights:
        return ["another learner of the same name"]
    old_params, new_params = as_stored(earlier.params), as_stored(plan.params)
    pairs = [(name, getattr(earlier, name), getattr(plan, name)) for name in names]
    pairs += [
        (name, old_params.get(name), new_params.get(name)) for name in old_params | new_params
    ]
    return [
        f"{name} is {old!r}, not {new!r}"
        for name, old, new in pairs
        if identity(old) != identity(new)
    ]


def refuse_if_any(causes: Sequence[str], folder: Path) -> None:
    if causes:
        raise ValueError(
            f"{folder} holds a different run ({'; '.join(causes)}); choose a new --out"
        )
