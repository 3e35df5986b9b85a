"""The environment in JAX, with gymnax's interface. Needs the ``jax`` extra.

There is no physics here. ``env`` calls ``der_env.dynamics`` for that, and adds what an environment
needs around it: ``params`` says which episodes are played, and ``draw`` draws them.
"""

from der_env.model.extras import require

require("der_env.jax_env", "jax", "jax")

from der_env.jax_env.env import Env, State  # noqa: E402
from der_env.jax_env.making import make  # noqa: E402
from der_env.jax_env.params import Devices, Params  # noqa: E402

__all__ = ["Devices", "Env", "Params", "State", "make"]
