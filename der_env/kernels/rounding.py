"""What float32 observations and actions do to a fleet that has exactly enough.

The state is float64, and a step delivers exactly its request. So rounding never loses energy, but
it can leave a little in the wrong device. These rules hold at every hour of an episode:

- A request above the available power is never met.
- An env's ceiling overlooks ``ceiling_slack_kwh``. The linear programs overlook nothing, and the
  capability curve by itself only float64 round-off.
- A step forgives ``forgivable_kwh``, but only if the ceiling says that it can be met, and an
  episode that was forgiven ends at its ceiling at the latest. Where the ceiling is too slow to wait
  for (``episodes.ceilings.is_quick``), nothing is forgiven.
- Where the theorem holds, ``mend`` keeps an idle device from losing anything.

An observation gives a time or a request to about 1e-7 of itself. So ``optimal`` can't steer a
device that is a smaller share of the fleet than that. And if devices with more than a thousand
steps to go must run out at the very same moment, it can fail in that step, by that much.
"""

from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.machine.arrays import Array, Floats
from der_env.kernels.machine.bounds import clip, lesser
from der_env.kernels.machine.jit import kernel

_MOST_OF_A_STEP = 1e-4
_OF_THE_TIME_SCALE = 6e-7  # a few roundings of the longest time-to-go that can be observed
_OF_AN_INPUT = 2e-6  # a few roundings of a number that a user kept in float32


@kernel
def _at_stake_kw(request_kw: float, emptying_kw: float) -> float:
    """Only devices that run out can be short, and a large request must not hide a small one."""
    return lesser(request_kw, 100.0 * emptying_kw)


@kernel
def ceiling_slack_kwh(request_kw: float, emptying_kw: float, dt: float) -> float:
    """The miss that an env's ceiling overlooks in a step."""
    return _OF_AN_INPUT * lesser(dt, 1.0) * _at_stake_kw(request_kw, emptying_kw)


@kernel
def forgivable_kwh(request_kw: float, emptying_kw: float, dt: float, scale_hours: float) -> float:
    """The miss that float32 observations and actions can explain in a step."""
    hours = lesser(_MOST_OF_A_STEP * dt, _OF_THE_TIME_SCALE * scale_hours)
    return hours * _at_stake_kw(request_kw, emptying_kw)


@kernel
def could_be_rounding(
    power: Floats,
    time_to_go: Floats,
    request_kw: float,
    short_kwh: float,
    dt: float,
    scale_hours: float,
) -> bool:
    available_kw, emptying_kw = 0.0, 0.0
    for i in range(power.size):
        live = power[i] if time_to_go[i] > 0.0 else 0.0
        available_kw += live
        emptying_kw += live if time_to_go[i] < dt else 0.0
    most_kwh = forgivable_kwh(request_kw, emptying_kw, dt, scale_hours)
    slight = short_kwh <= max(most_kwh, ROUNDOFF * request_kw * dt)
    return slight and request_kw <= available_kw * (1.0 + ROUNDOFF)


@kernel
def mend(power: Floats, action: Array, cap: Floats, request_kw: float) -> tuple[bool, float]:
    """Whether an action meets the request but for rounding, and if so a shift that closes the gap.

    That shift is only for the devices between their bounds. Moving the idle or the full ones too
    would misplace a little energy at every step, which adds up over a year.
    """
    miss, free_kw, below, above = 2.0 * request_kw, 0.0, 2.0, 2.0
    for i in range(power.size):
        level = action[i] + 1.0
        miss -= power[i] * clip(level, 0.0, cap[i])
        if 0.0 < level < cap[i]:
            free_kw += power[i]
            below, above = lesser(below, level), lesser(above, cap[i] - level)
    nudge = miss / free_kw
    return abs(miss) <= 2e-6 * request_kw and -below < nudge < above, nudge
