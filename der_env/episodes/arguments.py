"""An env's arguments, checked and resolved into a scenario."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from der_env.episodes import regret, samplers
from der_env.episodes.named import NAMED
from der_env.episodes.scenario import Scenario, scale_names
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.fleet import Fleet
from der_env.model.frames import is_table
from der_env.model.presets import PRESETS, Preset
from der_env.model.requests import Requests, RequestWindows, refuse_surplus, with_surplus
from der_env.model.tasks import Task

ARGUMENTS = (
    "fleet",
    "requests",
    "n_devices",
    "power_kw",
    "time_to_go_hours",
    "efficiency",
    "mean_kw_per_device",
    "sd_kw_per_device",
    "step_hours",
    "request_hours",
    "horizon_hours",
    "departure_hours",
    "charge_efficiency",
    "net_load",
    "time_scale_hours",
    "stay_scale_hours",
    "regret",
)
TIME_SCALE_HOURS = 10.0
STAY_SCALE_HOURS = 32.0


def _load_fleet(given: Any, task: Task) -> Any:
    if is_table(given):
        from der_env.files.fleet import read_fleet

        return read_fleet(given)
    return Fleet.from_dict(given) if isinstance(given, Mapping) else given


def _load_requests(given: Any, task: Task) -> Any:
    """A sampler, a trace or windows. For a task that charges, they get back any surplus."""
    if is_table(given):
        from der_env.files.requests import read_requests

        return read_requests(given, surplus=task.surplus)
    if callable(given):
        return given
    if isinstance(given, Mapping):
        given = (RequestWindows if "series" in given else Requests).from_dict(given)
    if isinstance(given, RequestWindows):
        floored = task.surplus and given.series.surplus_kw is not None
        return replace(given, series=with_surplus(given.series)) if floored else given
    trace = given if isinstance(given, Requests) else Requests(given)
    return with_surplus(trace) if task.surplus else trace


def _paths(given: dict[str, Any]) -> tuple[tuple[str, str], ...]:
    inputs = ((name, given.get(name)) for name in ("fleet", "requests"))
    return tuple((name, str(v)) for name, v in inputs if isinstance(v, str | os.PathLike))


class _Arguments:
    """The given arguments over a preset's defaults. Those never taken had no effect."""

    def __init__(self, preset: Preset, given: dict[str, Any]) -> None:
        for name in given:
            if name not in ARGUMENTS:
                # Python's own words, which TorchRL looks for before it retries without one.
                hint = checks.suggestion(name, ARGUMENTS)
                raise TypeError(f"got an unexpected keyword argument {name!r}; {hint}")
        self.preset = preset
        self.given = {name: value for name, value in given.items() if value is not None}
        for name, load in (("fleet", _load_fleet), ("requests", _load_requests)):
            if name in self.given:
                self.given[name] = load(self.given[name], preset.task)
        self.left, self.used = dict(self.given), dict(self.given)

    def take(self, name: str) -> Any:
        self.used[name] = self.left.pop(name, getattr(self.preset, name, None))
        return self.used[name]

    def span(self, name: str, least: float = 0.0, most: float = checks.MAX_VALUE) -> Floats:
        return np.array(checks.number_range(name, self.take(name), least, most))

    def hours(self, name: str) -> float | None:
        if name not in self.left:
            return None
        return checks.number(name, self.left.pop(name), checks.MIN_STEP_HOURS)


_FLEET_LAWS: dict[str, Callable[[Floats], samplers.FleetSource]] = {
    "uniform": samplers.UniformFleets,
    "graded": samplers.GradedFleets,
}


def _fleet_source(args: _Arguments) -> tuple[samplers.FleetSource, int, float]:
    """The source, its number of devices, and the longest time-to-go that it can give."""
    task, given = args.preset.task, args.take("fleet")
    if given is None:
        n = checks.whole_number("n_devices", args.take("n_devices"))
        checks.within_limit("n_devices", n, checks.MAX_DEVICES)
        if args.preset.varied:
            shortest, longest = args.span("time_to_go_hours").tolist()
            return samplers.VariedFleets(shortest, longest), n, longest
        power, hours = args.span("power_kw"), args.span("time_to_go_hours")
        checks.number("the top of power_kw", float(power[1]), checks.MIN_RATING_KW)
        efficiency = args.span("efficiency", 1e-12, 1.0)
        charging = np.ones(2)
        if "charge_efficiency" in task.needs:
            charging = args.span("charge_efficiency", 1e-12, 1.0)
        ranges = np.array([power, hours, efficiency, charging])
        return _FLEET_LAWS[task.fleet_law](ranges), n, hours[1]

    source: samplers.FleetSource
    if callable(given):
        fleet = samplers.check_fleet_fits(given(np.random.default_rng(0)), task)
        source, longest = samplers.SampledFleets(given), math.inf
    else:
        fleet = samplers.check_fleet_fits(given, task)
        for name in {"efficiency", *task.needs} & {"efficiency", "charge_efficiency"}:
            if name in args.left and (getattr(fleet, name) == 1).all():
                fleet = replace(fleet, **{name: args.take(name)})
        source = samplers.FixedFleet(fleet)
        longest = samplers.longest_times(fleet, task)[0]
    if args.left.pop("n_devices", len(fleet)) != len(fleet):
        raise ValueError(f"n_devices differs from the {len(fleet)} devices of fleet; leave it out")
    return source, len(fleet), longest


