"""Each task, described once. The rest of the package looks up what it needs here."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple


class Physics(NamedTuple):
    """The kernels' switches: which of the theorem's assumptions are relaxed."""

    carries_on: bool = False
    departs: bool = False
    charges: bool = False


class Measure(NamedTuple):
    """A return is ``sign`` × the running ``total``. ``bound`` names the best such total."""

    total: str
    sign: int
    bound: str


SURVIVAL_HOURS = Measure("survival_hours", 1, "ceiling_hours")
UNSERVED_KWH = Measure("unserved_kwh", -1, "least_unserved_kwh")


@dataclass(frozen=True)
class Task:
    """The defaults are those of the theorem's own task.

    Attributes:
        blocks: The observation's per-device blocks, in order.
        fleet_wide: The values that follow the blocks.
        needs: The fields of a ``Fleet`` that it uses, besides power, energy and efficiency.
        surplus: Whether a request may be negative.
        cross_charges: Whether one device may charge another. Actions are then signed.
        fleet_law: What draws the fleet if none is given; see ``episodes.arguments``.
        request_law: What draws the requests if none are given; see ``episodes.arguments``.
        measure: What an episode is scored by.
        ceiling: How the best return is found; see ``episodes.ceilings``.
    """

    name: str
    physics: Physics = field(default=Physics(), repr=False)
    blocks: tuple[str, ...] = ("time_to_go", "rating")
    fleet_wide: tuple[str, ...] = ("request",)
    needs: tuple[str, ...] = ()
    surplus: bool = False
    cross_charges: bool = False
    fleet_law: str = "uniform"
    request_law: str = "normal"
    measure: Measure = SURVIVAL_HOURS
    ceiling: str = "capability"

    @property
    def solved(self) -> bool:
        """Whether the time-to-go rule is optimal, so that a causal policy reaches the ceiling."""
        return self.ceiling == "capability"

    def observation_size(self, n_devices: int) -> int:
        return len(self.blocks) * n_devices + len(self.fleet_wide)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "name" not in state:  # a pickle from 0.2.0 holds only the physics
            state = vars(next(task for task in TASKS if task.physics == Physics(**state)))
        vars(self).update(state)


SURVIVAL = Task("survival")
UNSERVED = replace(
    SURVIVAL, name="unserved", physics=Physics(carries_on=True), measure=UNSERVED_KWH
)
DEPARTURES = Task(
    "departures",
    Physics(departs=True),
    blocks=("time_to_go", "rating", "time_left"),
    needs=("departure_hours",),
    ceiling="foresight",
)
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
CROSS_CHARGE = replace(RECHARGE, name="cross-charge", cross_charges=True, fleet_law="graded")
TASKS = (SURVIVAL, UNSERVED, DEPARTURES, RECHARGE, CROSS_CHARGE)
