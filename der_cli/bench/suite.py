"""``der-bench suite``: score agents on the fixed suite of scenarios."""

from typing import Annotated, Any

from typer import Option

from baselines.agents.names import NAMES
from baselines.scoring.suite import DEFAULT_AGENTS, SuiteResult, run_suite
from baselines.storage.writing import check_unused, new_folder, save_json
from der_cli.shell import AsJson, Out, TrustPickle, print_json, say, split_list
from der_env.render.table import TextTable


def _report_html(result: SuiteResult, summary: dict[str, Any]) -> str:
    """The scores, a table that describes each scenario, and a figure of the scores."""
    from baselines.reports import plots
    from baselines.reports.page import as_html

    rows = [
        [name, scenario["description"], f"{scenario['episodes']:,}", str(scenario["seed"])]
        for name, scenario in summary["scenarios"].items()
    ]
    descriptions = TextTable("The scenarios", ["name", "what", "episodes", "first seed"], rows)
    caption = (
        "0 is running every device at the same share of its rating, and 1 is the ceiling. Lines "
        "are 95% intervals."
    )
    return as_html(
        title=f"der-fleet {summary['package_version']} suite",
        tables=[result.table(), descriptions],
        figures=[("Gap closed by scenario", caption, plots.suite(summary))],
        records={},
    )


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
    if as_json:
        print_json(summary)
    else:
        print(result)
    if out:
        html = _report_html(result, summary)
        with new_folder(out) as draft:
            save_json(draft / "scores.json", summary)
            (draft / "report.html").write_text(html, encoding="utf-8")
        say(f"Wrote scores.json and report.html in {out}.")
