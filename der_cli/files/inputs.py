"""Reading the files that a command's flags name, and refusing flags that would have no effect.

``read_inputs`` reads the files for an env, and ``read_study`` those for a study.
"""

import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import der_env
from baselines.storage.inputs import Inputs
from der_cli.files.options import (
    ANY_FILE,
    NO_CHARGE_FILE,
    ChargeOptions,
    FileOptions,
    SupplyOptions,
    flag_name,
)
from der_cli.files.sharing import (
    CLOCK_OPTIONS,
    OWN_PANELS,
    Arguments,
    InputFile,
    OpenFiles,
    share_out,
)
from der_env.arrays import Floats
from der_env.model.fleet import Fleet
from der_env.model.generators import Generators
from der_env.model.requests import Requests, RequestWindows

Explain = Callable[[str], object]  # a reader calls this to say how it understood a file

_SHORTFALL_EPISODE_HOURS = 24  # the default of --hours with --generators


@dataclass(frozen=True)
class StudyInputs:
    """What the input files give a study.

    ``minimum_kwh`` is what ``--minimum-column`` set aside in each device, and ``files`` is as in
    ``Inputs``.
    """

    fleet: Fleet
    minimum_kwh: Floats
    demand: Requests
    generators: Generators | None
    supply: list[Requests]
    starting_charge: Requests | None
    files: dict[str, Any]


def _as_json(options: FileOptions) -> dict[str, Any]:
    """The options that were given, with paths, and any dates from a TOML file, as text."""
    return dict(json.loads(json.dumps(options.given(), default=str)))


def _arguments_by_role(files: list[InputFile]) -> dict[str, Arguments]:
    """The readers' arguments for each role that has a single file."""
    return {file.role: file.arguments for file in files if file.role != "supply"}


def _check_flags_have_files(options: FileOptions) -> None:
    """Refuse a flag that says how to read a file if there is no such file."""
    roles_by_panel = {panel: [role] for role, panel in OWN_PANELS.items()}
    roles_by_panel[ANY_FILE] = ["fleet", "requests"]
    for panel, roles in roles_by_panel.items():
        given = list(options.given(panel))
        has_file = any(getattr(options, role) for role in roles)
        if given and not has_file:
            file_flags = " or ".join(map(flag_name, roles))
            raise ValueError(f"{flag_name(given[0])} needs a file: give {file_flags}")
    if options.generators and not options.requests:
        raise ValueError("--generators needs the demand that they serve: give --requests")
    if options.generators and options.split is not None:
        raise ValueError(
            "--split has no use with --generators: training and scoring draw separate outages"
        )


def _check_supply_flags(options: SupplyOptions) -> None:
    given = list(options.given())
    if given and not options.supply:
        raise ValueError(f"{flag_name(given[0])} needs a file: give --supply")
    distinct_files = {path.resolve() for path in options.supply}
    if len(distinct_files) < len(options.supply):
        raise ValueError("--supply names a file twice; for several columns, repeat --supply-column")


def _refuse_clock_options(arguments: Arguments) -> None:
    """For a fleet with no plug-out times that is read alone, where these flags would do nothing."""
    # A condition with < or > may compare times, and then it uses --date-order and --timezone.
    may_compare_times = any("<" in text or ">" in text for text in arguments["where"])
    useless = ("start",) if may_compare_times else CLOCK_OPTIONS
    for name in useless:
        if name in arguments:
            raise ValueError(f"{flag_name(name)} needs --requests, or a fleet with plug-out times")


def _read_fleet(options: FileOptions, arguments: Arguments, explain: Explain) -> Fleet:
    fleet = der_env.read_fleet(**arguments, explain=explain)
    if options.requests is None and fleet.departure_hours is None:
        _refuse_clock_options(arguments)
    return fleet


