"""The perfect-foresight ceiling of a large fleet."""

import os
import signal
import threading
import time

import gymnasium as gym
import oracles
import pytest
from playing import ROOT

from baselines import evaluate
from baselines.scoring import ceiling_cache
from der_env import Fleet
from der_env.ceilings import foresight


def episode(env_id, seed, **arguments):
    env = gym.make(env_id, **arguments).unwrapped
    env.reset(seed=seed)
    return env


@pytest.mark.slow
@pytest.mark.parametrize("guess", [None, 0.2, 5])
@pytest.mark.parametrize("env_id", ["DERFleetDepartures-v0", "DERFleetRecharge-v0"])
def test_a_guess_changes_no_answer(monkeypatch, env_id, guess):
    if guess:  # far too weak, or far too strong
        monkeypatch.setattr(foresight, "_coarse", lambda f: Fleet([45 * guess], [90 * guess]))
    for seed in range(3):
        env = episode(env_id, seed, n_devices=60, horizon_hours=14, time_to_go_hours=(0.2, 2))
        f = env.fleet
        extra = f.departure_hours, f.capacity_kwh, f.charge_efficiency
        best = oracles.survival(f.power_kw, f.energy_kwh, env.requests_kw, 1, *extra)
        assert env.ceiling_hours() == pytest.approx(best, abs=1e-5)


@pytest.mark.slow
def test_a_large_fleet_takes_one_large_program(monkeypatch):
    sizes, solve = [], foresight.last_step_share
    monkeypatch.setattr(
        foresight, "last_step_share", lambda f, *rest: sizes.append(len(f)) or solve(f, *rest)
    )
    env = episode("DERFleetRecharge-v0", 0, n_devices=200)
    assert env.ceiling_hours() == pytest.approx(57.5647, abs=1e-4)  # by simplex and bisection
    assert sizes.count(200) == 1


@pytest.mark.slow
def test_a_long_solve_is_announced_and_ctrl_c_ends_it(caplog):
    env = episode("DERFleetRecharge-v0", 1, n_devices=4000)  # minutes, if it ran to its end

    def solvers():
        return [thread for thread in threading.enumerate() if thread.name == "der_env-highs"]

    def interrupt():
        earlier = []
        while not (now := solvers()) or now != earlier:  # until one solve has lasted a second
            earlier = now
            time.sleep(1)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        env.ceiling_hours()
    for thread in solvers():
        thread.join(30)
    assert not solvers()
    assert "ceiling of 1 episode will take roughly 2 minutes" in caplog.text


def test_scoring_announces_all_its_ceilings_once(monkeypatch, caplog):
    evaluate("pop", "DERFleetDepartures-v0", episodes=30)
    assert not caplog.text
    monkeypatch.setattr(foresight, "likely_seconds", lambda *_: 720.0)
    monkeypatch.setattr("der_env.episodes.ceilings.cores", lambda: 2)
    evaluate("pop", "DERFleetDepartures-v0", episodes=30, batch_size=10)
    assert not caplog.text  # since those ceilings are known by now
    ceiling_cache.clear()
    evaluate("pop", "DERFleetDepartures-v0", episodes=30, batch_size=10)
    assert caplog.messages == [
        "Finding the ceiling of 30 episodes will take roughly 3 hours; Ctrl-C stops it."
    ]


@pytest.mark.slow
def test_like_batteries_need_only_time_to_go_unless_they_may_charge_each_other():
    """The first half is an observation, and no theorem."""
    page = (ROOT / "docs/model.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("### Like batteries")[1].split("```")[1].removeprefix("python"), names)
    result = names["result"]
    assert result.returns["time-to-go"] == pytest.approx(result.ceiling, abs=1e-4)
    assert result.ceiling.max() < 120  # so the horizon is not what makes them equal

    pair = {"fleet": Fleet([1, 1], [4, 0], capacity_kwh=4), "requests": [0, 1.5]}
    result = evaluate("time-to-go", "DERFleetCrossCharge-v0", episodes=1, **pair)
    assert (*result.returns["time-to-go"], *result.ceiling) == pytest.approx((1, 2))
