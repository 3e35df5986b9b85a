"""Each action's energy at risk: the most that any future could make that action cost.

``docs/robustness.md`` defines it, and ``kernels.risk`` computes it. Unlike the regret, it doesn't
look at the episode's future. For whole episodes, see ``exposure``.
"""

import numpy as np

from der_env.arrays import Floats
from der_env.episodes.state import State
from der_env.kernels.risk import risks_of_actions


class ActionRisk:
    """What each env's last action put at risk, for the env's argument ``energy_at_risk``.

    Args:
        size: The number of envs.
        as_reward: Whether to overwrite each step's reward with minus that energy.

    Attributes:
        last_kwh: Each env's energy at risk from its last step. The batch clears it on a reset.
    """

    def __init__(self, size: int, as_reward: bool) -> None:
        self.last_kwh = np.zeros(size)
        self._as_reward = as_reward

    def step(self, state: State, dispatch: Floats) -> None:
        """Judge the step that was just taken, while the ledger still has the task's own reward."""
        risks_of_actions(state.devices, state.ledger, dispatch, self.last_kwh)
        if self._as_reward:
            state.ledger["reward"] = 0.0 - self.last_kwh  # a plain minus would turn 0.0 into -0.0
