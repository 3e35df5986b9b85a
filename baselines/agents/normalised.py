"""An SB3 model together with the ``VecNormalize`` statistics that it was trained with."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box

from baselines.agents.base import Predictor
from der_env.arrays import Array

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize


@dataclass(frozen=True)
class Normalised:
    """Normalises each observation before the model sees it. The statistics never change."""

    model: Predictor
    normaliser: "VecNormalize"

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
        **more: Any,
    ) -> tuple[Array, Any]:
        """``more`` is passed on, as ``action_masks`` must be for sb3-contrib's masked models."""
        normalised: Any = self.normaliser.normalize_obs(observation)  # a dict, for a Dict space
        return self.model.predict(normalised, state, episode_start, deterministic, **more)


def saw_normalised(model: object) -> bool | None:
    """Whether an SB3 model was trained on normalised observations. ``None`` means unknown.

    A model keeps the last observation of its training. ``VecNormalize`` leaves the env's space as
    it is, but centres the values on zero. So normalised values tend to lie outside that space.
    """
    last, space = getattr(model, "_last_obs", None), getattr(model, "observation_space", None)
    if not isinstance(last, np.ndarray) or not isinstance(space, Box):
        return None
    # SB3 keeps the raw observation too, but only behind VecNormalize or for a replay buffer.
    raw = getattr(model, "_last_original_obs", None)
    if raw is None:
        return False
    is_outside_space = ((last < space.low) | (last > space.high)).any()
    if is_outside_space:
        # If the raw values are outside it as well, some other wrapper may have put them there.
        return True if np.min(raw) >= np.min(space.low) else None
    return False if space.is_bounded() else None
