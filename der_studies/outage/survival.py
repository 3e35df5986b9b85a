"""From the time that each outage lasts, to the chance of lasting and the mean.

An outage that is still being survived when its window ends is known only to last at least that
long. Counting it as a failure would make the site look worse than it is, and leaving it out would
too. So it counts for as long as it is seen, and its weight then passes in equal parts to the
outages that are seen for longer. This is the Kaplan–Meier estimate. If all the windows are equally
long, it gives the plain share of the outages, and their plain mean.
"""

from dataclasses import dataclass

import numpy as np

from der_env.arrays import Floats

_SAME_TIME_HOURS = 1e-9  # times that differ by less are equal, but for round-off


@dataclass(frozen=True)
class SurvivalCurve:
    """The chance of lasting, against time.

    Attributes:
        hours: The times at which the outages failed or their windows ended, in rising order.
        chance_after: The chance of lasting beyond each of those times.
        least_hours: The earliest failure, or ``None`` if no outage failed.
    """

    hours: Floats
    chance_after: Floats
    least_hours: float | None

    @classmethod
    def of(cls, survival_hours: Floats, window_hours: Floats) -> "SurvivalCurve":
        failed = survival_hours < window_hours
        # Suppose that one outage fails at 5 h, and the window of another ends at 5 h. The second
        # never got the next request, so it can't count as having outlasted the first. So where
        # times are equal, the windows' ends are sorted before the failures.
        order = np.lexsort((failed, survival_hours))
        hours, failed = survival_hours[order], failed[order]

        n_later = np.arange(hours.size - 1, -1, -1)
        passes_weight_on = ~failed & (n_later > 0)
        growth = np.where(passes_weight_on, (n_later + 1) / np.maximum(n_later, 1), 1.0)
        chance_if_failed = np.cumprod(growth) * n_later / hours.size
        chance_after = np.minimum.accumulate(np.where(failed, chance_if_failed, 1.0))
        least_hours = float(hours[failed][0]) if failed.any() else None
        return cls(hours, chance_after, least_hours)

    @property
    def longest_hours(self) -> float:
        """The longest that any outage was seen to last."""
        return float(self.hours[-1])

    @property
    def is_complete(self) -> bool:
        """Whether the curve falls to zero. If not, its mean is only a lower bound."""
        return bool(self.chance_after[-1] == 0)

    @property
    def mean_hours(self) -> float:
        """The area under the curve, as far as the curve is known."""
        chance_before = np.append(1.0, self.chance_after[:-1])
        return float(chance_before @ np.diff(self.hours, prepend=0.0))

    def chance(self, hours: float) -> float | None:
        """The chance of lasting at least so long, or ``None`` if no outage was followed so far."""
        n_earlier = int(np.searchsorted(self.hours, hours - _SAME_TIME_HOURS))
        if n_earlier == 0:
            return 1.0
        if n_earlier == self.hours.size and not self.is_complete:
            return None
        return float(self.chance_after[n_earlier - 1])
