"""Making a JAX env from the Gymnasium env's id and arguments, or refusing those that it lacks."""

from typing import Unpack

from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from der_env.jax_env.env import Env
from der_env.jax_env.params import DRAWN_FROM, MOST_STEPS, Params, params_of
from der_env.model.arguments import EnvArguments
from der_env.model.presets import PRESETS

# An argument that the Gymnasium env gains is refused until it is built here, and listed.
_ARGUMENTS = (
    *DRAWN_FROM,
    "fleet",
    "requests",
    "n_devices",
    "step_hours",
    "request_hours",
    "horizon_hours",
    "time_scale_hours",
    "stay_scale_hours",
    "full_state",
    "rating_scale_kw",
    "regret",
    "energy_at_risk",
)
_USE_GYMNASIUM = "the Gymnasium env has it"


def make(
    env_id: str = "DERFleet-v0", *, legacy_step: bool = False, **arguments: Unpack[EnvArguments]
) -> tuple[Env, Params]:
    """Make the env that ``gym.make(env_id, **arguments)`` would, in JAX.

    Args:
        env_id: Any id but ``DERFleetVaried-v0`` and the ladder's Noise, Distractors, Data and
            Memory rungs.
        legacy_step: Makes ``step`` return the five values of gymnax 0.x, with ``done``, which
            Rejax and many other trainers expect.
        **arguments: Those of ``DERFleetEnv``, except ``scenario``, ``render_mode``,
            ``reward_noise``, ``distractors``, ``training_episodes`` and ``meter_steps``. ``fleet``
            must be one fleet, and ``requests`` one sequence.

    Returns:
        The env, and its default params.

    Raises:
        TypeError: If an argument's name is unknown.
        ValueError: If the id or an argument is one of those exceptions, or if a value is invalid.
    """
    for name in ("scenario", "preset", "render_mode"):
        if name in arguments:
            raise ValueError(f"the JAX env has no {name}; {_USE_GYMNASIUM}")
    env = env_for(scenario_for(env_id, **arguments), legacy_step)
    return env, env.default_params


def env_for(scenario: Scenario, legacy_step: bool) -> Env:
    """The env of a scenario. Raises ``ValueError`` if that needs anything that JAX lacks."""
    if not isinstance(legacy_step, bool):
        raise ValueError(f"legacy_step must be True or False, got {legacy_step!r}")
    _check_supported(scenario)
    return Env(
        name=scenario.env_id,
        n_devices=scenario.n_devices,
        task=scenario.task,
        layout=scenario.layout,
        regret=scenario.value_of("regret"),
        energy_at_risk=scenario.value_of("energy_at_risk"),
        legacy_step=legacy_step,
        default_params=params_of(scenario),
    )


def _check_supported(scenario: Scenario) -> None:
    for name, value in scenario.used.items():
        if name not in _ARGUMENTS and value:
            needed_by = "" if name in scenario.given else f", which {scenario.env_id} needs"
            raise ValueError(f"the JAX env has no {name}{needed_by}; {_USE_GYMNASIUM}")
    if PRESETS[scenario.preset].varied:
        raise ValueError(
            f"the JAX env has no {scenario.env_id}; to vary the distributions, use jax.vmap over "
            "the params of DERFleet-v0"
        )
    for name in ("fleet", "requests"):
        if callable(scenario.value_of(name)):
            raise ValueError(
                f"{name} can't be a sampler in the JAX env, which never calls back to Python; draw "
                f"in JAX, and pass the result to params.replace({name}=...)"
            )
    if scenario.windows is not None and scenario.windows.starts.size > 1:
        raise ValueError(
            "requests must be one sequence in the JAX env, and these are windows of a series; to "
            "play them all, use jax.vmap over params.requests"
        )
    if scenario.steps > MOST_STEPS:
        raise ValueError(
            f"an episode has {scenario.steps:,} steps, and float32 is too coarse for more than "
            f"{MOST_STEPS:,}; use a longer step_hours, a shorter horizon_hours, or gym.make"
        )
