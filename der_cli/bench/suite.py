"""``der-bench suite``: score agents on the fixed suite of scenarios."""

from typing import Annotated

from typer import Option

from baselines.agents.names import NAMES
from baselines.scoring.suite import DEFAULT_AGENTS, run_suite
from baselines.storage.writing import check_unused, json_text, new_folder, save_json
from der_cli.shell import AsJson, Out, TrustPickle, printed_afterwards, say, split_list


def suite(
    agents: Annotated[
        str, Option(help=f"With commas: {', '.join(NAMES)}, or a run's folder.")
    ] = ",".join(DEFAULT_AGENTS),
    trust_pickle: TrustPickle = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Score agents on a fixed set of fleets and requests, each against its exact ceiling."""
    if out:
        check_unused(out)
    result = run_suite(split_list(agents), progress=True, trust_pickle=trust_pickle)
    summary = result.to_dict()
    printed = json_text(summary) if as_json else result
    with printed_afterwards(printed):
        if out:
            from baselines.reports.suite import suite_report

            html = suite_report(result)
            with new_folder(out) as draft:
                save_json(draft / "scores.json", summary)
                (draft / "report.html").write_text(html, encoding="utf-8")
            say(f"Wrote scores.json and report.html in {out}.")
