"""Making a scenario from an env's arguments, and a new scenario when some of them change.

``DERFleetEnv`` documents the arguments. An argument that is unknown, or that would have no effect,
is refused, so that a mistake can't go unnoticed.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from der_env.episodes import regret, samplers, sources
from der_env.episodes.inputs import Arguments, file_paths, load_fleet, load_requests
from der_env.episodes.named import NAMED
from der_env.episodes.scenario import Scenario, scale_names
from der_env.model import checks
from der_env.model.arguments import ARGUMENTS, SIGNALS, SignalMode
from der_env.model.difficulties import DIFFICULTY_ARGUMENTS, Difficulties
from der_env.model.presets import PRESETS, Preset
from der_env.model.tasks import Task

# The hours that 1 stands for in an observation, unless longer times must be shown. These are the
# tops of the default ranges of time_to_go_hours and departure_hours.
_DEFAULT_SCALE_HOURS = {"time_scale_hours": 10.0, "stay_scale_hours": 32.0}
_LEAST_SCALE_HOURS = 10.0  # the smallest value that a user may give for either scale

# The arguments that decide what an agent's observations, actions and rewards mean.
_UNCHANGEABLE = (
    "n_devices",
    "step_hours",
    "time_scale_hours",
    "stay_scale_hours",
    "rating_scale_kw",
    *SIGNALS,
    *DIFFICULTY_ARGUMENTS,
)
# The arguments of the built-in distributions, which a user's own fleet or requests replace.
_FLEET_DISTRIBUTION = ("power_kw", "time_to_go_hours", "efficiency", "charge_efficiency")
_REQUEST_DISTRIBUTION = ("mean_kw_per_device", "sd_kw_per_device", "net_load")


def preset_of(env_id: str) -> str:
    """The name of an env id's preset. The id may have Gymnasium's prefix ``der_env:``."""
    presets = {preset.env_id: name for name, preset in PRESETS.items()}
    env_id = str(env_id).removeprefix("der_env:")
    if env_id not in presets:
        raise ValueError(f"unknown env {env_id!r}; {checks.suggestion(env_id, presets)}")
    return presets[env_id]


def scenario_for(env_id: str, **arguments: Any) -> Scenario:
    """The scenario that ``gym.make(env_id, **arguments)`` would have, without making the env."""
    return make_scenario(preset_of(env_id), **arguments)


def make_scenario(preset: str = "default", scenario: str | None = None, **given: Any) -> Scenario:
    """Check an env's arguments, and resolve them into a scenario.

    Args:
        preset: A name in ``PRESETS``, which gives the task and the defaults.
        scenario: The name of one of the suite's scenarios, which stands for its arguments.
        **given: Any of ``ARGUMENTS``. They override the named scenario's.

    Raises:
        TypeError: An argument's name is unknown, or ``fleet`` is of no accepted kind.
        ValueError: A value is invalid, or an argument would have no effect.
    """
    if preset not in PRESETS:
        raise ValueError(f"unknown preset {preset!r}; {checks.suggestion(str(preset), PRESETS)}")
    if scenario is not None:
        if scenario not in NAMED:
            hint = checks.suggestion(str(scenario), NAMED)
            raise ValueError(f"unknown scenario {scenario!r}; {hint}")
        given = NAMED[scenario].arguments | given
    _refuse_unknown(given)
    _refuse_switching_off(PRESETS[preset], given)
    arguments = Arguments(PRESETS[preset], given)
    task = arguments.preset.task

    fleets = sources.choose_fleets(arguments)
    requests, timing = sources.choose_requests(arguments, fleets)
    departures = sources.choose_departures(arguments, fleets.source)
    signal_modes = {name: arguments.take(name) for name in SIGNALS}
    difficulties = Difficulties.checked(
        **{name: arguments.take(name) for name in DIFFICULTY_ARGUMENTS}
    )
    given_scales = {name: arguments.take_given_hours(name) for name in scale_names(task)}
    rating_scale_kw = _rating_scale_kw(arguments, fleets) if difficulties.full_state else None
    if "rating_scale_kw" in arguments.unused:
        raise ValueError("rating_scale_kw would have no effect without full_state=True")
    if arguments.unused:
        raise ValueError(
            f"{' and '.join(arguments.unused)} would have no effect: {arguments.preset.env_id} "
            "doesn't use it, or the fleet or requests that you passed already settle it"
        )

    horizon_hours = timing.steps * timing.step_hours
    hours_to_show = _hours_to_show(task, fleets, departures, horizon_hours)
    scales = {
        name: _choose_scale(name, given_scales.get(name), hours, fleets.source)
        for name, hours in hours_to_show.items()
    }
    fleet_source = fleets.source
    if isinstance(fleet_source, samplers.SampledFleets):
        # A user's sampler could draw anything, so each fleet is checked against the scales.
        limits = scales["time_scale_hours"], scales["stay_scale_hours"]
        fleet_source = replace(fleet_source, scales=limits, horizon_hours=horizon_hours)

    made = Scenario(
        preset=preset,
        name=scenario,
        given=arguments.given,
        used=arguments.used,
        env_id=arguments.preset.env_id,
        task=task,
        n_devices=fleets.n_devices,
        step_hours=timing.step_hours,
        steps=timing.steps,
        steps_per_request=timing.steps_per_request,
        time_scale_hours=scales["time_scale_hours"],
        stay_scale_hours=scales["stay_scale_hours"],
        fleets=fleet_source,
        requests=requests,
        departure_hours=departures.range_hours,
        paths=file_paths(given),
        difficulties=difficulties,
        rating_scale_kw=rating_scale_kw,
    )
    _check_difficulties_apply(made)
    _check_signals(made, signal_modes)
    return made


def _refuse_unknown(given: Mapping[str, object]) -> None:
    for name in given:
        if name not in ARGUMENTS:
            # These are Python's own words. TorchRL looks for them, and then retries without the
            # argument that it had added.
            hint = checks.suggestion(name, ARGUMENTS)
            raise TypeError(f"got an unexpected keyword argument {name!r}; {hint}")


def _refuse_switching_off(preset: Preset, given: Mapping[str, object]) -> None:
    """``None`` stands for the id's default, but whoever passes it here surely means "none"."""
    for name in ("regret", *DIFFICULTY_ARGUMENTS):
        if name in given and given[name] is None and name in preset.defaults:
            raise ValueError(
                f"{name}=None can't switch off what {preset.env_id} has; use DERFleet-v0 with the "
                "arguments that you do want"
            )


