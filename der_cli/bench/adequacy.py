"""``der-bench adequacy``: a study of what a fleet is worth to a grid whose generators fail.

A pass is one simulated run over the whole demand, which may span several calendar years. The flag
``--years`` counts passes, despite its name.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from baselines.storage.writing import check_unused, json_text, new_folder, save_json
from der_cli.files.inputs import StudyInputs, read_study
from der_cli.files.options import FileOptions, SupplyOptions, with_file_options
from der_cli.shell import AsJson, Out, Threads, printed_afterwards, say, split_list
from der_env.kernels.machine.threads import cores
from der_env.model.estimate import Json
from der_env.render.table import as_text

if TYPE_CHECKING:
    from der_studies.adequacy.study import Adequacy


def _write_results(out: Path, study: "Adequacy", summary: Json, inputs: StudyInputs) -> None:
    from baselines.reports.page import as_html
    from der_studies.adequacy.plots import sections
    from der_studies.adequacy.wording import tables

    figures = sections(study, inputs.fleet, inputs.demand)
    html = as_html("Adequacy study", tables(summary), figures, records={})
    with new_folder(out) as draft:
        save_json(draft / "adequacy.json", summary)
        (draft / "report.html").write_text(html, encoding="utf-8")
    say(f"Wrote adequacy.json and report.html in {out}.")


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
    from der_studies.adequacy.credits import REPORT_DURATIONS_HOURS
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
        durations=REPORT_DURATIONS_HOURS if out else (),
        threads=threads,
        progress=True,
        supply=inputs.supply,
        target=target,
        warm_up=warm_up,
        round_trip=round_trip,
    )

    summary = study.to_dict() | {"files": inputs.files}
    printed = json_text(summary) if as_json else "\n\n".join(map(as_text, tables(summary)))
    with printed_afterwards(printed):
        if out:
            _write_results(out, study, summary, inputs)
