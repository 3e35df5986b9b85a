"""What a trial notes of its envs: their steps, and any look at the future. No other env does so.

The counter of steps also keeps those envs off the seeds that are scored. An env's seed names an
endless stream of episodes, one for each reset.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from der_env.arrays import Keys

_ENV_SEEDS_IN_RANGE = 2**61  # with the highest first seed of any run, the range ends below 2**64

OTHER_PROCESS = (
    "a trial counts steps in its own process only, so neither it nor its envs can be pickled or "
    "used in another process. Use trial.make_vec(n) or trial.make_sb3(n), which are also faster "
    "than envs in subprocesses"
)


class StepCounter:
    """Is shared by the batches of all the envs that one learner trains in.

    Args:
        first_seed: Where the range of this learner's env seeds begins.

    Attributes:
        steps: The steps that those batches have taken. A step of n envs counts as n.
    """

    # Scoring saves a borrowed env's objects by their ``__dict__``, and puts them back afterwards.
    # A counter has none, so the steps that another thread counts meanwhile are kept.
    __slots__ = ("_first_seed", "_paused_thread", "_process", "steps")

    def __init__(self, first_seed: int) -> None:
        self.steps = 0
        self._first_seed = np.uint64(first_seed)
        self._process = os.getpid()
        self._paused_thread: int | None = None

    def check_process(self) -> None:
        """A forked process has its own copy of the counter, whose count nobody would see."""
        if os.getpid() != self._process:
            raise RuntimeError(OTHER_PROCESS)

    def count(self, steps: int) -> None:
        self.check_process()
        if threading.get_ident() != self._paused_thread:
            self.steps += steps

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Don't count this thread's steps meanwhile, such as those of a planner that is scored."""
        self._paused_thread = threading.get_ident()
        try:
            yield
        finally:
            self._paused_thread = None

    def in_training_range(self, seeds: ArrayLike) -> Keys:
        """The training seeds that stand in for the seeds that a learner asked for.

        Most libraries reset their envs with a small seed, and those are the seeds of scoring.
        """
        return self._first_seed + np.asarray(seeds, np.uint64) % np.uint64(_ENV_SEEDS_IN_RANGE)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        """A planner's copy of an env shares the counter, since its steps are experience too."""
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError(OTHER_PROCESS)


class LooksAhead:
    """Is shared by the batches of a trial's envs, and by their copies, also while they are scored.

    Attributes:
        names: The members that show the future, such as ``requests_kw``, and that have been used.
    """

    __slots__ = ("names",)  # as in ``StepCounter``, so that scoring doesn't put it back

    def __init__(self) -> None:
        self.names: set[str] = set()

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self
