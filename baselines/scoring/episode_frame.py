"""One agent's episode as a table."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.agents.envs import AnyEnv
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import GivenAgent, Setting, make_players
from der_env.arrays import Floats, Ints
from der_env.episodes import regret
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.model import checks
from der_env.model.labels import device_labels

if TYPE_CHECKING:
    import pandas as pd

_MOST_DEVICE_STEPS = 50_000_000
_MOST_UNASKED_SECONDS = 60  # for the regret column, unless the env's arguments ask for regret


def _shows_regret(scenario: Scenario) -> bool:
    if not scenario.task.solved:
        return False
    if scenario.value_of("regret") or regret.episode_seconds(scenario) <= _MOST_UNASKED_SECONDS:
        return True
    warnings.warn("the regret column could take minutes; for it, pass regret='info'", stacklevel=3)
    return False


class _History:
    """The first env of a batch: its state at the start and after each step, and its outputs."""

    def __init__(self, start: Batch, with_regret: bool) -> None:
        self.energy_kwh = [start.energy_kwh()[0]]
        self.survival_hours = [0.0]
        self.output_kw: list[Floats] = []
        self.best_return = [start.best_return(0)] if with_regret else None

    def after_step(self, batch: Batch, dispatch_kw: Floats) -> None:
        self.energy_kwh.append(batch.energy_kwh()[0])
        self.survival_hours.append(batch.survival_hours[0])
        self.output_kw.append(dispatch_kw[0].copy())
        if self.best_return is not None:  # only rounding could raise it
            self.best_return.append(min(self.best_return[-1], batch.best_return(0)))

    def ended(self, rows: Ints, episodes: Ints) -> None:
        """Every step is already noted."""


def play_episode(
    agent: GivenAgent,
    env: "str | AnyEnv" = "DERFleet-v0",
    *,
    seed: int = 0,
    trust_pickle: bool = False,
    deterministic: bool = True,
    **env_args: Any,
) -> "pd.DataFrame":
    """Play one episode, and return what happened in each step.

    Args:
        agent: One agent, of any kind that ``evaluate`` takes.
        env: An id, or an env that is already made, as for ``evaluate``.
        seed: The episode's seed.
        trust_pickle: Allows an SB3 ``.zip`` as the agent. Loading one runs any code that it holds.
        deterministic: With ``False``, an SB3 model samples its actions.
        **env_args: With an id, the env's arguments, as ``gym.make`` takes them.

    Returns:
        A DataFrame with a row for each step. Its index is the step's ``time``, or its ``hours``
        from the start if the requests have no dates. Its columns are:

        * ``request_kw``.
        * ``met_hours``: how much the episode's survival grew in the step.
        * ``NAME energy_kwh``, for each device: what it could deliver as the step began.
        * ``NAME output_kw``, for each device.
        * ``regret``: what the action cost, where the optimal policy is known.

    Raises:
        ValueError: As for ``evaluate``, or if the table would have over 50 million steps × devices.
        TypeError: As for ``evaluate``.
    """
    import pandas as pd

    setting = Setting.of(env, **env_args)
    scenario = setting.scenario
    device_steps = scenario.steps * scenario.n_devices
    checks.within_limit("the episode's steps × devices", device_steps, _MOST_DEVICE_STEPS)
    (player,) = make_players([agent], setting, trust_pickle, deterministic).values()

    episodes = Episodes(scenario, 1, seed, step_limit=setting.step_limit)
    start, _ = episodes.start(0, 1)
    history = _History(start, _shows_regret(scenario))
    episodes.returns(player, watch=lambda _batch: history)

    steps = start.episode(0).timed_requests().to_frame().iloc[: len(history.output_kw)]
    steps = steps.assign(met_hours=np.diff(history.survival_hours))
    labels = device_labels(scenario.fleets.names, scenario.n_devices)
    devices = pd.DataFrame(
        np.hstack([history.energy_kwh[:-1], history.output_kw]),
        index=steps.index,
        columns=[f"{label} {what}" for what in ("energy_kwh", "output_kw") for label in labels],
    )
    frame = pd.concat([steps, devices], axis=1)
    if history.best_return is None:
        return frame
    return frame.assign(regret=0.0 - np.diff(history.best_return))  # "0.0 -" avoids -0.0
