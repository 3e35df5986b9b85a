"""Which agents go with each task, and with what settings."""

from collections.abc import Callable
from dataclasses import dataclass, field

from baselines.agents import features, rules
from baselines.agents.base import Parts
from der_env.arrays import Floats
from der_env.model import tasks


@dataclass(frozen=True)
class Tuning:
    """The settings of ``mpc``, chosen on validation episodes.

    Attributes:
        look_ahead_hours: How far each plan reaches.
        margin: The power to keep ready beyond each coming request, as a share of the rating.
        forecast_bias: Added to the mean of a built-in distribution of requests, as a share of the
            rating. It is mostly negative, because a plan that expects to fail wastes its chances.
        evenness: Stored energy is worth ``(1 + time-to-go) ** -evenness``, so a higher value keeps
            the devices more level.
    """

    look_ahead_hours: float = 1.0
    margin: float = 0.2
    forecast_bias: float = 0.0
    evenness: float = 0.3

    def __setstate__(self, state: dict[str, float]) -> None:
        vars(self).update(state)
        if "hope" in state:  # a pickled agent from 0.3.0 has the bias so, with the other sign
            vars(self)["forecast_bias"] = -vars(self).pop("hope")


@dataclass(frozen=True)
class Lineup:
    """One task's agents. The defaults are for the task where the time-to-go rule is optimal.

    Attributes:
        hand_rule: The best hand-written rule, which the name ``heuristic`` gives.
        weights: The folder of the shipped network, which the name ``pretrained`` gives.
        inputs: The groups of the priority network's inputs, in order.
        leaders: The rules that a comparison shows first.
        yardsticks: The rules that scores are measured from.
        mpc: The default settings of ``mpc``.
    """

    hand_rule: type[rules.Rule] = rules.TimeToGo
    weights: str = "generalist"
    inputs: tuple[Callable[[Parts, float], list[Floats]], ...] = (features.discharging,)
    leaders: tuple[str, ...] = ("optimal",)
    yardsticks: tuple[str, ...] = ("pop",)
    mpc: Tuning = field(default_factory=Tuning)


# For the tasks where no optimal policy is known.
_UNSOLVED_LEADERS = ("heuristic", "time-to-go")
_UNSOLVED_YARDSTICKS = ("pop", "time-to-go", "heuristic")

LINEUPS = {
    tasks.SURVIVAL: Lineup(),
    tasks.UNSERVED: Lineup(mpc=Tuning(look_ahead_hours=8.0, margin=0.6)),
    tasks.DEPARTURES: Lineup(
        hand_rule=rules.LeavingFirst,
        weights="departures",
        inputs=(features.discharging, features.leaving),
        leaders=_UNSOLVED_LEADERS,
        yardsticks=_UNSOLVED_YARDSTICKS,
        mpc=Tuning(look_ahead_hours=24.0, margin=0.3, forecast_bias=-0.12),
    ),
    tasks.RECHARGE: Lineup(
        hand_rule=rules.EfficientFirst,
        weights="recharge",
        inputs=(features.discharging, features.charging),
        leaders=_UNSOLVED_LEADERS,
        yardsticks=_UNSOLVED_YARDSTICKS,
        mpc=Tuning(look_ahead_hours=24.0, margin=0.3, forecast_bias=-0.1, evenness=0.03),
    ),
    tasks.CROSS_CHARGE: Lineup(
        hand_rule=rules.TopUp,
        weights="cross-charge",
        inputs=(features.cross_charging,),
        leaders=_UNSOLVED_LEADERS,
        yardsticks=_UNSOLVED_YARDSTICKS,
        mpc=Tuning(look_ahead_hours=24.0, margin=0.25, forecast_bias=0.03),
    ),
}
