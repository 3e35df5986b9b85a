"""Phrases that the tables of more than one kind of study use."""

from collections.abc import Mapping

from der_env.model.labels import plain, quantity


def to_the_minute(iso_time: str) -> str:
    return iso_time[: len("2025-01-01T00:00")].replace("T", " ")


def as_time_of_day(hours: float) -> str:
    hour, minute = divmod(round(60 * hours) % (24 * 60), 60)
    return f"{hour:02d}:{minute:02d}"


def supply_rows(
    supply_kwh: float, net_peak_kw: float, solar_centre_hours: list[float] | None
) -> list[list[str]]:
    if not supply_kwh:
        return [["supply taken off", "none"]]
    taken_off = f"{quantity(supply_kwh, 'Wh')}, leaving a peak of {quantity(net_peak_kw, 'W')}"
    rows = [["supply taken off", taken_off]]
    if solar_centre_hours:
        times = " and ".join(map(as_time_of_day, solar_centre_hours))
        rows.append(["solar output centres on", f"{times}, on the demand's clock"])
    return rows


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
