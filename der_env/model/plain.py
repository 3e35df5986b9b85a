"""The plain form of a value: a dict of numbers, lists and text that survives JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

from der_env.model import checks

_FORMAT_VERSION = 1
VERSION = {"format_version": _FORMAT_VERSION}  # the entry with which every plain form begins


def entries(
    what: str, given: Mapping[str, Any], needed: Sequence[str], optional: Sequence[str]
) -> dict[str, Any]:
    """A copy of a plain form without its version, once the names of its entries are checked.

    Args:
        what: The kind of value, for messages.
        given: The plain form. It may lack a version, as one that was written by hand would.
        needed: The entries that it must have.
        optional: The other entries that it may have.
    """
    form = dict(given)
    version = form.pop("format_version", _FORMAT_VERSION)
    if version != _FORMAT_VERSION:
        raise ValueError(f"{what} has format version {version!r}, which needs a newer der-fleet")
    known = [*needed, *optional]
    for name in form:
        if name not in known:
            hint = checks.suggestion(str(name), known)
            raise ValueError(f"{what} has an unknown entry {name!r}; {hint}")
    missing = [name for name in needed if name not in form]
    if missing:
        raise ValueError(f"{what} lacks {' and '.join(missing)}")
    return form
