"""Reading the files that a command's flags name."""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import der_env
from baselines.commands import options as panels
from baselines.commands.options import FileOptions, SupplyOptions
from baselines.commands.sharing import CLOCK_OPTIONS, OWN_PANELS, OpenFiles, share_out
from der_env.model.fleet import Fleet
from der_env.model.generators import Generators
from der_env.model.requests import Requests, RequestWindows

Explain = Callable[[str], object]  # is told what was understood of each file
Arguments = dict[str, Any]  # of one reader

_EVENT_HOURS = 24  # of an episode that is drawn from the generators' shortfalls, by default


@dataclass(frozen=True)
class Inputs:
    """What an env is given."""

    fleet: Fleet | None = None
    requests: Requests | RequestWindows | None = None
    held_out: RequestWindows | None = None
    files: dict[str, Any] = field(default_factory=dict)  # their paths and options, for reports

    def for_training(self) -> dict[str, Any]:
        both = {"fleet": self.fleet, "requests": self.requests}
        return {name: value for name, value in both.items() if value is not None}

    def for_scoring(self) -> dict[str, Any]:
        return self.for_training() | ({"requests": self.held_out} if self.held_out else {})


@dataclass(frozen=True)
class StudyInputs:
    """What an adequacy study is given."""

    fleet: Fleet
    demand: Requests
    generators: Generators
    supply: list[Requests]
    files: dict[str, Any]  # their paths and options, for reports


def _for_reports(options: FileOptions) -> dict[str, Any]:
    return dict(json.loads(json.dumps(options.given(), default=str)))  # paths, and TOML's dates


def _check_flags_have_files(options: FileOptions) -> None:
    needs = {panel: [role] for role, panel in OWN_PANELS.items()}
    needs[panels.ANY_FILE] = ["fleet", "requests"]
    for panel, roles in needs.items():
        if options.given(panel) and not any(getattr(options, role) for role in roles):
            flag = next(iter(options.given(panel))).replace("_", "-")
            raise ValueError(f"--{flag} needs a file: give --{' or --'.join(roles)}")
    if options.generators and not options.requests:
        raise ValueError("--generators needs the demand that they serve: give --requests")
    if options.generators and options.split is not None:
        raise ValueError(
            "--split has no use with --generators: training and scoring draw separate years"
        )


def _read_fleet(options: FileOptions, arguments: Arguments, explain: Explain) -> Fleet:
    fleet = der_env.read_fleet(**arguments, explain=explain)
    if options.requests is None and fleet.departure_hours is None:
        compares = any("<" in text or ">" in text for text in arguments["where"])
        for name in arguments.keys() & ({"start"} if compares else CLOCK_OPTIONS):
            raise ValueError(
                f"--{name.replace('_', '-')} needs --requests, or a fleet with plug-out times"
            )
    return fleet


def _doubt_two_starts(options: FileOptions, fleet: Fleet | None, requests: Requests) -> None:
    """``--start`` is on the requests' own clock, but plug-out times count it in ``--timezone``."""
    from der_env.files.times.dates import as_datetime, read_moment

    if not (options.start and options.timezone and fleet and fleet.departure_hours is not None):
        return
    wall, offset = read_moment(options.start, "--start", options.date_order)
    if math.isnan(offset) and as_datetime(wall) != requests.start:
        warnings.warn(
            f"the requests begin at {requests.start} in {options.timezone}, but any plug-out times "
            f"are counted from {as_datetime(wall)} there; give --start with its offset from UTC",
            stacklevel=2,
        )


def _read_requests(
    options: FileOptions, by_role: dict[str, Arguments], explain: Explain, surplus: bool
) -> tuple[Requests | RequestWindows, RequestWindows | None]:
    """The requests, and any other windows that are held out for scoring."""
    given: Arguments = by_role["requests"] | {"surplus": surplus, "explain": explain}
    if "generators" in by_role:
        units = der_env.read_generators(**by_role["generators"], explain=explain)
        hours = given.pop("hours", _EVENT_HOURS)
        given["surplus"] = True
        demand = der_env.read_requests(**given)
        return der_env.shortfall_windows(
            demand, units, hours=hours, surplus=surplus, explain=explain
        )
    if options.split is None:
        return der_env.read_requests(**given), None
    if options.hours is None or options.start is not None:
        raise ValueError("--split draws windows: give their length with --hours, and no --start")
    return der_env.read_request_windows(**given)


def read_inputs(
    options: FileOptions, explain: Explain, surplus: bool, opened: OpenFiles | None = None
) -> Inputs:
    """The fleet and the requests for an env. With generators, the requests are their shortfalls.

    ``surplus`` says whether the env accepts negative requests.
    """
    _check_flags_have_files(options)
    if not (options.fleet or options.requests):
        return Inputs()
    by_role = {file.role: file.arguments for file in share_out(options, opened or OpenFiles())}
    fleet = _read_fleet(options, by_role["fleet"], explain) if options.fleet else None
    if not options.requests:
        return Inputs(fleet, files=_for_reports(options))
    requests, held_out = _read_requests(options, by_role, explain, surplus)
    if isinstance(requests, Requests):
        _doubt_two_starts(options, fleet, requests)
    return Inputs(fleet, requests, held_out, _for_reports(options))


def read_fleet_alone(options: FileOptions, explain: Explain, opened: OpenFiles) -> Fleet:
    """The fleet as ``read_inputs`` would read it, beside whatever other files the options name."""
    by_role = {file.role: file.arguments for file in share_out(options, opened)}
    return _read_fleet(options, by_role["fleet"], explain)


def read_study(options: FileOptions, supply: SupplyOptions, explain: Explain) -> StudyInputs:
    """The options must name a fleet, requests and generators."""
    from der_env.files.supply import read_supplies

    _check_flags_have_files(options)
    if supply.given() and not supply.supply:
        flag = next(iter(supply.given())).replace("_", "-")
        raise ValueError(f"--{flag} needs a file: give --supply")
    if len({path.resolve() for path in supply.supply}) < len(supply.supply):
        raise ValueError("--supply names a file twice; for several columns, repeat --supply-column")
    files = share_out(options, OpenFiles(), supply)
    by_role = {file.role: file.arguments for file in files}
    fleet = _read_fleet(options, by_role["fleet"], explain)
    generators = der_env.read_generators(**by_role["generators"], explain=explain)
    demand = der_env.read_requests(**by_role["requests"], surplus=True, explain=explain)
    supplies = [file.arguments | {"explain": explain} for file in files if file.role == "supply"]
    return StudyInputs(
        fleet,
        demand,
        generators,
        read_supplies(supplies, demand),
        _for_reports(options) | supply.given(),
    )
