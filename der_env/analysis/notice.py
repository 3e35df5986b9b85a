"""Telling the user before long work."""

import logging

_WORTH_SAYING_SECONDS = 5.0


def roughly(seconds: float) -> str:
    """Two seconds or more, to one digit."""
    unit, size = next(
        pair
        for pair in (("hours", 3600), ("minutes", 60), ("seconds", 1))
        if seconds >= 2 * pair[1]
    )
    rough = float(f"{seconds / size:.1g}")
    return f"roughly {rough:,.0f} {unit}"


def announce(work: str, seconds: float) -> None:
    """Logs a warning on the ``der_env`` logger, which Python prints on standard error."""
    if seconds >= _WORTH_SAYING_SECONDS:
        logging.getLogger("der_env").warning(
            f"{work} will take {roughly(seconds)}; Ctrl-C stops it."
        )
