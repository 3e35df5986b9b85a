"""Trains the reference results that ship in the package: ``python benchmarks/reference.py``.

It trains each learner with five seeds at the standard budget, in a sweep for each env under
``runs/reference``. That takes about three hours of one core. You may stop it at any time: the same
command skips what has finished. As each env finishes, its file is written to
``baselines/experiments/reference_results``. ``benchmarks/results_page.py`` then rebuilds the
tables and the figure of ``docs/results.md`` from those files.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from baselines import evaluate
from baselines.experiments import reference, standard
from baselines.experiments.folders import read_folders
from baselines.experiments.reference import Reference, RuleScore
from baselines.storage.writing import write_atomically
from der_env.analysis.estimate import Estimate
from der_env.episodes.arguments import scenario_for

EXAMPLES_FOLDER = Path(__file__).parents[1] / "examples"
EXAMPLES = ["ppo_torch.py", "evolution.py"]
LEARNERS = {
    "DERFleet-v0": ["ppo-set", "ppo-mlp", "sac-mlp", "td3-mlp", "apg-priority", *EXAMPLES],
    "DERFleetCrossCharge-v0": ["ppo-set", "apg-priority", *EXAMPLES],
    "DERFleetRecharge-v0": ["ppo-set", "apg-priority"],
    "DERFleetDepartures-v0": ["ppo-set", "apg-priority"],
}
RULES_WHERE_SOLVED = ["optimal", "linear", "mpc", "pop", "random", "lpf"]
RULES_ELSEWHERE = ["heuristic", "mpc", "time-to-go", "pop"]


def train(env_id: str, folder: Path) -> None:
    """Run the env's sweep, just as a user would."""
    der_train = Path(sys.executable).with_name("der-train")
    flags = {
        "--algos": ",".join(LEARNERS[env_id]),
        "--env": env_id,
        "--seeds": f"0-{standard.REFERENCE_SEEDS - 1}",
        "--steps": standard.budget(scenario_for(env_id)),
        "--out": folder.resolve(),
    }
    command = [der_train, "sweep", *(f"{flag}={value}" for flag, value in flags.items())]
    status = subprocess.run(command, cwd=EXAMPLES_FOLDER).returncode
    if status != 0:
        sys.exit(status)


def gather(env_id: str, folder: Path) -> Reference:
    """The sweep's results, and the scores of the agents that need no training."""
    scenario = scenario_for(env_id)
    episodes = standard.scoring_episodes(scenario)
    results = read_folders([folder], episodes).results

    is_solved = scenario.task.solved
    score_key = "gap_closed" if is_solved else "beyond_time_to_go"
    scored = evaluate(
        RULES_WHERE_SOLVED if is_solved else RULES_ELSEWHERE, env_id, episodes=episodes
    )
    rules = {
        name: RuleScore(Estimate.in_json(scores, score_key), float(scored.returns[name].mean()))
        for name, scores in scored.scores.items()
    }
    return Reference(env_id, episodes, float(scored.ceiling.mean()), rules, tuple(results))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/reference"), help="for the sweeps")
    parser.add_argument("--env", choices=LEARNERS, help="do only this env")
    options = parser.parse_args()
    for env_id in [options.env] if options.env else LEARNERS:
        folder = options.runs / env_id
        train(env_id, folder)
        path = reference.FOLDER / f"{env_id}.json"
        write_atomically(path, reference.as_text(gather(env_id, folder)))
        print(f"Wrote {path}.")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
