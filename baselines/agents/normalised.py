"""An SB3 model with the ``VecNormalize`` statistics that it was trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box


@dataclass(frozen=True)
class Normalised:
    model: Any
    normaliser: Any

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        **more: Any,
    ) -> Any:
        seen = self.normaliser.normalize_obs(observation)  # which updates nothing
        return self.model.predict(seen, state, episode_start, deterministic, **more)


def saw_normalised(model: Any) -> bool | None:
    """Whether an SB3 model's last observation in training was normalised; ``None``: can't tell.

    ``VecNormalize`` keeps the env's space, and centres values that the space says are not negative.
    """
    last, space = getattr(model, "_last_obs", None), getattr(model, "observation_space", None)
    if not isinstance(last, np.ndarray) or not isinstance(space, Box):
        return None
    raw = getattr(model, "_last_original_obs", None)
    if raw is None:  # SB3 keeps it only under VecNormalize, or for a replay buffer
        return False
    if ((last < space.low) | (last > space.high)).any():
        return True if np.min(raw) >= np.min(space.low) else None
    return False if space.is_bounded() else None
