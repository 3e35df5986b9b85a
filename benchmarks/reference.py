"""Trains the reference results that ship in the package: ``python benchmarks/reference.py``.

It trains each learner with five seeds at the standard budget, in sweeps under ``runs/reference``,
and then with three seeds on the ladder. That takes about five hours of one core. You may stop it at
any time: the same command skips what has finished. As each env finishes, its file is written to
``baselines/experiments/reference_results``. ``benchmarks/results_page.py`` then rebuilds the tables
and the figures of the docs from those files.

After a change to some learners, name them with ``--learners``. The other results stay as they are.
"""

import argparse
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

from baselines import evaluate
from baselines.experiments import reference, standard
from baselines.experiments.folders import read_folders
from baselines.experiments.ladder.rungs import RUNGS
from baselines.experiments.reference import Reference, RuleScore
from baselines.storage.writing import write_atomically
from der_env.episodes.arguments import scenario_for
from der_env.model.estimate import UNKNOWN, Estimate

EXAMPLES_FOLDER = Path(__file__).parents[1] / "examples"
EXAMPLES = ["ppo_torch", "evolution"]
STOCK = ["ppo-mlp", "ppo-mlp-twins", "sac-mlp", "td3-mlp"]
LEARNERS = {
    "DERFleet-v0": ["ppo-set", *STOCK, "apg-priority", *EXAMPLES, "ppo_jax"],
    "DERFleetCrossCharge-v0": ["ppo-set", "apg-priority", *EXAMPLES],
    "DERFleetRecharge-v0": ["ppo-set", "apg-priority"],
    "DERFleetDepartures-v0": ["ppo-set", "apg-priority"],
}
# The flags of each learner whose name is not what ``--algos`` takes.
FLAGS = {
    "ppo-mlp-twins": ["--algos=ppo-mlp", "--set=twins=4", "--set=gae_lambda=1.0"],
    "ppo_torch": ["--algos=ppo_torch.py"],
    "ppo_jax": ["--algos=ppo_jax.py"],
    "ppo_recurrent": ["--algos=ppo_recurrent.py"],
    "evolution": ["--algos=evolution.py"],
}
RULES_WHERE_SOLVED = ["optimal", "linear", "mpc", "pop", "random", "lpf"]
RULES_ELSEWHERE = ["heuristic", "mpc", "time-to-go", "pop"]

LADDER = "ladder"
LADDER_LEARNERS = ["ppo-set", "ppo-mlp", "ppo_torch", "ppo_recurrent"]
LADDER_RULES = ["optimal", "pop"]


def train(command: str, learner: str, folder: Path, *flags: str) -> None:
    """Run ``der-train`` just as a user would."""
    program = Path(sys.executable).with_name("der-train")
    choice = FLAGS.get(learner, [f"--algos={learner}"])
    line = [program, command, *choice, *flags, f"--out={folder.resolve()}"]
    status = subprocess.run(line, cwd=EXAMPLES_FOLDER).returncode
    if status != 0:
        sys.exit(status)


def score_rules(env_id: str, rule_names: list[str]) -> Reference:
    """The scores of some agents that need no training, with no learner's results as yet."""
    scenario = scenario_for(env_id)
    episodes = standard.scoring_episodes(scenario)
    score_key = "gap_closed" if scenario.task.solved else "beyond_time_to_go"
    scored = evaluate(rule_names, env_id, episodes=episodes)
    rules = {
        name: RuleScore(
            Estimate.in_json(scores, score_key),
            float(scored.returns[name].mean()),
            Estimate.in_json(scores, "robustness") if scenario.task.solved else UNKNOWN,
        )
        for name, scores in scored.scores.items()
    }
    return Reference(env_id, episodes, float(scored.ceiling.mean()), rules, results=())


def write(earlier: Reference, sweeps: dict[str, Path], folder: Path) -> None:
    """Write an env's file, with the runs in each learner's sweep in place of its earlier ones."""
    results = [run for run in earlier.results if run.learner not in sweeps]
    for learner, sweep in sweeps.items():
        found = read_folders([sweep], earlier.episodes)
        if found.unfinished:
            sys.exit(f"{found.unfinished[0]} failed or has not finished")
        results += [replace(run, learner=learner) for run in found.results]
    results.sort(key=lambda run: (run.learner, run.seed))
    path = folder / f"{earlier.env}.json"
    write_atomically(path, reference.as_text(replace(earlier, results=tuple(results))))
    print(f"Wrote {path}.")


def do_env(env_id: str, folder: Path, learners: list[str], keeps_the_rest: bool) -> None:
    scenario = scenario_for(env_id)
    seeds, budget = f"0-{standard.REFERENCE_SEEDS - 1}", standard.budget(scenario)
    sweeps = {learner: folder / learner for learner in learners}
    for learner, sweep in sweeps.items():
        train("sweep", learner, sweep, f"--env={env_id}", f"--seeds={seeds}", f"--steps={budget}")
    if keeps_the_rest:
        earlier = next(each for each in reference.references() if each.env == env_id)
    else:
        rule_names = RULES_WHERE_SOLVED if scenario.task.solved else RULES_ELSEWHERE
        earlier = score_rules(env_id, rule_names)
    write(earlier, sweeps, reference.FOLDER)


def do_ladder(folder: Path, learners: list[str], keeps_the_rest: bool) -> None:
    for learner in learners:
        train("ladder", learner, folder / learner)
    shipped = {each.env: each for each in reference.ladder_references()}
    for rung in RUNGS:
        earlier = shipped[rung.env] if keeps_the_rest else score_rules(rung.env, LADDER_RULES)
        sweeps = {learner: folder / learner / rung.env for learner in learners}
        write(earlier, sweeps, reference.LADDER_FOLDER)


def main() -> None:
    by_part = {**LEARNERS, LADDER: LADDER_LEARNERS}
    names = sorted({learner for learners in by_part.values() for learner in learners})
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/reference"), help="for the sweeps")
    parser.add_argument("--env", choices=by_part, help="do only this env, or only the ladder")
    parser.add_argument("--learners", choices=names, nargs="+", help="train only these")
    options = parser.parse_args()
    keeps_the_rest = options.learners is not None
    for part in [options.env] if options.env else by_part:
        learners = [name for name in by_part[part] if name in (options.learners or names)]
        if learners and part == LADDER:
            do_ladder(options.runs / part, learners, keeps_the_rest)
        elif learners:
            do_env(part, options.runs / part, learners, keeps_the_rest)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command goes on from here.")
