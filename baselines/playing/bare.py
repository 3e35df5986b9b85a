"""The fast way: episodes side by side, with no env around them. Only for agents that can't tell."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.agents.normalised import Normalised
from baselines.agents.rules import Random
from der_env.episodes.batch import Batch
from der_env.kernels.machine.arrays import Floats, Floats32

_STOCK = ("stable_baselines3.", "sb3_contrib.", "torch.nn.", "baselines.")


@dataclass(frozen=True)
class PerDevice:
    """One policy that every device runs on its own observation."""

    policy: Any


def is_stock(agent: Any) -> bool:
    """Whether it is an SB3 model with none of its user's code, so it sees only its arguments."""
    model, *parts = (agent.model, agent.normaliser) if isinstance(agent, Normalised) else (agent,)
    policy = getattr(model, "policy", model)
    if not hasattr(policy, "set_training_mode") or not hasattr(policy, "modules"):
        return False
    return all(
        type(part).__module__.startswith(_STOCK) and not vars(part).keys() & {"predict", "forward"}
        for part in (model, *parts, *policy.modules())
    )


def play(agent: Any, batch: Batch, obs: Floats32) -> Iterator[Floats]:
    """Play a batch that was just reset to its end, yielding each step's dispatch."""
    if isinstance(agent, Random):
        agent.follow(batch.seeds)
    by_device, state, first = isinstance(agent, PerDevice), None, True
    predict = agent.policy.predict if by_device else agent.predict
    while batch.running.any():
        if by_device:
            obs = batch.scenario.per_device(obs).reshape(batch.size * batch.action_shape[1], -1)
        starts = np.full(len(obs), first)
        actions, state = predict(obs, state=state, episode_start=starts, deterministic=True)
        actions = actions.reshape(batch.action_shape) if by_device else actions
        obs, dispatch = batch.step(batch.as_action(actions, batch.action_shape))
        first = False
        yield dispatch