def _minimum_kwh(fleet: Fleet, arguments: Arguments) -> Floats:
    """The capacity that the reader left out of each device, as the charge that must stay in it."""
    if arguments.get("minimum_column") is None and arguments.get("reserve_column") is None:
        return np.zeros(len(fleet))
    without_minimum: Arguments = arguments | {"minimum_column": "none", "reserve_column": None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the first reading has given them all
        whole = der_env.read_fleet(**without_minimum)
    return whole.capacity_kwh - fleet.capacity_kwh


def _warn_if_starts_differ(options: FileOptions, fleet: Fleet | None, requests: Requests) -> None:
    """Warn if ``--start`` means one moment for the requests, and another for the fleet.

    The requests' reader takes ``--start`` on that file's own clock, while the fleet's reader counts
    plug-out times from ``--start`` in ``--timezone``. An offset from UTC settles it for both.
    """
    from der_files.times.dates import as_datetime, read_moment

    has_departures = fleet is not None and fleet.departure_hours is not None
    if not (options.start and options.timezone and has_departures):
        return
    wall, offset = read_moment(options.start, "--start", options.date_order)
    has_offset = not math.isnan(offset)
    if not has_offset and as_datetime(wall) != requests.start:
        warnings.warn(
            f"the requests begin at {requests.start} in {options.timezone}, but any plug-out times "
            f"are counted from {as_datetime(wall)} there; give --start with its offset from UTC",
            stacklevel=2,
        )


def _read_shortfalls(
    by_role: dict[str, Arguments], explain: Explain, surplus: bool
) -> tuple[RequestWindows, RequestWindows]:
    """Windows that begin as the generators fall short: some to train on, and others to score."""
    generators = der_env.read_generators(**by_role["generators"], explain=explain)
    # Here --hours is the length of an episode, so it must not cut the demand short.
    demand_arguments = dict(by_role["requests"])
    hours = demand_arguments.pop("hours", _SHORTFALL_EPISODE_HOURS)
    demand = der_env.read_requests(**demand_arguments, surplus=True, explain=explain)
    return der_env.shortfall_windows(
        demand, generators, hours=hours, surplus=surplus, explain=explain
    )


def _read_requests(
    options: FileOptions, by_role: dict[str, Arguments], explain: Explain, surplus: bool
) -> tuple[Requests | RequestWindows, RequestWindows | None]:
    """The requests, and any other windows that are held out for scoring."""
    if "generators" in by_role:
        return _read_shortfalls(by_role, explain, surplus)
    arguments = by_role["requests"]
    if options.split is None:
        return der_env.read_requests(**arguments, surplus=surplus, explain=explain), None
    if options.hours is None or options.start is not None:
        raise ValueError("--split draws windows: give their length with --hours, and no --start")
    return der_env.read_request_windows(**arguments, surplus=surplus, explain=explain)


def read_inputs(
    options: FileOptions, explain: Explain, surplus: bool, opened: OpenFiles | None = None
) -> Inputs:
    """Read the fleet and the requests for an env. With generators, their shortfalls are requested.

    Args:
        options: The command's flags. They need not name any file.
        explain: Is told how each file was understood.
        surplus: Whether the env accepts negative requests.
        opened: Keeps the parsed files, for a command that will read one of them again.

    Raises:
        ValueError: If a flag has no use, or a file can't be understood.
    """
    _check_flags_have_files(options)
    if not (options.fleet or options.requests):
        return Inputs()
    by_role = _arguments_by_role(share_out(options, opened or OpenFiles()))
    fleet = _read_fleet(options, by_role["fleet"], explain) if options.fleet else None
    if not options.requests:
        return Inputs(fleet, files=_as_json(options))
    requests, held_out = _read_requests(options, by_role, explain, surplus)
    if isinstance(requests, Requests):
        _warn_if_starts_differ(options, fleet, requests)
    return Inputs(fleet, requests, held_out, files=_as_json(options))


def read_fleet_alone(options: FileOptions, explain: Explain, opened: OpenFiles) -> Fleet:
    """Read only the fleet. The flags are still shared with the other files that they name."""
    by_role = _arguments_by_role(share_out(options, opened))
    return _read_fleet(options, by_role["fleet"], explain)


def read_study(
    options: FileOptions,
    supply: SupplyOptions,
    explain: Explain,
    charge: ChargeOptions = NO_CHARGE_FILE,
) -> StudyInputs:
    """Read the files of an adequacy study or an outage study.

    Args:
        options: The command's flags, which must name a fleet and requests.
        supply: The flags for the supply files, of which there may be none.
        explain: Is told how each file was understood.
        charge: The flags for a file of starting charges.

    Raises:
        ValueError: If a flag has no use, or a file can't be understood.
    """
    from der_files.supply import read_starting_charge, read_supplies

    _check_flags_have_files(options)
    _check_supply_flags(supply)
    if charge.given() and not charge.starting_charge:
        first_flag = flag_name(next(iter(charge.given())))
        raise ValueError(f"{first_flag} needs a file: give one to --starting-charge")
    files = share_out(options, OpenFiles(), supply, charge)
    by_role = _arguments_by_role(files)
    fleet = _read_fleet(options, by_role["fleet"], explain)
    generators = None
    if options.generators:
        generators = der_env.read_generators(**by_role["generators"], explain=explain)
    demand = der_env.read_requests(**by_role["requests"], surplus=True, explain=explain)
    starting_charge = None
    if charge.starting_charge:
        charge_arguments = by_role["starting_charge"] | {"explain": explain}
        starting_charge = read_starting_charge(charge_arguments, demand)
    supply_arguments = [
        file.arguments | {"explain": explain} for file in files if file.role == "supply"
    ]
    return StudyInputs(
        fleet=fleet,
        minimum_kwh=_minimum_kwh(fleet, by_role["fleet"]),
        demand=demand,
        generators=generators,
        supply=read_supplies(supply_arguments, demand),
        starting_charge=starting_charge,
        files=_as_json(options) | supply.given() | charge.given(),
    )
