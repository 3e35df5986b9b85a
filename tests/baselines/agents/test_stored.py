"""Agents from saved runs."""

import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from playing import ROOT
from runs import small_run

from baselines import evaluate, make_agent
from baselines.agents import stored
from der_env import Fleet

pytestmark = pytest.mark.slow

OLD_RUN = ROOT / "tests/release/0.1.0/finished_run"


def test_scoring_never_unpickles(saved, monkeypatch):
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    monkeypatch.setattr(torch, "load", None)
    env = gym.make("DERFleet-v0")
    action, _ = make_agent(saved, env).predict(np.full(21, 0.5))
    assert action.shape == (10,)


def flip_last_byte(content):
    return content[:-1] + bytes([content[-1] ^ 1])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (stored.WEIGHTS, lambda content: content[:-9], "weights.safetensors is damaged"),
        (stored.WEIGHTS, flip_last_byte, "checksum"),
        (stored.WEIGHTS, None, "weights.safetensors is missing"),
        (stored.RECORD, None, "not a saved run"),
        (stored.RECORD, lambda content: content[:50], "not valid JSON"),
        (stored.RECORD, lambda c: c.replace(b'version": 1', b'version": 2'), "format version 2"),
        (stored.RECORD, lambda c: c.replace(b"ppo-set", b"sac-mlp"), "don't match"),
        (stored.RECORD, lambda c: c.replace(b'"network"', b'"other"'), "run.json is damaged"),
    ],
)
def test_a_damaged_run_names_the_cause(saved, tmp_path, bench, name, change, message):
    path = shutil.copytree(saved, tmp_path / "run") / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    status, _, said = bench("run", "--agents", path.parent)
    assert status == 1 and message in said


def test_an_agent_that_does_not_fit(saved, tmp_path):
    with pytest.raises(ValueError, match="doesn't fit DERFleetDepartures-v0"):
        make_agent(saved, gym.make("DERFleetDepartures-v0"))
    mlp = small_run(tmp_path / "mlp", policy="mlp")
    with pytest.raises(ValueError, match="trained on 10 devices, not 20"):
        evaluate(mlp, n_devices=20)


def test_a_saved_agent_sees_times_on_the_scale_it_was_trained_on():
    fleet = Fleet([1, 1, 1], [2, 5, 3])
    envs = [gym.make("DERFleet-v0", fleet=f, requests=[1] * 40) for f in (fleet, lambda rng: fleet)]
    assert [env.unwrapped.scenario.time_scale_hours for env in envs] == [10, 40]
    a, b = (make_agent(OLD_RUN, env).predict(env.reset()[0])[0] for env in envs)
    assert a == pytest.approx(b, abs=1e-5)
