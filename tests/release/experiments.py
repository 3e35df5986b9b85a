"""The folders that a release's experiments and studies leave, and what it printed for them.

``python tests/release/experiments.py FOLDER``, run on a release, writes a trial, a sweep, a ladder
and an outage study there. It uses only public names. ``test_experiments.py`` opens them again.
"""

import json
import shutil
import sys
from pathlib import Path

from record import FILES, ROOT, STUDY, printed

from baselines import Trial

LEARNER = """
def learn(trial):
    envs = trial.make_vec(8)
    envs.reset()
    if envs.n_devices != 10:
        raise ValueError("this learner needs ten devices")
    gain = 1 + trial.seed
    while not trial.done:
        envs.step(envs.action_space.sample())
        trial.report(lambda obs: gain * obs[:, :10], batched=True)
    (trial.folder / "gain.txt").write_text(str(gain))
"""
_SMALL = "--steps 2048 --episodes 20 --set=n_envs=16 --set=hidden=4"
_SMALL += " --set=validation_episodes=8 --set=validations=2"
# Each is run in the release's folder, which has the learner as mine.py.
TRAINING = {
    "sweep": f"sweep --algos ppo-set,mine.py --seeds 0-1 {_SMALL} --out sweep",
    "ladder": f"ladder --algos ppo-set,mine.py --rungs dense,size-easy --seeds 0 {_SMALL} "
    "--out ladder",
}
COMPARED = ["trial", *TRAINING]

_SITE = "--fleet examples/data/site/fleet.csv --requests examples/data/site/load.csv"
_SITE += " --supply examples/data/site/solar.csv"
OUTAGE = f"outage {_SITE} --hours 96 --ceiling-starts 4"
# The commands whose words are recorded, as well as their JSON.
WORDED = [
    f"{OUTAGE} --start 2025-12-10 --chance 0.9",
    f"{OUTAGE} --critical-share 0.6 --starting-charge 0.5 --reserve-hours 1 --goal-hours 24",
    f"outage {FILES} --firm 11MW --hours 24 --ceiling-starts 0",
    f"{STUDY} --years 300 --target 2.4h --agents pop,heuristic",
    f"fleet {FILES} --firm 11MW --start 2025-07-20T12:00 --hours 12",
]
# Nothing reads these back, and the logs hold the paths of one machine.
_UNREAD = ["tensorboard", ".lock", "*.html", "*.png", "*.pdf", "*.log", "starts.csv", "net_*.csv"]


def text_and_json(line, cwd):
    text = printed("der-bench", line, cwd).decode()
    return {"text": text, "json": json.loads(printed("der-bench", f"{line} --json", cwd))}


def write_trial(folder):
    names = {}
    exec(LEARNER, names)
    brief = {"budget": 400, "episodes": 30, "validation_episodes": 8, "validations": 2}
    with Trial(folder, name="by hand", seed=3, mean_kw_per_device=0.3, **brief) as trial:
        names["learn"](trial)


def write(folder):
    (folder / "mine.py").write_text(LEARNER.lstrip())
    shutil.copy(
        Path(__file__).parents[2] / "examples/data/site/fleet.csv", folder / "site_fleet.csv"
    )
    write_trial(folder / "trial")
    for line in TRAINING.values():
        printed("der-train", line, cwd=folder)
    printed("der-bench", f"{OUTAGE} --out {folder.resolve() / 'outage'}")
    for pattern in _UNREAD:
        for path in list(folder.rglob(pattern)):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    found = {name: text_and_json(f"compare {name}", cwd=folder) for name in COMPARED}
    found |= {line: text_and_json(line, cwd=ROOT) for line in WORDED}
    lines = [f" {json.dumps(name)}: {json.dumps(value)}" for name, value in found.items()]
    (folder / "printed.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
