"""``der-bench fleet``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from baselines.commands.answers import (
    MAX_SCHEDULE_CELLS,
    answer,
    as_sentences,
    save_curves,
    save_schedule,
)
from baselines.commands.inputs import read_fleet_alone, read_inputs
from baselines.commands.options import FileOptions
from baselines.commands.output import check_unused, new_folder, save_json
from baselines.commands.sharing import OpenFiles
from baselines.commands.shell import (
    AsJson,
    Out,
    print_json,
    say,
    with_file_options,
)
from der_env.model.requests import Requests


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
    if files.fleet is None:
        raise ValueError("give the fleet's file with --fleet")
    if files.split is not None:
        raise ValueError(
            "--split is for training and scoring; here, choose one window with --start"
        )
    if files.generators is not None:
        raise ValueError("for years of outages among --generators, use der-bench adequacy")
    if out:
        check_unused(out)
    opened = OpenFiles()
    inputs = read_inputs(files, say, surplus=False, opened=opened)
    assert inputs.fleet is not None
    leaves = inputs.fleet.departure_hours
    if leaves is not None and np.isfinite(leaves).any():
        raise ValueError(
            "these devices leave, and the answers of der-bench fleet hold only for devices that "
            "stay. Use der-bench run --env DERFleetDepartures-v0. Or, to take them as staying, "
            "keep those present with --where, give --departure-column none, and leave out --start "
            "unless --requests needs it"
        )
    requests = inputs.requests if isinstance(inputs.requests, Requests) else None
    fleets = {files.fleet.name: inputs.fleet}
    other, other_name = None, ""
    if versus or versus_where:
        second = replace(files, fleet=versus or files.fleet)
        if versus_where:
            second = replace(second, where=None, fleet_where=versus_where)
        other = read_fleet_alone(second, say, opened)
        other_name = (versus or files.fleet).name
        other_name = "the second fleet" if other_name in fleets else other_name
        fleets[other_name] = other
    answers = answer(inputs.fleet, requests, duration or [1.0, 2.0, 4.0, 8.0], other)
    second_file = {"versus": versus and str(versus), "versus_where": versus_where}
    answers["files"] = inputs.files | {name: value for name, value in second_file.items() if value}
    if as_json:
        print_json(answers)
    else:
        print(as_sentences(answers, files.fleet.name, other_name))
    if out:
        with new_folder(out) as draft:
            save_json(draft / "answers.json", answers)
            save_curves(draft / "capability.png", fleets, requests)
            if requests and len(requests) * len(inputs.fleet) > MAX_SCHEDULE_CELLS:
                limit = f"{MAX_SCHEDULE_CELLS:,} cells"
                say(
                    f"No schedule: it would pass {limit}. Choose a window with --start and --hours."
                )
            elif requests:
                save_schedule(draft / "schedule.csv", inputs.fleet, requests)
        say(f"Wrote {', '.join(sorted(path.name for path in out.iterdir()))} in {out}.")