def _check_signals(scenario: Scenario, modes: Mapping[str, object]) -> None:
    for name, mode in modes.items():
        if mode is not None and mode not in get_args(SignalMode):
            raise ValueError(f"{name} must be 'info', 'reward' or None, got {mode!r}")
    if modes["regret"]:
        regret.check_regret(scenario, size=1)
    if modes["energy_at_risk"]:
        regret.check_solved(scenario, "energy_at_risk")
    if modes["regret"] == modes["energy_at_risk"] == "reward":
        problem = "regret and energy_at_risk can't both be the reward"
        if "regret" not in scenario.given:
            problem += f", and {scenario.env_id} has regret='reward'"
        raise ValueError(f"{problem}; set one of them to 'info'")


def _check_difficulties_apply(scenario: Scenario) -> None:
    if scenario.difficulties.hides_time_to_go and not scenario.task.solved:
        raise ValueError(
            f"meter_steps can't be used on {scenario.env_id}: devices there leave or charge, so "
            "the outputs in the observation would not tell how their times-to-go have changed"
        )
    if scenario.difficulties.training_episodes and scenario.has_one_episode:
        raise ValueError(
            "training_episodes would have no effect: the fleet and the requests that you passed "
            "make only one episode"
        )


def _hours_to_show(
    task: Task,
    fleets: sources.FleetChoice,
    departures: sources.DepartureChoice,
    horizon_hours: float,
) -> dict[str, float]:
    """For each of the two scales, the longest time that an observation must show unclipped.

    A time beyond the horizon can't matter, so the observation may clip it. The exception is a task
    that charges, whose times-to-go and capacities are shown in full if the longest is known.
    """
    time_to_go_hours = fleets.longest_time_to_go_hours
    shown_in_full = "capacity" in task.blocks and math.isfinite(time_to_go_hours)
    if not shown_in_full:
        time_to_go_hours = min(time_to_go_hours, horizon_hours)
    return {
        "time_scale_hours": time_to_go_hours,
        "stay_scale_hours": min(departures.latest_hours, horizon_hours),
    }


