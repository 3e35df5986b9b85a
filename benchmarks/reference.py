"""Trains the reference results that ship in the package: ``python benchmarks/reference.py``.

It trains each learner with five seeds at the standard budget, in a sweep for each env under
``runs/reference``, and then with three seeds on the ladder. That takes about five hours of one
core. You may stop it at any time: the same command skips what has finished. As each env finishes,
its file is written to ``baselines/experiments/reference_results``. ``benchmarks/results_page.py``
then rebuilds the tables and the figures of the docs from those files.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from baselines import evaluate
from baselines.experiments import reference, standard
from baselines.experiments.folders import read_folders
from baselines.experiments.ladder.rungs import RUNGS
from baselines.experiments.reference import Reference, RuleScore
from baselines.storage.writing import write_atomically
from der_env.episodes.arguments import scenario_for
from der_env.model.estimate import Estimate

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

LADDER = "ladder"
LADDER_LEARNERS = ["ppo-set", "ppo-mlp", "ppo_torch.py", "ppo_recurrent.py"]
LADDER_RULES = ["optimal", "pop"]


def der_train(command: str, flags: dict[str, object]) -> None:
    """Run the command just as a user would."""
    program = Path(sys.executable).with_name("der-train")
    line = [program, command, *(f"{flag}={value}" for flag, value in flags.items())]
    status = subprocess.run(line, cwd=EXAMPLES_FOLDER).returncode
    if status != 0:
        sys.exit(status)


def gather(env_id: str, folder: Path, rule_names: list[str]) -> Reference:
    """A sweep's results, and the scores of some agents that need no training."""
    scenario = scenario_for(env_id)
    episodes = standard.scoring_episodes(scenario)
    found = read_folders([folder], episodes)
    if found.unfinished:
        sys.exit(f"{found.unfinished[0]} failed or has not finished")

    score_key = "gap_closed" if scenario.task.solved else "beyond_time_to_go"
    scored = evaluate(rule_names, env_id, episodes=episodes)
    rules = {
        name: RuleScore(Estimate.in_json(scores, score_key), float(scored.returns[name].mean()))
        for name, scores in scored.scores.items()
    }
    return Reference(env_id, episodes, float(scored.ceiling.mean()), rules, tuple(found.results))


def write(results: Reference, folder: Path) -> None:
    path = folder / f"{results.env}.json"
    write_atomically(path, reference.as_text(results))
    print(f"Wrote {path}.")


def do_env(env_id: str, folder: Path) -> None:
    scenario = scenario_for(env_id)
    flags = {
        "--algos": ",".join(LEARNERS[env_id]),
        "--env": env_id,
        "--seeds": f"0-{standard.REFERENCE_SEEDS - 1}",
        "--steps": standard.budget(scenario),
        "--out": folder.resolve(),
    }
    der_train("sweep", flags)
    rule_names = RULES_WHERE_SOLVED if scenario.task.solved else RULES_ELSEWHERE
    write(gather(env_id, folder, rule_names), reference.FOLDER)


def do_ladder(folder: Path) -> None:
    der_train("ladder", {"--algos": ",".join(LADDER_LEARNERS), "--out": folder.resolve()})
    for rung in RUNGS:
        write(gather(rung.env, folder / rung.env, LADDER_RULES), reference.LADDER_FOLDER)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/reference"), help="for the sweeps")
    parts = [*LEARNERS, LADDER]
    parser.add_argument("--env", choices=parts, help="do only this env, or only the ladder")
    options = parser.parse_args()
    for part in [options.env] if options.env else parts:
        if part == LADDER:
            do_ladder(options.runs / part)
        else:
            do_env(part, options.runs / part)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
