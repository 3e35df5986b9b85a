"""The benchmark's standard protocol. Results that follow it can stand in one table."""

import numpy as np

from der_env.episodes.scenario import Scenario
from der_env.model.presets import PRESETS

# Scoring counts its seeds up from 0. The seeds of validation and of training lie far from those and
# from each other, so that no agent is scored on an episode that it was trained or tuned on.
VALIDATION_SEED = 2**40
_FIRST_TRAINING_SEED = 2**63 + 2**32
_TRAINING_SEED_COUNT = 2**62

REFERENCE_SEEDS = 5
"""How many training seeds a reference result has. A sweep's own default is three."""

LADDER_SEEDS = 3
"""How many training seeds a learner has on each rung of the ladder."""

LADDER_BUDGET = 1_000_000
"""The env steps of a run on the ladder, in its last row too."""

VALIDATIONS = 20
"""How many points a learning curve has after its first."""

# An episode costs in proportion to its devices. So the numbers of episodes are halved at
# _LARGE_FLEET_DEVICES, and again each time the fleet doubles, _MAX_HALVINGS times at most.
_LARGE_FLEET_DEVICES = 20
_MAX_HALVINGS = 4


def training_seed(seed: int, steps_done: int = 0) -> int:
    """Where a run's env seeds begin. With ``steps_done``, a new seed for a run that is resumed."""
    rng = np.random.default_rng([seed, steps_done])
    return _FIRST_TRAINING_SEED + int(rng.integers(_TRAINING_SEED_COUNT))


def budget(scenario: Scenario) -> int:
    """The env steps of a trial and of a reference result. Tasks with no known optimum are harder.

    Our own learners have other defaults, which are in ``train.recipes``.
    """
    if PRESETS[scenario.preset].on_ladder:
        return LADDER_BUDGET
    return 2_000_000 if scenario.task.solved else 10_000_000


def large_fleet_divisor(scenario: Scenario) -> int:
    """What a number of episodes is divided by for this fleet: 1, 2, 4, 8 or 16."""
    halvings = (scenario.n_devices // _LARGE_FLEET_DEVICES).bit_length()
    return 2 ** min(_MAX_HALVINGS, halvings)


def scoring_episodes(scenario: Scenario) -> int:
    """How many test episodes give a run's score. Fewer, if each ceiling is a linear program."""
    return (2000 if scenario.task.solved else 500) // large_fleet_divisor(scenario)


def validation_episodes(scenario: Scenario) -> int:
    """How many episodes are behind a point of a curve. Cross-charging has the slowest ceilings."""
    return (100 if scenario.task.cross_charges else 500) // large_fleet_divisor(scenario)


def zero_rule(scenario: Scenario) -> str:
    """The rule whose score is 0. The ceiling's score is 1."""
    return "pop" if scenario.task.solved else "time-to-go"
