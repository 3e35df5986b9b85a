"""What there is to show of an episode."""

from dataclasses import dataclass

from der_env.arrays import Floats

MOST_LABELS = 20  # a larger fleet is shown in groups, with no names


@dataclass(frozen=True)
class Snapshot:
    """An episode so far. Devices are in the order of their initial time-to-go, longest first.

    Attributes:
        title: The env's id, and how far the episode has come.
        labels: A label for each device. It is empty for a fleet of over ``MOST_LABELS`` devices.
        power_kw: Each device's rating.
        time_to_go: Each device's time-to-go now, in hours.
        dispatch_kw: Each device's output in the last step. It is negative when charging.
        longest_hours: The time-to-go of a full bar, which is above zero.
        horizon_hours: The time at which the episode is truncated.
        charges: Whether outputs and requests may be negative.
        failed: Whether the episode has ended in a shortfall.
        edges_hours: The boundaries of the steps played, from 0. After a failure, the last boundary
            is the moment of failure.
        request_kw: The request in each step played.
        available_kw: The fleet's available power at each boundary.
    """

    title: str
    labels: list[str]
    power_kw: Floats
    time_to_go: Floats
    dispatch_kw: Floats
    longest_hours: float
    horizon_hours: float
    charges: bool
    failed: bool
    edges_hours: Floats
    request_kw: Floats
    available_kw: Floats
