"""What each env id stands for: a task, and defaults for the env's arguments."""

from dataclasses import dataclass, replace

from der_env.model.difficulties import MeterSteps
from der_env.model.tasks import CROSS_CHARGE, DEPARTURES, RECHARGE, SURVIVAL, UNSERVED, Task


@dataclass(frozen=True)
class Preset:
    """An env id's task, and a default for each argument of the env that has a field's name.

    A pair is the (low, high) range from which each device's value is drawn.

    Attributes:
        env_id: The id that is registered with Gymnasium.
        task: The physics, the observation and the score.
        n_devices: The number of devices in a drawn fleet.
        horizon_hours: The length of an episode that doesn't end early.
        power_kw: The range of ratings.
        time_to_go_hours: The range of times for which a device can run at its rating.
        efficiency: The share of stored energy that can be delivered.
        mean_kw_per_device: The mean of normally distributed requests, over the number of devices.
        sd_kw_per_device: Their standard deviation, over the number of devices.
        departure_hours: The range of times at which devices leave, in a task with departures.
        charge_efficiency: The range of charging efficiencies, in a task with charging.
        net_load: The (mean, amplitude, noise) of requests that follow a daily cycle.
        varied: Whether each episode first draws its own distributions of devices and requests. Of
            the ranges and moments above, only ``time_to_go_hours`` is then used.
        step_hours: The length of a step. With ``None``, it is the length of a request.
        request_hours: How long each value of a user's plain sequence of requests holds. With
            ``None``, it holds for one step.
        regret: ``"reward"`` if the reward is minus each action's regret.
        reward_noise: The standard deviation of the noise in each reward.
        distractors: How many random values are appended to each observation.
        training_episodes: How many different episodes the env plays, if their number is limited.
        meter_steps: The steps between two readings of the times-to-go, or ``"start"``.
        on_ladder: Whether the id is a rung of the ladder, which has a standard budget of its own.
    """

    env_id: str
    task: Task = SURVIVAL
    n_devices: int = 10
    horizon_hours: float = 48.0
    power_kw: tuple[float, float] = (0.0, 1.5)
    time_to_go_hours: tuple[float, float] = (0.0, 10.0)
    efficiency: float = 1.0
    mean_kw_per_device: float = 0.2
    sd_kw_per_device: float = 0.08
    departure_hours: tuple[float, float] = (4.0, 32.0)
    charge_efficiency: tuple[float, float] = (0.35, 0.95)
    net_load: tuple[float, float, float] = (0.05, 0.24, 0.1)
    varied: bool = False
    step_hours: float | None = None
    request_hours: float | None = None
    regret: str | None = None
    reward_noise: float | None = None
    distractors: int | None = None
    training_episodes: int | None = None
    meter_steps: MeterSteps | None = None
    on_ladder: bool = False


# Each other rung of the ladder is this one with one difficulty added.
_DENSE = Preset("DERFleetDense-v0", regret="reward", on_ladder=True)
_HOURLY_DENSE = replace(_DENSE, request_hours=1.0)  # so that shorter steps keep the same episodes

# The keys are the values of the env's argument ``preset``.
PRESETS = {
    "default": Preset("DERFleet-v0"),
    "high-variance": Preset("DERFleetHighVariance-v0", n_devices=1000, horizon_hours=24.0),
    "low-variance": Preset(
        "DERFleetLowVariance-v0", n_devices=1000, horizon_hours=24.0, sd_kw_per_device=0.02
    ),
    "unserved": Preset("DERFleetUnserved-v0", UNSERVED, horizon_hours=24.0),
    "unserved-v1": Preset(
        "DERFleetUnserved-v1",
        UNSERVED,
        horizon_hours=8.0,
        mean_kw_per_device=0.35,
        sd_kw_per_device=0.2,
    ),
    "varied": Preset("DERFleetVaried-v0", varied=True),
    "departures": Preset("DERFleetDepartures-v0", DEPARTURES),
    "recharge": Preset(
        "DERFleetRecharge-v0", RECHARGE, horizon_hours=120.0, time_to_go_hours=(1.0, 10.0)
    ),
    "cross-charge": Preset(
        "DERFleetCrossCharge-v0",
        CROSS_CHARGE,
        horizon_hours=120.0,
        power_kw=(0.2, 1.5),
        time_to_go_hours=(1.0, 150.0),
        charge_efficiency=(0.5, 0.95),
        net_load=(0.25, 0.45, 0.1),
    ),
    "dense": _DENSE,
    "noise-easy": replace(_DENSE, env_id="DERFleetNoiseEasy-v0", reward_noise=0.3),
    "noise-hard": replace(_DENSE, env_id="DERFleetNoiseHard-v0", reward_noise=1.0),
    "size-easy": replace(_DENSE, env_id="DERFleetSizeEasy-v0", n_devices=20),
    "size-hard": replace(_DENSE, env_id="DERFleetSizeHard-v0", n_devices=30),
    "horizon-easy": replace(_HOURLY_DENSE, env_id="DERFleetHorizonEasy-v0", step_hours=15 / 60),
    "horizon-hard": replace(_HOURLY_DENSE, env_id="DERFleetHorizonHard-v0", step_hours=5 / 60),
    "distractors-easy": replace(_DENSE, env_id="DERFleetDistractorsEasy-v0", distractors=100),
    "distractors-hard": replace(_DENSE, env_id="DERFleetDistractorsHard-v0", distractors=500),
    "data-easy": replace(_DENSE, env_id="DERFleetDataEasy-v0", training_episodes=64),
    "data-hard": replace(_DENSE, env_id="DERFleetDataHard-v0", training_episodes=8),
    "memory-easy": replace(_DENSE, env_id="DERFleetMemoryEasy-v0", meter_steps=4),
    "memory-hard": replace(_DENSE, env_id="DERFleetMemoryHard-v0", meter_steps="start"),
}
