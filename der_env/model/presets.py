"""What each env id stands for: a task, and defaults for the env's arguments."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Unpack

from der_env.model.tasks import CROSS_CHARGE, DEPARTURES, RECHARGE, SURVIVAL, UNSERVED, Task

if TYPE_CHECKING:  # importing der_env registers these ids, and should load nothing more
    from der_env.model.arguments import EnvArguments


@dataclass(frozen=True)
class Preset:
    """An env id's task, and its defaults.

    Attributes:
        env_id: The id that is registered with Gymnasium.
        task: The physics, the observation and the score.
        defaults: The values of the arguments that a user leaves out. A default ``request_hours``
            applies only to a plain sequence of requests, which has no step of its own.
        varied: Whether each episode first draws its own distributions of devices and requests. Of
            the default ranges and moments, only ``time_to_go_hours`` is then used.
        on_ladder: Whether the id is a rung of the ladder, which has a standard budget of its own.
    """

    env_id: str
    task: Task
    defaults: "EnvArguments" = field(hash=False)
    varied: bool = False
    on_ladder: bool = False

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle a preset. Up to 0.4.0 each default was a field, and its id implies them all."""
        if "defaults" not in state:
            state = vars(next(each for each in PRESETS.values() if each.env_id == state["env_id"]))
        vars(self).update(state)


_USUAL_DEFAULTS: "EnvArguments" = {
    "n_devices": 10,
    "horizon_hours": 48.0,
    "power_kw": (0.0, 1.5),
    "time_to_go_hours": (0.0, 10.0),
    "efficiency": 1.0,
    "mean_kw_per_device": 0.2,
    "sd_kw_per_device": 0.08,
    "departure_hours": (4.0, 32.0),
    "charge_efficiency": (0.35, 0.95),
    "net_load": (0.05, 0.24, 0.1),
}


def _preset(env_id: str, task: Task, **changes: "Unpack[EnvArguments]") -> Preset:
    return Preset(env_id, task, _USUAL_DEFAULTS | changes)


def _rung(env_id: str, **difficulty: "Unpack[EnvArguments]") -> Preset:
    """A rung of the ladder is survival with the regret as its reward, and one difficulty added."""
    dense = _USUAL_DEFAULTS | {"regret": "reward"}
    return Preset(env_id, SURVIVAL, dense | difficulty, on_ladder=True)


# The keys are the values of the env's argument ``preset``.
PRESETS = {
    "default": _preset("DERFleet-v0", SURVIVAL),
    "high-variance": _preset(
        "DERFleetHighVariance-v0", SURVIVAL, n_devices=1000, horizon_hours=24.0
    ),
    "low-variance": _preset(
        "DERFleetLowVariance-v0",
        SURVIVAL,
        n_devices=1000,
        horizon_hours=24.0,
        sd_kw_per_device=0.02,
    ),
    "unserved": _preset("DERFleetUnserved-v0", UNSERVED, horizon_hours=24.0),
    "unserved-v1": _preset(
        "DERFleetUnserved-v1",
        UNSERVED,
        horizon_hours=8.0,
        mean_kw_per_device=0.35,
        sd_kw_per_device=0.2,
    ),
    "varied": Preset("DERFleetVaried-v0", SURVIVAL, _USUAL_DEFAULTS, varied=True),
    "departures": _preset("DERFleetDepartures-v0", DEPARTURES),
    "recharge": _preset(
        "DERFleetRecharge-v0", RECHARGE, horizon_hours=120.0, time_to_go_hours=(1.0, 10.0)
    ),
    "cross-charge": _preset(
        "DERFleetCrossCharge-v0",
        CROSS_CHARGE,
        horizon_hours=120.0,
        power_kw=(0.2, 1.5),
        time_to_go_hours=(1.0, 150.0),
        charge_efficiency=(0.5, 0.95),
        net_load=(0.25, 0.45, 0.1),
    ),
    "dense": _rung("DERFleetDense-v0"),
    "noise-easy": _rung("DERFleetNoiseEasy-v0", reward_noise=0.3),
    "noise-hard": _rung("DERFleetNoiseHard-v0", reward_noise=1.0),
    "size-easy": _rung("DERFleetSizeEasy-v0", n_devices=20),
    "size-hard": _rung("DERFleetSizeHard-v0", n_devices=30),
    # Requests stay hourly, so that the shorter steps keep the same episodes.
    "horizon-easy": _rung("DERFleetHorizonEasy-v0", step_hours=15 / 60, request_hours=1.0),
    "horizon-hard": _rung("DERFleetHorizonHard-v0", step_hours=5 / 60, request_hours=1.0),
    "distractors-easy": _rung("DERFleetDistractorsEasy-v0", distractors=100),
    "distractors-hard": _rung("DERFleetDistractorsHard-v0", distractors=500),
    "data-easy": _rung("DERFleetDataEasy-v0", training_episodes=64),
    "data-hard": _rung("DERFleetDataHard-v0", training_episodes=8),
    "memory-easy": _rung("DERFleetMemoryEasy-v0", meter_steps=4),
    "memory-hard": _rung("DERFleetMemoryHard-v0", meter_steps="start"),
}
