"""Whether a row's time marks the start or the end of its interval.

``--stamps`` or a heading settles it. Otherwise the times are taken as starts, unless the file hints
at ends. Then the user is asked, because a wrong guess would shift the whole series by a step.
"""

import re

from der_env.model.headings import Heading
from der_env.model.zones import DAY
from der_files.tables.table import Table
from der_files.times.dates import Stamps
from der_files.times.row_times import Times
from der_files.times.time_columns import end_named_in
from der_files.times.timeline import usual_step_seconds

_MARKET_HEADING = re.compile(r"(?i)settlement.?(date|time)|interval.?datetime")
_SPEAKS_OF_ENDS = re.compile(
    r"(?i)(hour|interval|period)[ -]end|end of (the |each )?(hour|interval|period)"
)


def marks_ends(table: Table, times: Times) -> bool:
    """Whether each time is the end of its row's interval. A note tells the user the answer.

    Raises:
        ValueError: If the file only hints at ends, or if ``--stamps end`` is given for ranges.
    """
    given = table.options["stamps"]
    option = table.flag("stamps")
    column = times.columns[-1]
    if times.stamps.are_ranges:
        if given == "end":
            raise table.error(f"each time gives both ends, so leave out {option}", column)
        table.note("each row is placed at the start of its range")
        return False
    if times.steady is not None:  # Reading the numbered periods has already settled the question.
        table.note("each row is placed at the start of its numbered period")
        return False

    marks = given or end_named_in([table.headings[k] for k in times.columns])
    if marks is None:
        hint = _hint_of_ends(table, table.headings[column], times.stamps)
        if hint is not None:
            problem = f"these may be the ends of the intervals, since {hint}"
            raise table.error(f"{problem}; give {option} end or {option} start", column)
    note = f"each time is the {marks or 'start'} of its interval"
    table.note(note if given else f"{note} (see {option})")
    return marks == "end"


def _hint_of_ends(table: Table, heading: Heading, stamps: Stamps) -> str | None:
    """The first sign that times less than a day apart may be ends, in words for the user."""
    step_seconds = usual_step_seconds(stamps.wall)
    if not 0 < step_seconds < DAY:
        return None
    if stamps.has_24:
        return "a day runs to 24:00"
    first, last = stamps.wall.min(), stamps.wall.max()
    has_dates = first > DAY
    if has_dates and first % DAY == step_seconds and last % DAY == 0:
        return "the days begin one step after midnight, and end at it"
    if _MARKET_HEADING.search(heading.text):
        return "markets stamp settlement at the end"
    if _SPEAKS_OF_ENDS.search(table.preamble):
        return "the rows above the headings speak of ends"
    return None
