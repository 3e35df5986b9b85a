"""What makes an agent robust? ``python benchmarks/robustness.py OUT``.

It trains each row of the table in docs/robustness.md with five seeds, under OUT, and prints that
table. Every agent is scored on the test episodes of DERFleet-v0. The rows for the ordinary reward
are the reference results. That takes about an hour of one core, and finished runs are skipped.
"""

import subprocess
import sys
from pathlib import Path

from baselines import compare, evaluate
from baselines.experiments import standard
from baselines.experiments.statistics import mean_over_seeds
from baselines.experiments.tables import cell
from baselines.reports.markdown import as_markdown
from der_env.episodes.arguments import scenario_for
from der_env.render.table import TextTable

ENV_ID = "DERFleet-v0"
LEARNERS = ("ppo-mlp", "ppo-set")
# What each sweep is trained on, and its flag for that.
TRAININGS = {
    "varied": ("DERFleetVaried-v0", "--env=DERFleetVaried-v0"),
    "regret": ("the regret", "--env-arg=regret=reward"),
    "risk": ("the energy at risk", "--env-arg=energy_at_risk=reward"),
}


def sweep(folder: Path, *flags: str) -> None:
    scenario = scenario_for(ENV_ID)
    line = [Path(sys.executable).with_name("der-train"), "sweep", f"--out={folder}", *flags]
    line += [f"--seeds=0-{standard.REFERENCE_SEEDS - 1}", f"--steps={standard.budget(scenario)}"]
    subprocess.run(line, check=True, stdout=sys.stderr)


def cells(gaps_closed: list[float | None], robustnesses: list[float | None]) -> list[str]:
    return [cell(mean_over_seeds(scores)) for scores in (gaps_closed, robustnesses)]


def played_on_the_plain_env(folder: Path) -> list[str]:
    """A sweep on another env has that env's scores, so its weights are played again."""
    episodes = standard.scoring_episodes(scenario_for(ENV_ID))
    scores = evaluate(sorted(folder.glob("*-seed*")), ENV_ID, episodes=episodes).to_frame()
    return cells(list(scores.gap_closed), list(scores.robustness))


def main(out: Path) -> None:
    references = compare().to_frame()
    rows = []
    for learner in LEARNERS:
        runs = references[(references.env == ENV_ID) & (references.learner == learner)]
        ordinary = cells(list(runs.score), list(runs.robustness))
        rows.append([f"{learner}", "the ordinary reward", *ordinary])
        for name, (label, flag) in TRAININGS.items():
            folder = out / f"{learner}-{name}"
            sweep(folder, f"--algos={learner}", flag)
            rows.append([f"{learner}", label, *played_on_the_plain_env(folder)])

    sweep(out / "deep_set", f"--algos={Path(__file__).with_name('deep_set.py')}")
    runs = compare(out / "deep_set", reference=False).to_frame()
    rows.append(["deep_set", "the energy at risk", *cells(list(runs.score), list(runs.robustness))])
    headings = ["learner", "trained on", "gap closed", "robustness"]
    print(as_markdown(TextTable("What makes an agent robust", headings, rows)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
