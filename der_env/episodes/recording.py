"""What a batch keeps of its episodes' past, so that they can be rendered."""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats, Ints
from der_env.episodes.state import State
from der_env.kernels.recording import record


@dataclass(eq=False)
class Recording:
    """The history of each env's running episode.

    Attributes:
        last_dispatch_kw: (envs, devices). Each device's output in the episode's last step.
        available_kw: (envs, steps + 1). The available power at each step boundary so far.
    """

    last_dispatch_kw: Floats
    available_kw: Floats

    @classmethod
    def blank(cls, n_envs: int, n_devices: int, steps: int) -> "Recording":
        return cls(np.zeros((n_envs, n_devices)), np.zeros((n_envs, steps + 1)))

    def make_room(self, steps: int) -> None:
        """Allow for episodes of this many steps."""
        missing_columns = steps + 1 - self.available_kw.shape[1]
        if missing_columns > 0:
            self.available_kw = np.pad(self.available_kw, ((0, 0), (0, missing_columns)))

    def add(self, state: State, envs: Ints, dispatch: Floats) -> None:
        """Note the step or the reset that ``envs`` have just taken."""
        record(envs, state.ledger, dispatch, self.last_dispatch_kw, self.available_kw)
