"""``der-bench fleet``: what a fleet can do, without any agent or simulation."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.storage.writing import check_unused, json_text, new_folder, save_csv, save_json
from der_cli.files.inputs import read_fleet_alone, read_inputs
from der_cli.files.options import FileOptions, with_file_options
from der_cli.files.sharing import OpenFiles
from der_cli.shell import AsJson, Out, printed_afterwards, say
from der_env.model.estimate import Json
from der_env.model.fleet import Fleet, has_departures
from der_env.model.requests import Requests
from der_studies.capability.schedule import MAX_SCHEDULE_CELLS, schedule_rows

_DEFAULT_DURATION_HOURS = [1.0, 2.0, 4.0, 8.0]


def _refuse_flags_of_other_commands(files: FileOptions) -> None:
    if files.split is not None:
        raise ValueError(
            "--split is for training and scoring; here, choose one window with --start"
        )
    if files.generators is not None:
        raise ValueError("to simulate outages among --generators, use der-bench adequacy")


def _refuse_departures(fleet: Fleet) -> None:
    if has_departures(fleet):
        raise ValueError(
            "these devices leave, and the answers of der-bench fleet hold only for devices that "
            "stay. Use der-bench run --env DERFleetDepartures-v0. Or, to take them as staying, "
            "keep those present with --where, give --departure-column none, and leave out --start "
            "unless --requests needs it"
        )


def _read_second_fleet(
    files: FileOptions, path: Path, where: list[str] | None, opened: OpenFiles
) -> Fleet:
    """Read ``path`` with the first fleet's options. Any ``where`` replaces their conditions."""
    options = replace(files, fleet=path)
    if where:
        options = replace(options, where=None, fleet_where=where)
    return read_fleet_alone(options, explain=say, opened=opened)


def _write_results(
    out: Path, summary: Json, fleets: dict[str, Fleet], requests: Requests | None
) -> None:
    """Write the answers, the curves of all the fleets, and the schedule of the first."""
    from der_env.render.style import as_png
    from der_studies.capability.plots import capability_curves

    first_fleet = next(iter(fleets.values()))
    with new_folder(out) as draft:
        save_json(draft / "answers.json", summary)
        (draft / "capability.png").write_bytes(as_png(capability_curves(fleets, requests)))
        if requests is not None:
            if len(requests) * len(first_fleet) <= MAX_SCHEDULE_CELLS:
                save_csv(draft / "schedule.csv", schedule_rows(first_fleet, requests))
            else:
                say(
                    f"No schedule: it would have more than {MAX_SCHEDULE_CELLS:,} cells. "
                    "Choose a window with --start and --hours."
                )
        written = sorted(path.name for path in draft.iterdir())
    say(f"Wrote {', '.join(written)} in {out}.")


@with_file_options
def fleet(
    files: FileOptions,
    duration: Annotated[
        list[float] | None,
        Option(help="Hours to find the largest constant power for.", show_default="1, 2, 4 and 8"),
    ] = None,
    versus: Annotated[
        Path | None, Option(help="A second fleet to compare with, read with the same options.")
    ] = None,
    versus_where: Annotated[
        list[str] | None, Option(help="Picks the second fleet's rows, in place of --where.")
    ] = None,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Say whether a fleet can meet a request, what more it could do, and how it compares."""
    from der_studies import json_form
    from der_studies.capability.answers import answer, as_sentences

    if files.fleet is None:
        raise ValueError("give the fleet's file with --fleet")
    _refuse_flags_of_other_commands(files)
    if out:
        check_unused(out)

    opened = OpenFiles()  # both fleets may come from one file
    inputs = read_inputs(files, explain=say, surplus=False, opened=opened)
    assert inputs.fleet is not None
    _refuse_departures(inputs.fleet)
    requests = inputs.requests if isinstance(inputs.requests, Requests) else None

    name = files.fleet.name
    fleets = {name: inputs.fleet}
    other = None
    other_name = ""
    if versus or versus_where:
        other_path = versus or files.fleet
        other = _read_second_fleet(files, other_path, versus_where, opened)
        other_name = "the second fleet" if other_path.name == name else other_path.name
        fleets[other_name] = other

    answers = answer(inputs.fleet, requests, duration or _DEFAULT_DURATION_HOURS, other)
    summary = json_form.as_json(answers) | {"files": dict(inputs.files)}
    if versus:
        summary["files"]["versus"] = str(versus)
    if versus_where:
        summary["files"]["versus_where"] = versus_where

    printed = json_text(summary) if as_json else as_sentences(answers, name, other_name)
    with printed_afterwards(printed):
        if out:
            _write_results(out, summary, fleets, requests)
