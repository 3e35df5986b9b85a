"""Tolerances for a fleet that has exactly enough, and is steered with float32 numbers.

The state is float64, and a step delivers exactly its request. So the rounding of observations and
actions never loses energy, but it can leave a little in the wrong device. These rules hold at every
hour of an episode:

- A request above the available power is never met.
- An env's ceiling overlooks a miss of up to ``ceiling_slack_kwh``. The linear programs overlook
  nothing, and the capability curve by itself overlooks only float64 round-off.
- A step forgives a miss of up to ``forgivable_kwh``, but only if the ceiling says that the step can
  be met. An episode that was forgiven a miss ends at its ceiling at the latest. Where the ceiling
  is too slow to wait for (``episodes.ceilings.is_quick``), nothing is forgiven.
- Where the theorem holds, ``mend`` keeps an idle device from losing anything.

The rules have limits. An observation gives a time or a request to about 1e-7 of its value. So the
agent ``optimal`` can't steer a device that is a smaller share of the fleet than that. And if
devices with more than a thousand steps to go must run out at the very same moment, the agent can
fail in that step, by that share.

Below, ``emptying_kw`` is the total rating of the devices that run out during the step.
"""

from der_env.arrays import Array, Floats
from der_env.kernels import state as at
from der_env.kernels.balance import ROUNDOFF
from der_env.kernels.dispatch import NEUTRAL_SHIFT
from der_env.kernels.machine.bounds import clip, lesser
from der_env.kernels.machine.jit import kernel

# A step forgives the power at stake for the shorter of two times: a share of the step, and a share
# of the observation's time scale.
_SHARE_OF_A_STEP = 1e-4  # the bound that docs/model.md promises
_SHARE_OF_THE_TIME_SCALE = 6e-7  # a few roundings of the longest time-to-go that can be observed

_SHARE_OF_AN_INPUT = 2e-6  # a few roundings of a number that a user kept in float32
_MOST_AT_STAKE_PER_EMPTYING_KW = 100.0  # see ``_at_stake_kw``

# ``mend`` closes a miss of up to this share of the request. That miss is in the actions' unit,
# which counts power twice, so in kW the share is half as large.
_MENDABLE_SHARE = 2e-6


@kernel
def _at_stake_kw(request_kw: float, emptying_kw: float) -> float:
    """The power of which the tolerances are a share: normally the request.

    Only devices that run out can cause a miss. If they are tiny beside the request, a share of the
    request would hide a real shortfall of theirs, so a multiple of their rating is used instead.
    """
    return lesser(request_kw, _MOST_AT_STAKE_PER_EMPTYING_KW * emptying_kw)


@kernel
def ceiling_slack_kwh(request_kw: float, emptying_kw: float, dt: float) -> float:
    """The miss that an env's ceiling overlooks in a step. It stops growing at steps of an hour."""
    return _SHARE_OF_AN_INPUT * lesser(dt, 1.0) * _at_stake_kw(request_kw, emptying_kw)


@kernel
def forgivable_kwh(request_kw: float, emptying_kw: float, dt: float, scale_hours: float) -> float:
    """The miss that float32 observations and actions can explain in a step.

    ``scale_hours`` is the observation's time scale.
    """
    hours = lesser(_SHARE_OF_A_STEP * dt, _SHARE_OF_THE_TIME_SCALE * scale_hours)
    return hours * _at_stake_kw(request_kw, emptying_kw)


@kernel
def could_be_rounding(
    rows: Floats, request_kw: float, short_kwh: float, dt: float, scale_hours: float
) -> bool:
    """Whether a step's shortfall is slight enough to forgive, and is not a lack of power."""
    power, time_to_go = rows[at.POWER], rows[at.TIME_TO_GO]
    available_kw = 0.0
    emptying_kw = 0.0
    for i in range(power.size):
        working_kw = power[i] if time_to_go[i] > 0.0 else 0.0
        available_kw += working_kw
        emptying_kw += working_kw if time_to_go[i] < dt else 0.0
    explained_kwh = forgivable_kwh(request_kw, emptying_kw, dt, scale_hours)
    is_slight = short_kwh <= max(explained_kwh, ROUNDOFF * request_kw * dt)
    has_the_power = request_kw <= available_kw * (1.0 + ROUNDOFF)
    return is_slight and has_the_power


@kernel
def mend(power: Floats, action: Array, cap: Floats, request_kw: float) -> tuple[bool, float]:
    """Find the nudge that makes an action meet the request, if only rounding keeps it from that.

    Unlike a shift, the nudge is added only to the free devices, which are neither idle nor at their
    caps. Moving the others too would misplace a little energy at every step, which adds up over a
    year. The units are those of ``dispatch``.

    Returns:
        Whether the miss is slight and the nudge keeps every free device free; and the nudge.
    """
    miss = 2.0 * request_kw
    free_kw = 0.0
    room_below, room_above = 2.0, 2.0  # how far all the free devices can move
    for i in range(power.size):
        level = action[i] + NEUTRAL_SHIFT
        miss -= power[i] * clip(level, 0.0, cap[i])
        if 0.0 < level < cap[i]:
            free_kw += power[i]
            room_below = lesser(room_below, level)
            room_above = lesser(room_above, cap[i] - level)
    nudge = miss / free_kw
    is_slight = abs(miss) <= _MENDABLE_SHARE * request_kw
    return is_slight and -room_below < nudge < room_above, nudge


@kernel
def write_mended(action: Array, cap: Floats, nudge: float, mended: Floats) -> None:
    """Write the action to ``mended``, plus the nudge where a device is free."""
    for i in range(mended.size):
        is_free = 0.0 < action[i] + NEUTRAL_SHIFT < cap[i]
        mended[i] = action[i] + (nudge if is_free else 0.0)
