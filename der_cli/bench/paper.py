"""``der-bench paper``: the experiment of the paper that the project is built on."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.scoring.scores import SCORES_VERSION, episode_rows
from baselines.storage.writing import (
    check_unused,
    check_writable,
    claim_unused,
    json_text,
    new_folder,
    save_csv,
    save_json,
)
from der_cli.shell import AsJson, Seed, printed_afterwards, say

_DEFAULT_OUT = Path("results/paper")


def paper(
    episodes: Annotated[int, Option(help="How many episodes to average over.")] = 200,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, Option(help="A new folder for the figures.", show_default="under results/")
    ] = None,
) -> None:
    """Reproduce the experiment of Evans, Tindemans and Angeli, at one-minute steps."""
    from baselines.reports import paper as experiment
    from der_env.render import style

    if out:
        check_unused(out)
    else:
        check_writable(_DEFAULT_OUT.parent)

    comparisons = {}
    figures = {}
    summary: dict[str, Any] = {"format_version": SCORES_VERSION}
    for name in experiment.SCENARIOS:
        comparisons[name], figures[name] = experiment.reproduce(name, episodes, seed)
        summary[name] = comparisons[name].to_dict()

    printed = json_text(summary) if as_json else "\n\n".join(map(str, comparisons.values()))
    with printed_afterwards(printed):
        out = out or claim_unused(_DEFAULT_OUT)
        with new_folder(out) as draft:
            save_json(draft / "scores.json", summary)
            for name in experiment.SCENARIOS:
                save_csv(draft / f"{name}.csv", episode_rows(comparisons[name]))
                (draft / f"{name}.png").write_bytes(style.as_png(figures[name]))
        say(f"Wrote the two figures and each episode's results in {out}.")
