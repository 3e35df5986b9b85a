"""Where each quantity sits in the arrays that the kernels share.

State is packed into a few arrays because a call into Numba costs time for each argument.
"""

# devices[env, row, device]. Only episodes with departures or charging have the later rows.
POWER, TIME_TO_GO, INITIAL_TIME_TO_GO = range(3)
LEAVES_AT_STEP = 3
CAPACITY_HOURS, ROUND_TRIP = 3, 4
RAISED_ACTION = 5  # working space, which devices have only where they may charge each other

# ledger[env, entry]. The first five entries are what a step reports.
REWARD, ENDED, AVAILABLE_KW, SURVIVAL_HOURS, UNSERVED_KWH = range(5)
STEP, TRACE_OFFSET, CLOCK_HOURS, TOTAL_KW, LARGEST_KW = range(5, 10)
REQUEST_KW = 10  # of the coming step
MOST_KW, SHIFT = (
    11,
    12,
)  # of the last step: the most that could be held, and the shift of the actions
FORGIVEN_KWH, CEILING_HOURS = 13, 14  # NaN until a near miss needs it; -1 if it takes too long
EPISODE_STEPS, EPISODE_STEPS_PER_REQUEST, WINDOW = 15, 16, 17
LEDGER_ENTRIES = 18

# Bits of the entry ENDED.
TERMINATED, TRUNCATED = 1, 2

# rules[index]. An episode keeps the length that it began with.
STEP_HOURS, STEPS, STEP_LIMIT, STEPS_PER_REQUEST, TIME_SCALE, STAY_SCALE = range(6)
CARRIES_ON, DEPARTS, CHARGES = range(6, 9)
