"""``der-bench adequacy``."""

import os
from typing import Annotated, Any

from typer import Option

from baselines.commands.inputs import FileOptions, read_inputs
from baselines.commands.output import check_unused, new_folder, save_json
from baselines.commands.shell import AsJson, Out, print_json, say, split_list, with_file_options
from der_env.model.fleet import Fleet
from der_env.model.requests import Requests

_DURATIONS = (0.5, 1, 2, 3, 4, 6, 8)


def _report(study: Any, fleet: Fleet, demand: Requests, files: dict[str, Any]) -> str:
    from baselines.reports import adequacy_plots as plots
    from baselines.reports.page import as_html
    from der_env.analysis.adequacy.wording import tables

    summary, figures = study.to_dict(), []
    if event := study.worst_event:
        undated = " The demand has no dates, so it is taken to begin with January." * (
            not demand.dated
        )
        figures.append(
            (
                "When shortfalls fall",
                f"The mean over all the years. Each side has its own scale.{undated}",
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
    return as_html("Adequacy study", tables(summary), figures, {"Input files": files})


@with_file_options
def adequacy(
    files: FileOptions,
    years: Annotated[int, Option(help="How many passes over the demand to simulate.")] = 10_000,
    seed: Annotated[int, Option(help="Fixes the outages.")] = 0,
    agents: Annotated[
        str, Option(help="Rules to compare, with commas: time-to-go, pop, lpf.")
    ] = "",
    threads: Annotated[
        int | None, Option(help="Results don't depend on it.", show_default="one a core")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Find what a fleet is worth to a grid: loss of load over random outages, and its credit."""
    from der_env import adequacy_study

    if not (files.fleet and files.requests and files.generators):
        raise ValueError(
            "give the stores with --fleet, the demand with --requests, and --generators"
        )
    if out:
        check_unused(out)
    inputs = read_inputs(files, say, surplus=True, as_events=False)
    assert inputs.fleet and isinstance(inputs.requests, Requests)
    study = adequacy_study(
        inputs.fleet,
        inputs.requests,
        inputs.generators,
        years=years,
        seed=seed,
        agents=split_list(agents),
        durations=_DURATIONS if out else (),
        threads=(os.cpu_count() or 1) if threads is None else threads,
        progress=True,
    )
    summary = study.to_dict() | {"files": inputs.files}
    if as_json:
        print_json(summary)
    else:
        print(study)
    if out:
        html = _report(study, inputs.fleet, inputs.requests, inputs.files)
        with new_folder(out) as draft:
            save_json(draft / "adequacy.json", summary)
            (draft / "report.html").write_text(html, encoding="utf-8")
        say(f"Wrote adequacy.json and report.html in {out}.")
