"""Saying how long work will take. The clock here is made up, so nothing is really timed."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from der_env import Fleet, Generators, adequacy_study
from der_env.model import notice


class Clock:
    now = 0.0

    def perf_counter(self):
        return self.now


def work(monkeypatch, count, seconds_each, first_extra=0.0, **options):
    """Returns the sizes of the pieces."""
    monkeypatch.setattr(notice, "time", clock := Clock())
    sizes = []
    for piece in notice.Pace("The job", **options).pieces(count):
        sizes.append(piece.stop - piece.start)
        clock.now += sizes[-1] * seconds_each + (first_extra if piece.start == 0 else 0)
    return sizes


def test_a_pace_tells_once_how_long_the_rest_will_take(monkeypatch, caplog):
    sizes = work(monkeypatch, 600_000, 1e-3)
    assert sum(sizes) == 600_000 and max(sizes) <= 100
    assert caplog.messages == ["The job will take roughly 10 minutes; Ctrl-C stops it."]


def test_quick_work_is_not_announced_even_after_a_slow_first_piece(monkeypatch, caplog):
    work(monkeypatch, 3000, 1e-3, first_extra=10)
    assert not caplog.messages


def test_hours_of_work_are_refused_only_where_there_is_advice(monkeypatch, caplog):
    with pytest.raises(ValueError, match=r"The job could take roughly 3 hours .*; do less"):
        work(monkeypatch, 10_800, 1, how_to_shorten="do less")
    work(monkeypatch, 10_800, 1)
    assert "will take roughly 3 hours" in caplog.text


def slow_clock(monkeypatch, seconds):
    """Each look at the clock finds it this much later."""
    monkeypatch.setattr(notice, "time", clock := Clock())
    clock.perf_counter = itertools.count(0, seconds).__next__


@pytest.mark.slow
def test_true_values_goes_by_how_long_the_fleet_lasts(caplog):
    """To the horizon, these futures would take hours. The fleet fails in a dozen steps."""
    env = gym.make("DERFleet-v0", n_devices=1000, horizon_hours=100_000).unwrapped
    env.reset(seed=0)
    values = env.true_values(np.zeros((1000, 1000)), futures=200, seed=0)
    assert 1 < values.v < 50 and "hours" not in caplog.text


def test_true_values_refuses_what_it_finds_to_be_hours(monkeypatch):
    env = gym.make("DERFleet-v0").unwrapped
    env.reset(seed=0)
    slow_clock(monkeypatch, 100)
    with pytest.raises(ValueError, match=r"true_values could take .* fewer futures"):
        env.true_values(np.zeros((500, 10)))


@pytest.mark.filterwarnings("ignore:.*free energy")
def test_a_long_study_announces_each_stage_and_gives_the_same_result(monkeypatch, caplog):
    system = Fleet([4], [6]), 24 + 6 * np.sin(np.arange(48) / 4), Generators([5], 80, 8, 7)
    quick = adequacy_study(*system, years=100, target="2h").to_dict()
    assert not caplog.messages
    slow_clock(monkeypatch, 100)
    assert adequacy_study(*system, years=100, target="2h").to_dict() == quick
    stages = "risk in 100 passes", "capacity credits", "credit at the target"
    for stage, message in zip(stages, caplog.messages, strict=True):
        assert stage in message and "will take roughly" in message
