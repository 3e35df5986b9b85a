"""``der-bench compare``: learners' results over seeds, beside the reference results."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.experiments import comparing
from baselines.storage.writing import check_unused, json_text
from der_cli.shell import AsJson, parse_episodes, printed_afterwards, say


def compare(
    folders: Annotated[
        list[Path] | None,
        Argument(
            help="Folders with trials or runs, at any depth. With none, you get all the reference "
            "results.",
            show_default=False,
        ),
    ] = None,
    table_format: Annotated[
        str | None,
        Option("--format", help=f"One of {', '.join(comparing.FORMATS)}.", show_default="text"),
    ] = None,
    reference: Annotated[bool, Option(help="Show der-fleet's reference results too.")] = True,
    episodes: Annotated[
        str | None,
        Option(
            metavar="N|all",
            help="Test episodes to score on. A trial can be scored only on fewer than it played.",
            show_default="each run's own",
        ),
    ] = None,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, Option(help="A new folder for the report, the tables and the figure.")
    ] = None,
) -> None:
    """Compare learners over their seeds, beside the reference results."""
    if as_json and table_format is not None:
        raise ValueError("--json and --format both choose what is printed; give only one")
    table_format = "text" if table_format is None else table_format
    comparing.check_format(table_format)
    if out:
        check_unused(out)

    results = comparing.compare(
        *(folders or ()), reference=reference, episodes=parse_episodes(episodes)
    )
    printed = json_text(results.to_dict()) if as_json else results.table(table_format)
    try:
        with printed_afterwards(printed):
            if out:
                results.save(out)
                say(f"Wrote report.html, the tables, the figure and the data in {out}.")
    finally:
        if table_format == "csv" and results.unfinished_note:  # a CSV file has no place for a note
            say(results.unfinished_note)
