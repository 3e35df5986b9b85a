"""The plain form of a value: a dict of numbers, lists and text that survives JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

from der_env.model import checks

VERSION = {"format_version": 1}


def entries(
    what: str, given: Mapping[str, Any], needed: Sequence[str], optional: Sequence[str]
) -> dict[str, Any]:
    """The checked entries of a plain form, without its version. One written by hand needs none."""
    found = dict(given)
    if (version := found.pop("format_version", 1)) != 1:
        raise ValueError(f"{what} has format version {version!r}, which needs a newer der-fleet")
    for name in found:
        if name not in (known := [*needed, *optional]):
            raise ValueError(
                f"{what} has an unknown entry {name!r}; {checks.suggestion(str(name), known)}"
            )
    if missing := [name for name in needed if name not in found]:
        raise ValueError(f"{what} lacks {' and '.join(missing)}")
    return found
