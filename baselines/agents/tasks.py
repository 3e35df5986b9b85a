"""Which agents go with each task."""

from collections.abc import Callable
from dataclasses import dataclass, field

from baselines.agents import features, rules
from der_env.kernels.machine.arrays import Floats
from der_env.model import tasks


@dataclass(frozen=True)
class Tuning:
    """The settings of ``mpc``, chosen on validation episodes.

    Attributes:
        look_ahead_hours: How far each plan reaches.
        margin: The power to keep ready beyond each coming request, as a share of the rating.
        hope: Taken off a built-in law's mean: a plan that expects to fail wastes its chances.
        evenness: Stored energy is worth ``(1 + time-to-go) ** -evenness``.
    """

    look_ahead_hours: float = 1.0
    margin: float = 0.2
    hope: float = 0.0
    evenness: float = 0.3


@dataclass(frozen=True)
class Lineup:
    """The defaults are those of the theorem's own task.

    Attributes:
        hand_rule: The best one, which the name ``heuristic`` gives.
        weights: The folder of the shipped network, ``pretrained``.
        inputs: The groups of the priority network's inputs, in order.
        leaders: The analytic agents that a comparison shows first.
        yardsticks: The agents that scores are measured from.
        mpc: The defaults of the agent of that name.
    """

    hand_rule: type[rules.Rule] = rules.TimeToGo
    weights: str = "generalist"
    inputs: tuple[Callable[[rules.Parts, float], list[Floats]], ...] = (features.discharging,)
    leaders: tuple[str, ...] = ("optimal",)
    yardsticks: tuple[str, ...] = ("pop",)
    mpc: Tuning = field(default_factory=Tuning)


_UNSOLVED = ("heuristic", "time-to-go"), ("pop", "time-to-go", "heuristic")
LINEUPS = {
    tasks.SURVIVAL: Lineup(),
    tasks.UNSERVED: Lineup(mpc=Tuning(8.0, margin=0.6)),
    tasks.DEPARTURES: Lineup(
        rules.LeavingFirst,
        "departures",
        (features.discharging, features.leaving),
        *_UNSOLVED,
        mpc=Tuning(24.0, margin=0.3, hope=0.12),
    ),
    tasks.RECHARGE: Lineup(
        rules.EfficientFirst,
        "recharge",
        (features.discharging, features.charging),
        *_UNSOLVED,
        mpc=Tuning(24.0, margin=0.3, hope=0.1, evenness=0.03),
    ),
    tasks.CROSS_CHARGE: Lineup(
        rules.TopUp,
        "cross-charge",
        (features.crossing,),
        *_UNSOLVED,
        mpc=Tuning(24.0, margin=0.25, hope=-0.03),
    ),
}
