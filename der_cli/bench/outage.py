"""``der-bench outage``: how long a site lasts on its own stores and generators."""

import contextlib
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from baselines.storage.writing import check_unused, json_text, new_folder, save_json
from der_cli.files.inputs import read_study
from der_cli.files.options import (
    CHARGE,
    GENERATORS,
    ChargeOptions,
    FileOptions,
    SupplyOptions,
    fields_in,
    with_file_options,
)
from der_cli.shell import AsJson, Out, Threads, printed_afterwards, say
from der_env.kernels.machine.threads import cores
from der_env.model.estimate import Json
from der_env.render.table import as_text
from der_files.series_file import series_as_csv

if TYPE_CHECKING:
    from der_studies.outage.study import OutageStudy

# The generators of this study are rows of the fleet, and it has an --hours of its own.
_UNUSED_FILE_OPTIONS = ("generators", *fields_in(GENERATORS), "split", "hours")


def _share_or_file(text: str | None) -> tuple[float | None, Path | None]:
    """``--starting-charge`` as a number, or else as a path."""
    if text is None:
        return None, None
    try:
        return float(text), None
    except ValueError:
        if not Path(text).exists():
            raise ValueError(
                f"--starting-charge takes a share such as 0.5, or a file; there is no file {text!r}"
            ) from None
        return None, Path(text)


def _write_results(out: Path, study: "OutageStudy", summary: Json) -> None:
    from baselines.reports.page import as_html
    from der_studies.outage.plots import sections
    from der_studies.outage.study import starts_as_csv
    from der_studies.outage.wording import tables

    html = as_html("Outage study", tables(summary), sections(study), records={})
    with new_folder(out) as draft:
        save_json(draft / "outage.json", summary)
        (draft / "starts.csv").write_text(starts_as_csv(study), encoding="utf-8")
        (draft / "net_demand.csv").write_text(series_as_csv(study.requests), encoding="utf-8")
        (draft / "report.html").write_text(html, encoding="utf-8")
    say(f"Wrote report.html, outage.json, starts.csv and net_demand.csv in {out}.")


@functools.partial(with_file_options, without=_UNUSED_FILE_OPTIONS)
def outage(
    files: FileOptions,
    supply_options: SupplyOptions,
    hours: Annotated[float, Option(help="The longest time for which an outage is followed.")] = 336,
    goal_hours: Annotated[
        float | None,
        Option(help="How long the site is meant to last.", show_default="72, or --hours if less"),
    ] = None,
    critical_share: Annotated[
        float, Option(help="The share of the demand that must be served in an outage, e.g. 0.6.")
    ] = 1.0,
    reserve_hours: Annotated[
        float | None,
        Option(
            help="The reserve that the rules reserve and cycle keep in each store, in hours at its "
            "rating.",
            show_default="the best of several",
        ),
    ] = None,
    chance: Annotated[
        float | None,
        Option(
            help="Also find how many times the stores, or else the fuel, it takes to last the goal "
            "with this chance, e.g. 0.95."
        ),
    ] = None,
    ceiling_starts: Annotated[
        int,
        Option(help="For how many outages to find the survival with perfect foresight. 0 is none."),
    ] = 100,
    starting_charge: Annotated[
        str | None,
        Option(
            help="The share of its capacity that each store holds as an outage starts: a number "
            "such as 0.5, or a file with a share for each step of the demand.",
            show_default="as in the fleet's file",
            rich_help_panel=CHARGE,
        ),
    ] = None,
    starting_charge_column: Annotated[
        str | None, Option(help="The column of that file.", rich_help_panel=CHARGE)
    ] = None,
    starting_charge_unit: Annotated[
        str | None,
        Option(help="fraction or percent, if the file leaves it open.", rich_help_panel=CHARGE),
    ] = None,
    threads: Threads = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Find how long a site lasts on its own stores and generators, whenever the grid fails.

    Give the devices with --fleet, the site's load with --requests, and any solar with --supply. A
    row of the fleet whose charging efficiency is 0 is a generator with a tank of fuel.
    """
    from der_env import outage_study
    from der_studies.outage.wording import tables

    if not (files.fleet and files.requests):
        raise ValueError(
            "give the stores and generators with --fleet, and the load with --requests"
        )
    if out:
        check_unused(out)

    charge_share, charge_file = _share_or_file(starting_charge)
    charge_options = ChargeOptions(charge_file, starting_charge_column, starting_charge_unit)
    inputs = read_study(files, supply_options, explain=say, charge=charge_options)
    n_printed = 0

    def unprinted_tables(study: "OutageStudy") -> str:
        nonlocal n_printed
        shown = tables(study.to_dict() | {"files": inputs.files})
        text = "\n\n".join(map(as_text, shown[n_printed:]))
        is_first, n_printed = n_printed == 0, len(shown)
        return text if is_first else f"\n{text}"

    def print_so_far(study: "OutageStudy") -> None:
        with contextlib.suppress(BrokenPipeError):  # which must not lose the files
            print(unprinted_tables(study), flush=True)

    study = outage_study(
        inputs.fleet,
        inputs.demand,
        supply=inputs.supply,
        hours=hours,
        goal_hours=goal_hours,
        critical_share=critical_share,
        starting_charge=inputs.starting_charge if charge_file else charge_share,
        minimum_kwh=inputs.minimum_kwh,
        reserve_hours=reserve_hours,
        ceiling_starts=ceiling_starts,
        chance=chance,
        threads=cores() if threads is None else threads,
        progress=True,
        so_far=None if as_json else print_so_far,
    )

    summary = study.to_dict() | {"files": inputs.files}
    printed = json_text(summary) if as_json else unprinted_tables(study)
    with printed_afterwards(printed):
        if out:
            _write_results(out, study, summary)
