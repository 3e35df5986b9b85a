"""Each task, described once. The rest of the package looks up what it needs here.

The basic task is survival: meet every request for as long as possible, with devices that neither
leave nor charge. For that task a theorem (see ``docs/model.md``) proves that it is optimal to
dispatch the devices with the longest time-to-go first. The other tasks vary the basic one.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple


class Physics(NamedTuple):
    """The kernels' switches, which say how a task differs from survival.

    Attributes:
        carries_on: Whether an episode goes on after a request that was not met.
        departs: Whether devices leave during an episode.
        charges: Whether devices can charge.
    """

    carries_on: bool = False
    departs: bool = False
    charges: bool = False


class Measure(NamedTuple):
    """What an episode is scored by.

    Attributes:
        total: The name of the running total that is scored.
        sign: 1 if a higher total is better, and -1 if a lower is. The return is ``sign × total``.
        bound: The name of the best total that the episode allows.
    """

    total: str
    sign: int
    bound: str


SURVIVAL_HOURS = Measure(total="survival_hours", sign=1, bound="ceiling_hours")
UNSERVED_KWH = Measure(total="unserved_kwh", sign=-1, bound="least_unserved_kwh")


@dataclass(frozen=True)
class Task:
    """What an agent sees, may do and is scored by. The defaults describe survival.

    Attributes:
        name: What the task is called.
        physics: The kernels' switches.
        blocks: The blocks with which the observation begins. Each has a value for every device.
        fleet_wide: The single values that follow the blocks in the observation.
        needs: The fields of a ``Fleet`` that the task uses, besides power, energy and efficiency.
        surplus: Whether a request may be negative.
        cross_charges: Whether one device may charge another. Actions are then signed.
        fleet_law: The distribution of fleets, if none is given. A ``"graded"`` fleet runs from
            short and efficient devices to long and lossy ones. See ``episodes.samplers``.
        request_law: The distribution of requests: independent and normal, or a daily cycle.
        measure: What an episode is scored by.
        ceiling: What finds the best return: the capability curve, or a linear program that has
            perfect foresight.
    """

    name: str
    physics: Physics = field(default=Physics(), repr=False)
    blocks: tuple[str, ...] = ("time_to_go", "rating")
    fleet_wide: tuple[str, ...] = ("request",)
    needs: tuple[str, ...] = ()
    surplus: bool = False
    cross_charges: bool = False
    fleet_law: Literal["uniform", "graded"] = "uniform"
    request_law: Literal["normal", "daily"] = "normal"
    measure: Measure = SURVIVAL_HOURS
    ceiling: Literal["capability", "foresight"] = "capability"

    @property
    def solved(self) -> bool:
        """Whether the time-to-go rule is optimal, so that a causal policy reaches the ceiling."""
        return self.ceiling == "capability"

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a task as it is defined today. A pickle from 0.2.0 holds only the physics."""
        if "name" in state:
            today = next(task for task in TASKS if task.name == state["name"])
        else:
            today = next(task for task in TASKS if task.physics == Physics(**state))
        vars(self).update(vars(today))


# Meet every request for as long as possible.
SURVIVAL = Task("survival")
# Go on after a shortfall, and leave as little energy unserved as possible.
UNSERVED = replace(
    SURVIVAL, name="unserved", physics=Physics(carries_on=True), measure=UNSERVED_KWH
)
# Survive with devices that leave at known times, as cars do.
DEPARTURES = Task(
    "departures",
    Physics(departs=True),
    blocks=("time_to_go", "rating", "time_left"),
    needs=("departure_hours",),
    ceiling="foresight",
)
# Survive with devices that charge, at a loss, whenever the request is negative.
RECHARGE = Task(
    "recharge",
    Physics(charges=True),
    blocks=("time_to_go", "rating", "capacity", "efficiency"),
    fleet_wide=("request", "surplus", "clock_sin", "clock_cos"),
    needs=("capacity_kwh", "charge_efficiency"),
    surplus=True,
    request_law="daily",
    ceiling="foresight",
)
# As recharge, but devices may also charge each other.
CROSS_CHARGE = replace(RECHARGE, name="cross-charge", cross_charges=True, fleet_law="graded")
TASKS = (SURVIVAL, UNSERVED, DEPARTURES, RECHARGE, CROSS_CHARGE)
