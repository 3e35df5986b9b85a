"""One agent's episode as a table."""

import warnings
from typing import Any

import numpy as np

from baselines.scoring.episodes import Episodes
from baselines.scoring.evaluation import name_agents, resolve_env
from der_env.episodes import regret
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Floats
from der_env.model import checks
from der_env.model.frames import device_labels

_MAX_CELLS = 50_000_000
_UNASKED_SECONDS = 60


def _has_regret(scenario: Scenario) -> bool:
    if not scenario.task.solved:
        return False
    if scenario.value_of("regret") or regret.episode_seconds(scenario) <= _UNASKED_SECONDS:
        return True
    warnings.warn("the regret column could take minutes; for it, pass regret='info'", stacklevel=3)
    return False


def play_episode(
    agent: Any,
    env: Any = "DERFleet-v0",
    *,
    seed: int = 0,
    trust_pickle: bool = False,
    deterministic: bool = True,
    **env_args: Any,
) -> Any:
    """Play the episode with this seed, and return a pandas DataFrame with a row for each step.

    The agent and the env are given as to ``evaluate``. The index is the step's ``time``, or its
    ``hours`` from the start where the requests have no dates. The columns are ``request_kw``,
    ``met_hours`` (how long the episode's survival grew in the step), for each device
    ``NAME energy_kwh`` (what it could deliver as the step began) and ``NAME output_kw``, and, where
    the theorem holds, the action's ``regret``.
    """
    import pandas as pd

    env, stack, scenario, step_limit = resolve_env(env, env_args)
    checks.within_limit(
        "the episode's steps × devices", scenario.steps * scenario.n_devices, _MAX_CELLS
    )
    (ready,) = name_agents([agent], env, trust_pickle, stack, deterministic).values()
    episodes = Episodes(scenario, 1, seed, step_limit=step_limit)
    batch = episodes.start(0, 1)[0]
    energies, outputs, survival = [batch.energy_kwh()[0]], [], [0.0]
    frame = batch.episode(0).timed_requests().to_frame()
    best = [batch.best_return(0)] if _has_regret(scenario) else []

    def watch(played: Batch, dispatch: Floats) -> None:
        energies.append(played.energy_kwh()[0])
        outputs.append(dispatch[0].copy())
        survival.append(played.survival_hours[0])
        if best:
            best.append(min(best[-1], played.best_return(0)))

    episodes.returns(ready, watch=watch)
    labels = device_labels(scenario.fleets.names, scenario.n_devices)
    columns = [f"{label} {what}" for what in ("energy_kwh", "output_kw") for label in labels]
    frame = frame.iloc[: len(outputs)].assign(met_hours=np.diff(survival))
    devices = pd.DataFrame(np.hstack([energies[:-1], outputs]), frame.index, columns)
    frame = pd.concat([frame, devices], axis=1)
    return frame.assign(regret=0.0 - np.diff(best)) if best else frame
