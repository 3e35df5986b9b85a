"""``der-bench adequacy``: a study of what a fleet is worth to a grid whose generators fail.

A pass is one simulated run over the whole demand, which may span several calendar years. The flag
``--years`` counts passes, despite its name.
"""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from baselines.storage.writing import check_unused, new_folder, save_json
from der_cli.files.inputs import StudyInputs, read_study
from der_cli.files.options import FileOptions, SupplyOptions
from der_cli.shell import (
    AsJson,
    Out,
    Threads,
    print_json,
    say,
    split_list,
    with_file_options,
)
from der_env.kernels.machine.threads import cores
from der_env.render.table import as_text

if TYPE_CHECKING:
    from der_studies.adequacy.study import Adequacy

# The report plots the credit of one more store at each of these durations.
_ADDED_STORE_HOURS = (0.5, 1, 2, 3, 4, 6, 8)


def _report_html(study: "Adequacy", summary: dict[str, Any], inputs: StudyInputs) -> str:
    """The study's tables, and those figures for which it has something to show."""
    from baselines.reports.page import as_html
    from der_studies import calendar_map
    from der_studies.adequacy import plots
    from der_studies.adequacy.wording import tables

    figures = []
    if study.worst_event is not None:  # otherwise no pass had a shortfall
        heat_maps = plots.shortfall_by_month_and_hour(study, inputs.demand)
        caption = "The mean for a calendar year. Both maps have the same scale."
        if not inputs.demand.dated:
            caption += f" {calendar_map.UNDATED_NOTE}"
        figures.append(("When shortfalls fall", caption, heat_maps))

        dispatch = plots.worst_event(study.worst_event, inputs.fleet, inputs.demand)
        caption = (
            "The request is demand less the capacity that is up. The fleet follows the "
            "time-to-go rule."
        )
        figures.append(("The worst event", caption, dispatch))

    credit_curve = plots.credit_by_duration(summary["added_store"])
    if credit_curve is not None:
        caption = (
            "The firm capacity that does as much as one more store, beside this fleet. The band "
            "is a 95% interval."
        )
        figures.append(("Credit against duration", caption, credit_curve))
    return as_html("Adequacy study", tables(summary), figures, records={})


@with_file_options
def adequacy(
    files: FileOptions,
    supply_options: SupplyOptions,
    years: Annotated[
        int,
        Option(
            help="How many passes to simulate. A pass is one run over the whole demand, however "
            "many years that spans."
        ),
    ] = 10_000,
    seed: Annotated[int, Option(help="The seed of the random outages.")] = 0,
    agents: Annotated[
        str, Option(help="Rules to compare, with commas: time-to-go, heuristic, pop, lpf.")
    ] = "",
    target: Annotated[
        str | None,
        Option(
            help="Also give the credit at this standard of lost load in a year, e.g. 2.4h or 0.1d."
        ),
    ] = None,
    warm_up: Annotated[
        int,
        Option(
            "--warm-up",
            count=True,
            metavar="",
            show_default=False,
            help="Simulate one extra, uncounted pass before each pass, so that the stores start "
            "at a typical charge. Repeat the flag for more.",
        ),
    ] = 0,
    round_trip: Annotated[
        float | None, Option(help="Give all stores this efficiency, grid to grid, e.g. 0.85.")
    ] = None,
    threads: Threads = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Find what a fleet is worth to a grid: loss of load over random outages, and its credit."""
    from der_env import adequacy_study
    from der_studies.adequacy.wording import tables

    if not (files.fleet and files.requests and files.generators):
        raise ValueError(
            "give the stores with --fleet, the demand with --requests, and --generators"
        )
    if out:
        check_unused(out)
    if threads is None:
        threads = cores()

    inputs = read_study(files, supply_options, explain=say)
    assert inputs.generators is not None  # --generators was checked above
    study = adequacy_study(
        inputs.fleet,
        inputs.demand,
        inputs.generators,
        years=years,
        seed=seed,
        agents=split_list(agents),
        durations=_ADDED_STORE_HOURS if out else (),
        threads=threads,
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
        html = _report_html(study, summary, inputs)
        with new_folder(out) as draft:
            save_json(draft / "adequacy.json", summary)
            (draft / "report.html").write_text(html, encoding="utf-8")
        say(f"Wrote adequacy.json and report.html in {out}.")
