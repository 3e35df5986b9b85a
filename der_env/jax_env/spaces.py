"""The JAX env's spaces. They are gymnax's own if it is installed, since its wrappers insist."""

from dataclasses import dataclass
from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from der_env.arrays import Floats32


@dataclass(frozen=True, eq=False)
class Box:
    """Arrays of one shape, within bounds. It has the members of gymnax's ``Box``."""

    low: Floats32
    high: Floats32
    shape: tuple[int, ...]
    dtype: DTypeLike

    def sample(self, key: Array) -> Array:
        """A uniformly random member."""
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: ArrayLike) -> Array:
        """Whether every value is within its bounds."""
        return jnp.all((self.low <= x) & (x <= self.high))


def box(low: float, high: float, size: int) -> Box:
    """The space of so many float32 values, each from ``low`` to ``high``."""
    lows, highs = np.full(size, low, np.float32), np.full(size, high, np.float32)
    if find_spec("gymnax") is None:
        return Box(lows, highs, (size,), jnp.float32)
    from gymnax.environments import spaces

    return spaces.Box(lows, highs, (size,), jnp.float32)
