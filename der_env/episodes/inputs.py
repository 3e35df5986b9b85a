"""The arguments as a user gave them: reading their files, and tracking which ones had an effect."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from der_env.model import checks
from der_env.model.arguments import RequestSampler
from der_env.model.fleet import Fleet
from der_env.model.frames import is_table
from der_env.model.presets import Preset
from der_env.model.requests import Requests, RequestWindows, with_surplus
from der_env.model.tasks import Task


def load_fleet(given: Any) -> object:
    """Turn a path, a DataFrame or a ``to_dict()`` form into a ``Fleet``.

    Any other value is returned as it is, for ``sources.choose_fleets`` to check.
    """
    if is_table(given):
        from der_files.fleet import read_fleet

        return read_fleet(given)
    if isinstance(given, Mapping):
        return Fleet.from_dict(given)
    return given


def load_requests(given: Any, task: Task) -> RequestSampler | Requests | RequestWindows:
    """Turn any form of the argument ``requests`` into a sampler, a trace or windows of a series.

    A reader may have floored a trace at zero and kept the surplus beside it. For a task that
    charges, the surplus is put back, as negative requests.
    """
    if is_table(given):
        from der_files.requests import read_requests

        return read_requests(given, surplus=task.surplus)
    if callable(given):
        return given
    if isinstance(given, Mapping):
        is_windows = "series" in given
        given = RequestWindows.from_dict(given) if is_windows else Requests.from_dict(given)
    if isinstance(given, RequestWindows):
        if task.surplus and given.series.surplus_kw is not None:
            return replace(given, series=with_surplus(given.series))
        return given
    trace = given if isinstance(given, Requests) else Requests(given)
    return with_surplus(trace) if task.surplus else trace


def file_paths(given: Mapping[str, object]) -> tuple[tuple[str, str], ...]:
    """The name and the path of each argument that names a file."""
    return tuple(
        (name, str(given[name]))
        for name in ("fleet", "requests")
        if isinstance(given.get(name), str | os.PathLike)
    )


class Arguments:
    """A user's arguments, laid over a preset's defaults.

    The code that builds a scenario *takes* each argument that it needs. Whatever is still in
    ``unused`` at the end would have had no effect, so ``make_scenario`` refuses it.

    Attributes:
        preset: The preset that supplies the task and the defaults.
        given: The user's arguments, with files read. An argument of ``None`` counts as left out.
        unused: The given arguments that nothing has taken yet.
        used: The given arguments, and the defaults that were taken.
    """

    def __init__(self, preset: Preset, given: Mapping[str, Any]) -> None:
        self.preset = preset
        self.given = {name: value for name, value in given.items() if value is not None}
        if "fleet" in self.given:
            self.given["fleet"] = load_fleet(self.given["fleet"])
        if "requests" in self.given:
            self.given["requests"] = load_requests(self.given["requests"], preset.task)
        self.unused = dict(self.given)
        self.used = dict(self.given)

    def take(self, name: str) -> Any:
        """The given value, unchecked; otherwise the preset's default; otherwise ``None``."""
        self.used[name] = self.unused.pop(name, self.preset.defaults.get(name))
        return self.used[name]

    def take_range(
        self, name: str, least: float = 0.0, most: float = checks.MAX_VALUE
    ) -> tuple[float, float]:
        """The given or default value as a (low, high) pair, within ``least`` and ``most``."""
        return checks.number_range(name, self.take(name), least, most)

    def take_given_hours(self, name: str) -> float | None:
        """The given length of time, or ``None``: the caller decides what the default is."""
        if name not in self.unused:
            return None
        return checks.number(name, self.unused.pop(name), checks.MIN_STEP_HOURS)