def _normal_requests(args: _Arguments, n_devices: int) -> samplers.RequestSource:
    mean, sd = (
        checks.number(name, args.take(name)) for name in ("mean_kw_per_device", "sd_kw_per_device")
    )
    return samplers.NormalRequests(mean * n_devices, sd * n_devices)


def _daily_requests(args: _Arguments, n_devices: int) -> samplers.RequestSource:
    shape = checks.vector("net_load", args.take("net_load"))
    if shape.size != 3 or not (np.abs(shape) <= 1e3).all() or shape[1:].min() < 0:
        raise ValueError("net_load must be (mean, amplitude >= 0, noise >= 0), all finite")
    return samplers.DailyRequests(shape.copy())


_REQUEST_LAWS = {"normal": _normal_requests, "daily": _daily_requests}


def _request_law(args: _Arguments, n_devices: int) -> samplers.RequestSource:
    if args.preset.varied:
        return samplers.VariedRequests()
    return _REQUEST_LAWS[args.preset.task.request_law](args, n_devices)


def _windows(given: Any, task: Task) -> RequestWindows:
    if not isinstance(given, RequestWindows):
        trace, start = given, given.start
        clock = 0.0 if start is None else start.hour + start.minute / 60 + start.second / 3600
        given = RequestWindows(trace, np.zeros(1, np.int64), np.array([clock]), len(trace))
    if not task.surplus:
        refuse_surplus(given.series.request_kw)
    return given


def _request_source(
    args: _Arguments, n_devices: int, names: tuple[str, ...] | None
) -> tuple[samplers.RequestSource, float, int, int]:
    """The source, the step in hours, the steps in an episode and the steps in a request."""
    given = args.take("requests")
    step, hold, horizon = map(args.hours, ("step_hours", "request_hours", "horizon_hours"))
    source: samplers.RequestSource
    length = None
    if given is None or callable(given):
        source = (
            _request_law(args, n_devices)
            if given is None
            else samplers.SampledRequests(given, names)
        )
        hold, step = hold or 1.0, step or min(hold or 1.0, 1.0)
        horizon = horizon or args.preset.horizon_hours
    else:
        windows = _windows(given, args.preset.task)
        series, length = windows.series, windows.length
        if series.step_hours and hold and not math.isclose(hold, series.step_hours, rel_tol=1e-4):
            raise ValueError(
                f"request_hours is {hold:g}, but the requests are {series.step_hours:g} h apart"
            )
        hold = series.step_hours or hold or step or 1.0
        step = step or hold
        source = samplers.SeriesRequests(
            windows, windows.starts.astype(np.int64), windows.clock_hours.copy()
        )
    per_request = checks.whole_multiple("request_hours", hold, "step_hours", step)
    step = hold / per_request
    steps = length * per_request if length else 0
    if horizon:
        checks.within_limit("horizon_hours / step_hours", horizon / step, checks.MAX_STEPS)
        asked = checks.whole_multiple("horizon_hours", horizon, "step_hours", step)
        if length and asked > steps:
            raise ValueError(f"horizon_hours is {horizon:g}, but requests last {steps * step:g} h")
        steps = asked
    checks.within_limit("the number of steps", steps, checks.MAX_STEPS)
    return source, step, steps, per_request


def _departures(
    args: _Arguments, fleets: samplers.FleetSource
) -> tuple[tuple[float, float] | None, float]:
    """The range to draw departures from, if any are drawn, and the latest that there can be."""
    if "departure_hours" not in args.preset.task.needs:
        return None, 0.0
    if isinstance(fleets, samplers.FixedFleet) and fleets.fleet.departure_hours is not None:
        return None, float(fleets.fleet.departure_hours.max())
    first, last = args.span("departure_hours").tolist()
    if first % 1 or last % 1:
        raise ValueError(f"departure_hours must be whole hours, got ({first:g}, {last:g})")
    return (first, last), math.inf if isinstance(fleets, samplers.SampledFleets) else last


