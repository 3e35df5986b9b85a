"""The file that marks a ladder's folder, and says why any of its runs have no result.

The rest of that folder is a sweep's folder for each rung, named after the rung's id.
``docs/formats.md`` describes the format. Later releases must go on reading it.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from baselines.agents.stored import damaged, read_versioned_json
from baselines.experiments.ladder.rungs import RUNGS
from baselines.storage.writing import write_atomically
from der_env.model import checks

FILE_NAME = "der-train-ladder.json"
FORMAT = "der-fleet-ladder"
VERSION = 1


@dataclass(frozen=True)
class Failure:
    """A run that raised an error, or that was never begun because its learner can't run there.

    Attributes:
        env: The rung's id.
        learner: The learner's name, with any parameters, as in the name of the run's folder.
        seed: The training seed.
        reason: One line that says why.
    """

    env: str
    learner: str
    seed: int
    reason: str

    def __post_init__(self) -> None:
        if self.env not in [rung.env for rung in RUNGS]:
            raise ValueError(f"{self.env!r} is not on the ladder")
        if not isinstance(self.learner, str) or not isinstance(self.reason, str):
            raise ValueError("a failure's learner and reason must be text")
        checks.whole_number("seed", self.seed, 0)

    @property
    def run_path(self) -> str:
        """Where the run would be stored, from the ladder's folder."""
        return f"{self.env}/{self.learner}-seed{self.seed}"


def is_in(folder: Path) -> bool:
    """Whether ``folder`` is a ladder's."""
    return (folder / FILE_NAME).is_file()


def read(folder: Path) -> list[Failure]:
    """Raises ``ValueError`` if the file is damaged, or in another version of the format."""
    path = folder / FILE_NAME
    content = read_versioned_json(path, FORMAT, VERSION, "ladder")
    try:
        return [Failure(**failure) for failure in content["failures"]]
    except KeyError as error:
        raise damaged(path, f"it has no {error}") from None
    except (TypeError, ValueError) as error:
        raise damaged(path, error) from None


def write(folder: Path, failures: Sequence[Failure]) -> None:
    content = {"format": FORMAT, "format_version": VERSION, "failures": list(map(asdict, failures))}
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / FILE_NAME, json.dumps(content, indent=2) + "\n")
