"""Which agents go with each task."""

from collections.abc import Callable
from dataclasses import dataclass

from baselines.agents import features, rules
from der_env.kernels.machine.arrays import Floats
from der_env.model import tasks


@dataclass(frozen=True)
class Lineup:
    """The defaults are those of the theorem's own task.

    Attributes:
        hand_rule: The best one, which the name ``heuristic`` gives.
        weights: The folder of the shipped network, ``pretrained``.
        inputs: The groups of the priority network's inputs, in order.
        leaders: The analytic agents that a comparison shows first.
        yardsticks: The agents that scores are measured from.
    """

    hand_rule: type[rules.Rule] = rules.TimeToGo
    weights: str = "generalist"
    inputs: tuple[Callable[[rules.Parts, float], list[Floats]], ...] = (features.discharging,)
    leaders: tuple[str, ...] = ("optimal",)
    yardsticks: tuple[str, ...] = ("pop",)


_UNSOLVED = ("heuristic", "time-to-go"), ("pop", "time-to-go", "heuristic")
LINEUPS = {
    tasks.SURVIVAL: Lineup(),
    tasks.UNSERVED: Lineup(),
    tasks.DEPARTURES: Lineup(
        rules.LeavingFirst, "departures", (features.discharging, features.leaving), *_UNSOLVED
    ),
    tasks.RECHARGE: Lineup(
        rules.EfficientFirst, "recharge", (features.discharging, features.charging), *_UNSOLVED
    ),
    tasks.CROSS_CHARGE: Lineup(rules.TopUp, "cross-charge", (features.crossing,), *_UNSOLVED),
}
