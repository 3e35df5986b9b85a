"""How often float32 keeps the JAX env's optimal policy from its ceiling, for ``docs/jax.md``.

``python benchmarks/jax_rounding.py`` takes a few minutes.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from der_env import Fleet, jax_env
from der_env.render.table import TextTable, as_text

MISS_HOURS = 1e-3
DRAWN = [
    ("DERFleet-v0", {}, 1_000_000),
    ("DERFleetHorizonHard-v0", {}, 10_000),
    ("DERFleetHighVariance-v0", {}, 10_000),
    ("DERFleet-v0", {"step_hours": 1 / 3600}, 50),
]
ROUND_EPISODES = 10_000


def hours_short(env: jax_env.Env, key: jax.Array, params: jax_env.Params) -> jax.Array:
    """The ceiling, less the optimal policy's survival."""

    def step(playing: tuple) -> tuple:
        state = playing[0]
        _, state, _, *ending, info = env.step(key, state, env.optimal_action(state, params), params)
        return state, info["survival_hours"], ending[0] | ending[1]

    _, state = env.reset(key, params)
    first = (state, jnp.float32(0), False)
    _, survival_hours, _ = jax.lax.while_loop(lambda playing: ~playing[2], step, first)
    return env.ceiling_hours(state, params) - survival_hours


def row(what: str, short: jax.Array) -> list[str]:
    misses = int((short > MISS_HOURS).sum())
    return [what, f"{short.size:,}", f"{misses:,}", f"{abs(short).max():.2g}"]


def main() -> None:
    rows = []
    for env_id, arguments, count in DRAWN:
        env, params = jax_env.make(env_id, **arguments)
        play = functools.partial(hours_short, env, params=params)
        short = jax.lax.map(play, jax.random.split(jax.random.key(0), count), batch_size=1000)
        rows.append(row(f"{env_id}, {3600 * params.step_hours:g} s steps", short))

    # Ratings and requests are in tenths of a kW and times-to-go in whole hours, so these fleets are
    # often asked for exactly what they have.
    rng = np.random.default_rng(0)
    ratings_kw = rng.integers(1, 6, (ROUND_EPISODES, 4)) / 10
    hours = rng.integers(0, 9, (ROUND_EPISODES, 4))
    requests_kw = rng.integers(0, 6, (ROUND_EPISODES, 24)) / 10
    for step_hours in (1, 1 / 12):
        timing = {"step_hours": step_hours, "request_hours": 1}
        env, params = jax_env.make(fleet=Fleet([1] * 4, [1] * 4), requests=[1] * 24, **timing)
        one = functools.partial(hours_short, env, jax.random.key(0))
        chosen = jax.vmap(params.replace)(
            fleet=jax_env.Devices(ratings_kw, hours), requests=requests_kw
        )
        rows.append(row(f"round numbers, {3600 * step_hours:g} s steps", jax.vmap(one)(chosen)))

    headings = ["what", "episodes", f"short by over {MISS_HOURS} h", "largest difference (h)"]
    print(as_text(TextTable("The optimal policy in float32", headings, rows)))


if __name__ == "__main__":
    main()
