"""The env's arguments that change how hard learning is, and leave the best return as it is.

Four make it harder, and ``docs/ladder.md`` explains those. ``full_state`` makes it easier for a
critic. ``episodes.difficulties`` applies them all to a batch. The ladder has two more difficulties,
Size and Horizon, which need only ``n_devices`` and ``step_hours``.

A new one that changes the observation must also be named in ``Scenario.how_observed``, and may
matter to ``Scenario.fixed`` and to ``differentiable``.
"""

from dataclasses import dataclass, fields
from typing import Literal, TypeAlias

from der_env.model import checks
from der_env.model.layout import Layout
from der_env.model.tasks import Task

MeterSteps: TypeAlias = int | Literal["start"]

_MAX_DISTRACTORS = 100_000  # one observation then takes 400 kB
_MAX_TRAINING_EPISODES = 10**15  # beyond this, a float64 could not choose among them evenly


@dataclass(frozen=True)
class Difficulties:
    """The values of those arguments. The defaults change nothing.

    Attributes:
        reward_noise: The standard deviation of the normal noise in each reward.
        distractors: How many uniform random values are appended to each observation.
        training_episodes: How many different episodes the env has, if their number is limited.
        meter_steps: The steps from one reading of the times-to-go to the next, or ``"start"`` if an
            episode has only its first reading. With ``None``, the times-to-go are always shown.
        full_state: Whether the observation also shows the fleet's size in kW, and the time so far.
    """

    reward_noise: float = 0.0
    distractors: int = 0
    training_episodes: int | None = None
    meter_steps: MeterSteps | None = None
    full_state: bool = False

    @classmethod
    def checked(
        cls,
        reward_noise: object,
        distractors: object,
        training_episodes: object,
        meter_steps: object,
        full_state: object,
    ) -> "Difficulties":
        """From the arguments as a user gave them, with ``None`` for one that was left out."""
        if not isinstance(full_state, bool | None):
            raise ValueError(f"full_state must be True or False, got {full_state!r}")
        return cls(
            reward_noise=checks.number("reward_noise", 0 if reward_noise is None else reward_noise),
            distractors=_checked_count("distractors", distractors, 0, _MAX_DISTRACTORS) or 0,
            training_episodes=_checked_count(
                "training_episodes", training_episodes, 1, _MAX_TRAINING_EPISODES
            ),
            meter_steps=_checked_meter_steps(meter_steps),
            full_state=bool(full_state),
        )

    @property
    def hides_time_to_go(self) -> bool:
        """Whether an agent needs a memory to know the times-to-go."""
        return self.meter_steps is not None

    def layout(self, task: Task) -> Layout:
        """The task's observation, with the parts that these difficulties add."""
        blocks, fleet_wide = task.blocks, task.fleet_wide
        if self.hides_time_to_go:
            blocks, fleet_wide = (*blocks, "last_output"), (*fleet_wide, "metered")
        if self.full_state:
            fleet_wide = (*fleet_wide, "largest_rating", "elapsed")
        return Layout(blocks, fleet_wide, self.distractors)


NO_DIFFICULTIES = Difficulties()
DIFFICULTY_ARGUMENTS = tuple(field.name for field in fields(Difficulties))


def _checked_count(name: str, value: object, least: int, most: int) -> int | None:
    if value is None:
        return None
    count = checks.whole_number(name, value, least)
    checks.within_limit(name, count, most)
    return count


def _checked_meter_steps(value: object) -> MeterSteps | None:
    if isinstance(value, str) and value == "start":
        return "start"
    try:
        return _checked_count("meter_steps", value, 1, checks.MAX_STEPS)
    except ValueError as error:
        raise ValueError(f"{error}; for a reading at the start alone, give 'start'") from None
