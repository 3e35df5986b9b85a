"""Units and amounts as a reader's options give them, such as ``1000 kW`` or ``90min``."""

import re
from datetime import timedelta

from der_env.model.headings import Heading, Unit

# The number before a unit: "1000 " in "1000 kW", or "1e3" in "1e3kW".
_LEADING_MULTIPLIER = re.compile(r"\s*(\d+(?:\.\d+)?(?:e\d+)?)\s*(?=[A-Za-z])")
# A number and its unit, such as "7kW" or "1.5 h".
_AMOUNT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*([A-Za-z]+)\s*")
# These are units of time in an amount, such as "30s", but not in a heading.
_SHORT_TIME_UNITS = {"s": "sec", "d": "days", "day": "days"}
_UNITS_TO_SUGGEST = {
    "power": "W, kW, MW, GW",
    "energy": "Wh, kWh, MWh, GWh",
    "time": "h, min",
    "share": "fraction, percent",
}


def has_digit(text: str) -> bool:
    return any(map(str.isdecimal, text))


def parse_unit(text: str, option: str, *kinds: str) -> Unit:
    """Read an option's value as a unit, perhaps after a multiplier, as in ``1000 kW``.

    Args:
        text: The value.
        option: The option's flag, for the message.
        kinds: The kinds of unit that the option takes.

    Raises:
        ValueError: If the value is anything but a unit of one of those kinds.
    """
    multiplier = _LEADING_MULTIPLIER.match(str(text))
    if multiplier and float(multiplier[1]) > 0:
        unit = parse_unit(text[multiplier.end() :], option, *kinds)
        return unit.times(float(multiplier[1]))
    heading = Heading.of(text)
    says_more_than_a_unit = has_digit(heading.text) or len(heading.words) > 1
    if heading.unit is None or heading.kind not in kinds or says_more_than_a_unit:
        choices = ", ".join(_UNITS_TO_SUGGEST[kind] for kind in kinds)
        raise ValueError(f"{option} takes {choices}; got {text!r}")
    return heading.unit


def parse_amount(given: object, option: str, kind: str, example: str) -> float:
    """Read an option's value as a positive amount with its unit, such as ``7kW`` or ``90min``.

    Args:
        given: The value. A length of time may also be a timedelta.
        option: The option's flag, for the message.
        kind: The kind of unit that the option takes.
        example: A valid value, for the message.

    Returns:
        The amount in kW, kWh or hours.

    Raises:
        ValueError: If the value is not such an amount.
    """
    if isinstance(given, timedelta) and kind == "time":
        given = f"{given.total_seconds()} sec"
    if match := _AMOUNT.fullmatch(str(given)):
        number, symbol = float(match[1]), match[2]
        unit = Heading.of(_SHORT_TIME_UNITS.get(symbol.lower(), symbol)).unit
        if unit and unit.kind == kind and number > 0:
            return number * unit.factor
    raise ValueError(f"{option} takes an amount with its unit, such as {example}; got {given!r}")
