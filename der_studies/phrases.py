"""Phrases that the tables of more than one kind of study use."""

from der_env.model.estimate import Json
from der_env.model.labels import plain, quantity


def to_the_minute(iso_time: str) -> str:
    return iso_time[: len("2025-01-01T00:00")].replace("T", " ")


def describe_supply(inputs: Json) -> str:
    if not inputs["supply_kwh"]:
        return "none"
    energy, net_peak = quantity(inputs["supply_kwh"], "Wh"), quantity(inputs["net_peak_kw"], "W")
    return f"{energy}, leaving a peak of {net_peak}"


def describe_round_trip(lowest_and_highest: list[float]) -> str:
    lowest, highest = (f"{100 * share:.3g}%" for share in lowest_and_highest)
    if lowest == highest:
        return f"a round trip of {lowest}"
    return f"a round trip of {lowest} to {highest}"


def option_rows(study: Json) -> list[list[str]]:
    """A row for each flag that named a file or said how to read it, if a command ran the study."""
    rows = []
    for name, value in study.get("files", {}).items():
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        rows.append([f"--{name.replace('_', '-')}", plain(text)])
    return rows
