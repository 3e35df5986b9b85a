"""Counting the steps of training envs, and keeping those envs off the episodes that are scored."""

import contextlib
import os
from collections.abc import Iterator
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from der_env.kernels.machine.arrays import Keys

SEED_COUNT = 2**61
"""How many seeds a meter's range has."""

OTHER_PROCESS = (
    "a trial counts steps in its own process only, so neither it nor its envs can be pickled or "
    "used in another process. Use trial.make_vec(n) or trial.make_sb3(n), which are also faster "
    "than envs in subprocesses"
)


class Meter:
    """Is shared by the batches of all the envs that one learner trains in.

    Args:
        first_seed: Where the range of this learner's training seeds begins.

    Attributes:
        steps: The steps that those batches have taken. A step of n envs counts as n.
    """

    def __init__(self, first_seed: int) -> None:
        self.steps = 0
        self._first_seed = np.uint64(first_seed)
        self._process = os.getpid()

    def check_process(self) -> None:
        """A forked process has its own copy of the meter, whose count nobody would see."""
        if os.getpid() != self._process:
            raise RuntimeError(OTHER_PROCESS)

    def count(self, steps: int) -> None:
        self.check_process()
        self.steps += steps

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Forget the steps that are taken meanwhile, as by a planner that is being scored."""
        steps = self.steps
        try:
            yield
        finally:
            self.steps = steps

    def in_training_range(self, seeds: ArrayLike) -> Keys:
        """The training seeds that stand in for the seeds that a learner asked for.

        Most libraries reset their envs with a small seed, and those are the seeds of scoring.
        """
        return self._first_seed + np.asarray(seeds, np.uint64) % np.uint64(SEED_COUNT)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """A planner's copy of an env shares the meter, since its steps are experience too."""
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(OTHER_PROCESS)
