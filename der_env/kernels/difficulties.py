"""Changes to a step that has been taken: noise, distractors, a sparse meter and the full state.

``episodes.difficulties`` calls these after the ordinary kernels, which know nothing of them.
``keys[env]`` is the key from which an episode's noise and distractors are drawn.
"""

import math

from der_env.arrays import Floats, Floats32, Ints, Keys, Records
from der_env.kernels import state as at
from der_env.kernels.machine.jit import kernel
from der_env.kernels.sampling.draw import DISTRACTOR_STREAM, REWARD_NOISE_STREAM, mix, uniform
from der_env.kernels.step import steps_taken


@kernel
def add_reward_noise(keys: Keys, sd: float, ledger: Records) -> None:
    """Add a normal number to the reward of each env that took a step, by the Box–Muller method."""
    for env in range(ledger.size):
        if not ledger[env].sat_out:
            stream = mix(mix(keys[env], REWARD_NOISE_STREAM), steps_taken(ledger[env]))
            radius = math.sqrt(-2.0 * math.log(uniform(stream, 0)))
            angle = 2.0 * math.pi * uniform(stream, 1)
            ledger[env].reward += sd * radius * math.cos(angle)


@kernel
def write_distractors(envs: Ints, keys: Keys, ledger: Records, count: int, obs: Floats32) -> None:
    """Fill the last ``count`` values of these envs' observations with uniform numbers."""
    first = obs.shape[1] - count
    for env in envs:
        stream = mix(mix(keys[env], DISTRACTOR_STREAM), steps_taken(ledger[env]))
        distractors = obs[env][first:]
        for i in range(count):
            distractors[i] = uniform(stream, i)


@kernel
def write_full_state(
    envs: Ints, ledger: Records, rating_scale_kw: float, n_distractors: int, obs: Floats32
) -> None:
    """Write ``largest_rating`` and ``elapsed``, the last two values before any distractors."""
    first = obs.shape[1] - n_distractors - 2
    for env in envs:
        obs[env, first] = min(ledger[env].largest_kw / rating_scale_kw, 1.0)
        obs[env, first + 1] = ledger[env].step / ledger[env].steps


@kernel
def note_outputs(devices: Floats, dispatch: Floats, last_output: Floats32) -> None:
    """Keep each device's output in the step, as a share of its rating."""
    for env in range(dispatch.shape[0]):
        for i in range(dispatch.shape[1]):
            last_output[env, i] = min(dispatch[env, i] / devices[env, at.POWER, i], 1.0)


@kernel
def apply_meter(
    envs: Ints, ledger: Records, meter_steps: int, last_output: Floats32, obs: Floats32
) -> None:
    """Turn the plain observations that ``observe_one`` wrote into those of a sparse meter::

    before:  time-to-go      | rating | request
    after:   time-to-go or 0 | rating | last output | request, metered
    """
    n_devices = last_output.shape[1]
    for env in envs:
        row = obs[env]
        is_metered = steps_taken(ledger[env]) % meter_steps == 0
        request = row[2 * n_devices]
        for i in range(n_devices):
            row[i] = row[i] if is_metered else 0.0
            row[2 * n_devices + i] = last_output[env, i]
        row[3 * n_devices] = request
        row[3 * n_devices + 1] = 1.0 if is_metered else 0.0
