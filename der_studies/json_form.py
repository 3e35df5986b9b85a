"""Turning a study's typed figures into JSON, and back.

Each figure is declared once, as a field of a ``Section``. The field's name is its key, and the keys
come in the order of the fields. An ``Estimate`` takes two keys, as in every result of the project.
The keys are released, so they stay as they are. Adding one keeps the format's version.

A study's result holds its figures as JSON, so that its pickle depends on none of these types. A
field that an earlier release didn't write needs a default, or that release's pickles won't print.
If such a figure may also be ``null``, its default is ``msgspec.UNSET``, so that ``None`` is kept.
"""

from typing import TypeVar

import msgspec
import numpy as np

from der_env.model.estimate import Estimate, Json, names_of_estimates, to_json


class Section(msgspec.Struct, frozen=True, omit_defaults=True):
    """One object of the JSON, from which a field is left out while it has its default.

    So a figure that may be ``null`` has no default, and one that may be absent has ``None``.
    """


_SomeSection = TypeVar("_SomeSection", bound=Section)


def as_json(section: Section) -> Json:
    """The section as a new dict that JSON can hold. A NumPy scalar becomes a plain one."""
    content = msgspec.to_builtins(section, enc_hook=np.generic.item)
    return to_json({name: _restore_estimates(part) for name, part in content.items()})


def _restore_estimates(part: object) -> object:
    """msgspec writes an estimate as an object of its own, where ``to_json`` needs it whole."""
    if isinstance(part, list):
        return [_restore_estimates(item) for item in part]
    if not isinstance(part, dict):
        return part
    if part.keys() == {"value", "interval"}:
        return Estimate(**part)
    return {name: _restore_estimates(value) for name, value in part.items()}


def from_json(content: Json, kind: type[_SomeSection]) -> _SomeSection:
    """The section that ``as_json`` wrote. Keys that are not fields of it are passed over."""
    return msgspec.convert(_pair_estimates(content), kind)


def _pair_estimates(part: object) -> object:
    """A copy in which the two keys of each estimate are one ``Estimate``, under its name."""
    if isinstance(part, list):
        return [_pair_estimates(item) for item in part]
    if not isinstance(part, dict):
        return part
    entries = {name: _pair_estimates(value) for name, value in part.items()}
    return entries | {name: Estimate.in_json(part, name) for name in names_of_estimates(part)}
