"""What there is to show of an episode."""

from dataclasses import dataclass

from der_env.kernels.machine.arrays import Floats

MOST_LABELS = 20  # a larger fleet is shown in groups, with no names


@dataclass(frozen=True)
class Snapshot:
    """An episode so far. Devices are in the order of their first time-to-go, longest first."""

    title: str
    labels: list[str]
    power_kw: Floats
    time_to_go: Floats
    dispatch_kw: Floats
    longest_hours: float
    horizon_hours: float
    charges: bool
    failed: bool
    edges_hours: Floats  # of the steps played
    request_kw: Floats  # in each of those steps
    available_kw: Floats  # at each edge
