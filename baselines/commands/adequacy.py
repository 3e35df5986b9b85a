"""``der-bench adequacy``."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.commands.inputs import read_study
from baselines.commands.options import SUPPLY, FileOptions, SupplyOptions
from baselines.commands.output import check_unused, new_folder, save_json
from baselines.commands.shell import AsJson, Out, print_json, say, split_list, with_file_options
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests
from der_env.render.table import as_text

_DURATIONS = (0.5, 1, 2, 3, 4, 6, 8)


def _supply_option(text: str) -> Any:
    return Option(help=text, rich_help_panel=SUPPLY)


def _report(study: Any, summary: dict[str, Any], fleet: Fleet, demand: Requests) -> str:
    from baselines.reports import adequacy_plots as plots
    from baselines.reports.page import as_html
    from der_env.analysis.adequacy.wording import tables

    figures = []
    if event := study.worst_event:
        undated = " The demand has no dates, so it is taken to begin with January." * (
            not demand.dated
        )
        figures.append(
            (
                "When shortfalls fall",
                f"The mean for a calendar year. Each side has its own scale.{undated}",
                plots.when(study, demand),
            )
        )
        caption = (
            "The request is demand less the capacity that is up. The fleet follows the "
            "time-to-go rule."
        )
        figures.append(("The worst event", caption, plots.worst_event(event, fleet, demand)))
    if figure := plots.credit_by_duration(summary["added_store"]):
        caption = (
            "The firm capacity that does as much as one more store, beside this fleet. The band "
            "is a 95% interval."
        )
        figures.append(("Credit against duration", caption, figure))
    return as_html("Adequacy study", tables(summary), figures, {})


@with_file_options
def adequacy(
    files: FileOptions,
    years: Annotated[int, Option(help="How many passes over the demand to simulate.")] = 10_000,
    seed: Annotated[int, Option(help="Fixes the outages.")] = 0,
    agents: Annotated[
        str, Option(help="Rules to compare, with commas: time-to-go, heuristic, pop, lpf.")
    ] = "",
    target: Annotated[
        str | None, Option(help="Also give the credit at this standard, e.g. 2.4h or 0.1d a year.")
    ] = None,
    warm_up: Annotated[
        int,
        Option(
            "--warm-up",
            count=True,
            metavar="",
            show_default=False,
            help="Start each pass as an uncounted one left the fleet. Repeat it for more.",
        ),
    ] = 0,
    round_trip: Annotated[
        float | None, Option(help="Give all stores this efficiency, grid to grid, e.g. 0.85.")
    ] = None,
    supply: Annotated[
        list[Path] | None, _supply_option("A series to take off the demand. Repeatable.")
    ] = None,
    supply_column: Annotated[
        list[str] | None, _supply_option("A column to add, in each file that has it, or 'all'.")
    ] = None,
    supply_unit: Annotated[
        str | None, _supply_option("The unit of supply columns that state none.")
    ] = None,
    supply_sheet: Annotated[str | None, _supply_option("As --sheet.")] = None,
    supply_time_column: Annotated[str | None, _supply_option("As --time-column.")] = None,
    supply_stamps: Annotated[str | None, _supply_option("As --stamps.")] = None,
    threads: Annotated[
        int | None, Option(help="Results don't depend on it.", show_default="one a core")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Find what a fleet is worth to a grid: loss of load over random outages, and its credit."""
    from der_env import adequacy_study
    from der_env.analysis.adequacy.wording import tables

    if not (files.fleet and files.requests and files.generators):
        raise ValueError(
            "give the stores with --fleet, the demand with --requests, and --generators"
        )
    if out:
        check_unused(out)
    reading = SupplyOptions(
        supply or [],
        supply_column or [],
        supply_unit,
        supply_sheet,
        supply_time_column,
        supply_stamps,
    )
    inputs = read_study(files, reading, say)
    study = adequacy_study(
        inputs.fleet,
        inputs.demand,
        inputs.generators,
        years=years,
        seed=seed,
        agents=split_list(agents),
        durations=_DURATIONS if out else (),
        threads=(os.cpu_count() or 1) if threads is None else threads,
        progress=True,
        supply=inputs.supply,
        target=target,
        warm_up=warm_up,
        round_trip=round_trip,
    )
    summary = study.to_dict() | {"files": inputs.files}
    if as_json:
        print_json(summary)
    else:
        print("\n\n".join(map(as_text, tables(summary))))
    if out:
        html = _report(study, summary, inputs.fleet, inputs.demand)
        with new_folder(out) as draft:
            save_json(draft / "adequacy.json", summary)
            (draft / "report.html").write_text(html, encoding="utf-8")
        say(f"Wrote adequacy.json and report.html in {out}.")