def _choose_scale(
    name: str, given_hours: float | None, hours_to_show: float, fleets: samplers.FleetSource
) -> float:
    """The user's value for a scale, checked; or the default, grown to cover ``hours_to_show``."""
    if given_hours is None:
        return max(_DEFAULT_SCALE_HOURS[name], hours_to_show)
    scale_hours = checks.number(name, given_hours, _LEAST_SCALE_HOURS)
    if not isinstance(fleets, samplers.SampledFleets):  # which checks each fleet as it is drawn
        samplers.check_shown(name, scale_hours, hours_to_show)
    return scale_hours


def _rating_scale_kw(arguments: Arguments, fleets: sources.FleetChoice) -> float:
    """The user's value, checked; or else the largest rating that any of the fleets can have."""
    if isinstance(fleets.source, samplers.SampledFleets):
        raise ValueError(
            "full_state can't be used with a fleet sampler, whose largest rating isn't known in "
            "advance; give a Fleet, or the range power_kw"
        )
    given_kw, largest_kw = arguments.take("rating_scale_kw"), fleets.largest_rating_kw
    if given_kw is None:
        return largest_kw
    scale_kw = checks.number("rating_scale_kw", given_kw, checks.MIN_RATING_KW)
    if scale_kw < largest_kw:
        raise ValueError(
            f"this needs ratings of up to {largest_kw:g} kW, and the env's observation shows at "
            f"most {scale_kw:g} kW; make the env with rating_scale_kw={largest_kw} or more"
        )
    return scale_kw


def change_scenario(scenario: Scenario, **changes: Any) -> Scenario:
    """A scenario with some arguments changed, and with the same spaces, step and scales.

    The new scenario is made from the old one's arguments, with ``changes`` laid over them. A new
    fleet or new requests also remove the old arguments that they replace, which ``make_scenario``
    would otherwise refuse as having no effect.

    Raises:
        TypeError: As for ``make_scenario``.
        ValueError: As for ``make_scenario``, or a change would alter what agents rely on.
    """
    for name in _UNCHANGEABLE:
        if name in changes and changes.pop(name) != scenario.value_of(name):
            raise ValueError(f"{name} can't change, since agents rely on it; make a new env")

    # The paths must be noted now, since loading replaces each one with what its file holds.
    kept_paths = tuple((name, path) for name, path in scenario.paths if name not in changes)
    paths = kept_paths + file_paths(changes)

    replaced = {"n_devices"}  # it is given again below, unless a fleet settles it
    if changes.get("fleet") is not None:
        changes["fleet"] = load_fleet(changes["fleet"])
        replaced |= _replaced_by_fleet(changes["fleet"])
    if changes.get("requests") is not None:
        changes["requests"] = load_requests(changes["requests"], scenario.task)
        replaced |= _replaced_by_requests(changes["requests"])

    given = {name: value for name, value in scenario.given.items() if name not in replaced}
    given |= changes
    if given.get("fleet") is None:
        given["n_devices"] = scenario.n_devices
    for name in ("step_hours", "rating_scale_kw", *scale_names(scenario.task)):
        given[name] = getattr(scenario, name)

    changed = make_scenario(scenario.preset, **given)
    if changed.n_devices != scenario.n_devices:
        raise ValueError(
            f"the fleet has {changed.n_devices} devices, and this env's spaces are for "
            f"{scenario.n_devices}; make an env with n_devices={changed.n_devices}"
        )
    # make_scenario corrects the step to divide a request exactly, which may move it slightly.
    return replace(changed, step_hours=scenario.step_hours, paths=paths)


def _replaced_by_fleet(fleet: object) -> set[str]:
    """The arguments that no longer apply once this fleet or fleet sampler is given."""
    names = set(_FLEET_DISTRIBUTION)
    if getattr(fleet, "departure_hours", None) is not None:
        names.add("departure_hours")
    return names


def _replaced_by_requests(requests: object) -> set[str]:
    """The arguments that no longer apply once this sampler, trace or set of windows is given."""
    names = set(_REQUEST_DISTRIBUTION)
    if callable(requests):
        return names
    names.add("horizon_hours")  # a trace or a window has its own length
    trace = getattr(requests, "series", requests)  # windows keep their trace in ``series``
    if getattr(trace, "step_hours", None) is not None:
        names.add("request_hours")
    return names