def make_scenario(preset: str = "default", scenario: str | None = None, **given: Any) -> Scenario:
    """Check the arguments that ``DERFleetEnv`` documents."""
    if preset not in PRESETS:
        raise ValueError(f"unknown preset {preset!r}; {checks.suggestion(str(preset), PRESETS)}")
    if scenario is not None:
        if scenario not in NAMED:
            raise ValueError(
                f"unknown scenario {scenario!r}; {checks.suggestion(str(scenario), NAMED)}"
            )
        given = {**NAMED[scenario].arguments, **given}
    args = _Arguments(PRESETS[preset], given)
    fleets, n_devices, longest = _fleet_source(args)
    requests, step_hours, steps, steps_per_request = _request_source(args, n_devices, fleets.names)
    departure_hours, latest = _departures(args, fleets)
    task = args.preset.task
    if (mode := args.take("regret")) is not None and mode not in regret.MODES:
        raise ValueError(f"regret must be 'info', 'reward' or None, got {mode!r}")
    asked = {name: args.hours(name) for name in scale_names(task)}
    if args.left:
        raise ValueError(
            f"{' and '.join(args.left)} would have no effect: {args.preset.env_id} doesn't use it, "
            "or the fleet or requests that you passed already settle it"
        )
    # Times beyond the horizon can't matter, so the observation may clip them.
    horizon = steps * step_hours
    if not ("capacity" in task.blocks and math.isfinite(longest)):
        longest = min(longest, horizon)
    needed = float(longest), min(latest, horizon)
    scales = [
        max(least, hours)
        for least, hours in zip((TIME_SCALE_HOURS, STAY_SCALE_HOURS), needed, strict=True)
    ]
    for k, (name, scale) in enumerate(asked.items()):
        if scale is not None:
            scales[k] = checks.number(name, scale, TIME_SCALE_HOURS)
            if not isinstance(fleets, samplers.SampledFleets):
                samplers.check_shown(name, scale, needed[k])
    if isinstance(fleets, samplers.SampledFleets):  # each fleet is checked as it is drawn
        fleets = replace(fleets, scales=(scales[0], scales[1]), horizon_hours=horizon)
    made = Scenario(
        preset=preset,
        name=scenario,
        given=args.given,
        used=args.used,
        env_id=args.preset.env_id,
        task=task,
        n_devices=n_devices,
        step_hours=step_hours,
        steps=steps,
        steps_per_request=steps_per_request,
        time_scale_hours=scales[0],
        stay_scale_hours=scales[1],
        fleets=fleets,
        requests=requests,
        departure_hours=departure_hours,
        paths=_paths(given),
    )
    if mode:
        regret.check_regret(made, 1)
    return made


def preset_of(env_id: str) -> str:
    presets = {preset.env_id: name for name, preset in PRESETS.items()}
    env_id = str(env_id).removeprefix("der_env:")
    if env_id not in presets:
        raise ValueError(f"unknown env {env_id!r}; {checks.suggestion(env_id, presets)}")
    return presets[env_id]


def scenario_for(env_id: str, **arguments: Any) -> Scenario:
    return make_scenario(preset_of(env_id), **arguments)


def change_scenario(scenario: Scenario, **changes: Any) -> Scenario:
    """The scenario with other laws. The spaces, the step and the observation's scales stay.

    A fleet or requests take the place of the arguments that drew them before.
    """
    kept = ("step_hours", *scale_names(scenario.task))
    constants = {name: getattr(scenario, name) for name in kept}
    fixed = {"n_devices", "step_hours", "time_scale_hours", "stay_scale_hours", "regret"}
    for name in changes.keys() & fixed:
        if changes.pop(name) != scenario.value_of(name):
            raise ValueError(f"{name} can't change, since agents rely on it; make a new env")
    given, task = dict(scenario.given), scenario.task
    paths = (*(pair for pair in scenario.paths if pair[0] not in changes), *_paths(changes))
    dropped = ["n_devices"]
    if changes.get("fleet") is not None:
        fleet = changes["fleet"] = _load_fleet(changes["fleet"], task)
        dropped += ["power_kw", "time_to_go_hours", "efficiency", "charge_efficiency"]
        dropped += ["departure_hours"] * (getattr(fleet, "departure_hours", None) is not None)
    if changes.get("requests") is not None:
        requests = changes["requests"] = _load_requests(changes["requests"], task)
        dropped += ["mean_kw_per_device", "sd_kw_per_device", "net_load"]
        dropped += ["horizon_hours"] * (not callable(requests))
        timed = getattr(getattr(requests, "series", requests), "step_hours", None)
        dropped += ["request_hours"] * (timed is not None)
    given = {name: value for name, value in given.items() if name not in dropped} | changes
    if given.get("fleet") is None:
        given["n_devices"] = scenario.n_devices
    changed = make_scenario(scenario.preset, **given | constants)
    if changed.n_devices != scenario.n_devices:
        raise ValueError(
            f"the fleet has {changed.n_devices} devices, and this env's spaces are for "
            f"{scenario.n_devices}; make an env with n_devices={changed.n_devices}"
        )
    return replace(changed, step_hours=scenario.step_hours, paths=paths)
