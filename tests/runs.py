"""Training runs small enough for a test."""

from baselines.storage.inputs import Inputs
from train.folder import Run
from train.learn import train
from train.settings import resolve

SMALL = {"n_envs": 16, "batch_size": 128, "validation_episodes": 20, "validations": 4}
SMALL_FLAGS = [f"--set={name}={value}" for name, value in SMALL.items()] + ["--episodes=50"]


def small_run(folder, **settings):
    Run.create(folder, resolve(SMALL | {"steps": 2048} | settings, {}), Inputs())
    return train(folder)
