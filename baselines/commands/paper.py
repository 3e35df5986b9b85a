"""``der-bench paper``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.commands.output import (
    check_unused,
    check_writable,
    claim_unused,
    new_folder,
    save_json,
)
from baselines.commands.run import save_episodes
from baselines.commands.shell import (
    AsJson,
    Seed,
    print_json,
    say,
)
from baselines.scoring.scores import SCORES_VERSION


def paper(
    episodes: Annotated[int, Option(help="Episodes behind each mean.")] = 200,
    seed: Seed = 0,
    as_json: AsJson = False,
    out: Annotated[
        Path | None, Option(help="A new folder for the figures.", show_default="under results/")
    ] = None,
) -> None:
    """Reproduce the experiment of Evans, Tindemans and Angeli, at one-minute steps."""
    from baselines.reports import paper as experiment
    from baselines.reports import plots

    if out:
        check_unused(out)
    else:
        check_writable(Path("results"))
    results = {name: experiment.reproduce(name, episodes, seed) for name in experiment.SCENARIOS}
    summary = {"format_version": SCORES_VERSION} | {n: c.to_dict() for n, (c, _) in results.items()}
    if as_json:
        print_json(summary)
    else:
        print(*(comparison for comparison, _ in results.values()), sep="\n\n")
    out = out or claim_unused(Path("results/paper"))
    with new_folder(out) as draft:
        save_json(draft / "scores.json", summary)
        for name, (comparison, figure) in results.items():
            save_episodes(draft / f"{name}.csv", comparison)
            (draft / f"{name}.png").write_bytes(plots.as_png(figure))
    say(f"Wrote the two figures and each episode's results in {out}.")
