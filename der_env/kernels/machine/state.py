"""Where each quantity sits in the arrays that the kernels share.

State is packed into a few float64 arrays because a call into Numba costs time for each argument.
Counts and flags are therefore stored as floats too. Pickled envs hold these arrays, so an index
must keep its value.
"""

# Rows of ``devices[env, row, device]``. Every task has the first three.
POWER = 0  # the rating, in kW
TIME_TO_GO = 1  # the hours for which the device can still run at its rating
INITIAL_TIME_TO_GO = 2  # the time-to-go with which the episode began

# Where devices depart, there is one more row.
LEAVES_AT_STEP = 3  # the first step in which the device is gone

# Where devices charge, there are two more rows. No task has both departures and charging.
CAPACITY_HOURS = 3  # the time-to-go when the device is full
# The energy that the device can deliver for each unit that it absorbs. A generator with a tank has
# 0 here. It absorbs nothing, however empty its tank is.
ROUND_TRIP = 4

# Where devices may charge each other, there is a sixth row. ``crossing.crosses`` looks for it.
RAISED_ACTION = 5  # working space for the actions of the equivalent one-way problem

# Entries of ``ledger[env, entry]``. ``step.begin`` zeroes those up to and including STEP.
REWARD = 0  # the last step's reward
ENDED = 1  # 0 while the episode runs, and then the bits TERMINATED and TRUNCATED
AVAILABLE_KW = 2  # the total rating of the devices that are not empty
SURVIVAL_HOURS = 3  # the time so far, up to the first shortfall
UNSERVED_KWH = 4  # the total of the shortfalls so far
STEP = 5  # the number of steps completed; a step that terminates the episode isn't counted
TRACE_OFFSET = 6  # the index in ``trace`` of the episode's first request
CLOCK_HOURS = 7  # the time of day at which the episode began
TOTAL_KW = 8  # the total rating of all the devices, empty or not
LARGEST_KW = 9  # the largest rating of any device
REQUEST_KW = 10  # the coming step's request; a negative request is a surplus
MOST_KW = 11  # the most that the fleet could give throughout the latest step, or take of a surplus
SHIFT = 12  # the latest one-way step's shift, or a guess at it while that step is being taken
FORGIVEN_KWH = 13  # the shortfalls that have been put down to rounding, and not counted as unserved
CEILING_HOURS = 14  # the best survival; NaN until a near miss needs it, -1 if too slow to compute
EPISODE_STEPS = 15  # the episode's length: STEPS as it was when the episode began
EPISODE_STEPS_PER_REQUEST = 16  # STEPS_PER_REQUEST as it was when the episode began
WINDOW = 17  # which window the episode plays, if its requests are windows of a series
LEDGER_ENTRIES = 18  # the length of one env's part of the ledger

# Bits of the entry ENDED.
TERMINATED = 1  # the fleet failed to meet a request
TRUNCATED = 2  # the episode reached its horizon or the step limit

# Entries of ``constants[entry]``, which all envs share. ``episodes.batch`` fills them in order.
STEP_HOURS = 0  # the length of a step
STEPS = 1  # the length in steps of the episodes that begin from now on
STEP_LIMIT = 2  # the step count at which any episode is truncated; infinite if there is no limit
STEPS_PER_REQUEST = 3  # the steps for which a request holds, in episodes that begin from now on
TIME_SCALE = 4  # the time-to-go, in hours, that an observation shows as 1
STAY_SCALE = 5  # the time until departure, in hours, that an observation shows as 1
CARRIES_ON = 6  # 1 if an episode goes on after a shortfall, and is rewarded by unserved energy
DEPARTS = 7  # 1 if devices leave
CHARGES = 8  # 1 if devices can charge
