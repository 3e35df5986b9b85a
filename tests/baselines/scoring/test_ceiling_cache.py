"""Ceilings are found once, on every core, and are the same as when found one by one."""

import os
import signal
import threading
import time
import tracemalloc

import gymnasium as gym
import highspy
import pytest
from playing import same

from baselines import evaluate
from baselines.scoring import ceiling_cache
from der_env import Fleet
from der_env.ceilings import solver
from der_env.episodes import ceilings

DEPARTURES = "DERFleetDepartures-v0"


@pytest.fixture
def found(monkeypatch):
    """Starts with an empty cache on two cores, and lists the thread that found each ceiling."""
    ceiling_cache.clear()
    threads, best_return = [], ceilings.best_return

    def noted(episode):
        threads.append(threading.current_thread().name)
        return best_return(episode)

    monkeypatch.setattr(ceilings, "best_return", noted)
    monkeypatch.setattr(ceilings, "cores", lambda: 2)
    return threads


def one_by_one(env_id, count, **arguments):
    env = gym.make(env_id, **arguments)
    return [(env.reset(seed=seed), env.unwrapped.ceiling_hours())[1] for seed in range(count)]


@pytest.mark.parametrize("env_id", ["DERFleet-v0", DEPARTURES])
def test_each_ceiling_is_found_once(found, env_id):
    evaluate("pop", env_id, episodes=12)
    assert len(found) == 12
    again = evaluate("lpf", gym.make(env_id), episodes=15, batch_size=4)
    assert len(found) == 15
    same(again.ceiling, one_by_one(env_id, 15))


def test_slow_ceilings_share_the_cores(found):
    evaluate("pop", DEPARTURES, episodes=20)
    assert len(set(found)) == 2 and "MainThread" not in found


def test_whatever_changes_the_ceiling_changes_the_key(found):
    def fleet(**changes):
        usual = {"power_kw": [1, 2], "energy_kwh": [3, 1], "capacity_kwh": [4, 4]}
        return Fleet(**usual | {"charge_efficiency": 0.9} | changes)

    usual = {"env": "DERFleetRecharge-v0", "fleet": fleet(), "requests": [1, -3, 0, 2.8, 2.5, 2.5]}
    leaving = {"env": DEPARTURES, "requests": [1, 1, 1, 1, 1]}
    for changes in (
        {},
        {"env": "DERFleetCrossCharge-v0"},
        {"fleet": fleet(power_kw=[1, 1.5])},
        {"fleet": fleet(energy_kwh=[3, 0.2])},
        {"fleet": fleet(capacity_kwh=[4, 1.5])},
        {"fleet": fleet(charge_efficiency=0.4)},
        {"requests": [1, -3, 0, 2.8, 2.9, 2.5]},
        {"step_hours": 0.5},
        {"max_episode_steps": 2},
        leaving | {"fleet": fleet(departure_hours=[9, 9])},
        leaving | {"fleet": fleet(departure_hours=[2, 9])},
    ):
        before = len(found)
        evaluate("pop", **usual | changes, episodes=1)
        assert len(found) == before + 1, changes


def test_the_cache_forgets_what_was_used_longest_ago(found, monkeypatch):
    monkeypatch.setattr(ceiling_cache, "MOST_ENTRIES", 10)
    large = evaluate("pop", episodes=25)
    same(large.ceiling, one_by_one("DERFleet-v0", 25))
    assert len(ceiling_cache.export()) == 10
    evaluate("pop", episodes=1, seed=15)  # the oldest that is kept, and now the newest
    evaluate("pop", episodes=1, seed=100)
    evaluate("pop", episodes=1, seed=15)
    assert len(found) == 26


@pytest.mark.slow
def test_a_full_cache_is_small():
    ceiling_cache.clear()
    tracemalloc.start()
    ceiling_cache.adopt({f"{k:032x}": float(k) for k in range(ceiling_cache.MOST_ENTRIES + 9)})
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    ceiling_cache.clear()
    assert held_bytes < 25e6


def test_ctrl_c_stops_the_programs_in_every_thread(found):
    def solving():
        return [thread for thread in threading.enumerate() if thread.name == "der_env-highs"]

    def interrupt_once_both_have_begun():
        deadline = time.monotonic() + 60
        while len(solving()) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt_once_both_have_begun).start()
    with pytest.raises(KeyboardInterrupt):
        evaluate("pop", "DERFleetCrossCharge-v0", episodes=4, n_devices=1000)
    assert len(found) == 2
    for thread in threading.enumerate():
        if thread.name.startswith("der_env-programs"):  # the pool can't wait for one just starting
            thread.join(timeout=10)  # its program would take far longer
            assert not thread.is_alive()


def test_an_error_in_one_job_stops_an_earlier_one_that_is_still_solving():
    def solve_for_ever():
        while True:
            solver.run(highspy.Highs())

    def fail():
        raise MemoryError("too large")

    with pytest.raises(MemoryError, match="too large"):
        solver.side_by_side([solve_for_ever, fail], 2, after_each=lambda: None)
