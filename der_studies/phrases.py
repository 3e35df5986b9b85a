"""Phrases that the tables of more than one kind of study use."""

from collections.abc import Mapping

from der_env.model.labels import plain, quantity


def to_the_minute(iso_time: str) -> str:
    return iso_time[: len("2025-01-01T00:00")].replace("T", " ")


def describe_supply(supply_kwh: float, net_peak_kw: float) -> str:
    if not supply_kwh:
        return "none"
    return f"{quantity(supply_kwh, 'Wh')}, leaving a peak of {quantity(net_peak_kw, 'W')}"


def describe_round_trip(lowest_and_highest: list[float]) -> str:
    lowest, highest = (f"{100 * share:.3g}%" for share in lowest_and_highest)
    if lowest == highest:
        return f"a round trip of {lowest}"
    return f"a round trip of {lowest} to {highest}"


def option_rows(files: Mapping[str, object]) -> list[list[str]]:
    """A row for each flag that named a file or said how to read it."""
    rows = []
    for name, value in files.items():
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        rows.append([f"--{name.replace('_', '-')}", plain(text)])
    return rows
