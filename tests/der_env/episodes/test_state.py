"""The engine's state: each field has a place of its own, and a copy is whole and separate."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from der_env import Fleet
from der_env.episodes.batch import Batch
from der_env.episodes.state import device_rows
from der_env.kernels import state as at
from der_env.model.tasks import RECHARGE


def test_a_device_can_have_every_field_at_once():
    fields = {
        "power_kw": [2, 4],
        "energy_kwh": [3, 10],
        "capacity_kwh": [5, 12],
        "charge_efficiency": [0.5, 0.75],
        "departure_hours": [7, 9],
    }
    assert set(fields) == {field.name for field in at.DEVICE_FIELDS}
    task = replace(RECHARGE, needs=(*RECHARGE.needs, "departure_hours"))
    state = Batch(gym.make("DERFleet-v0", n_devices=2, step_hours=0.5).unwrapped.scenario, 1).state
    state = replace(state, task=task, devices=np.zeros((1, device_rows(task), 2)))
    state.place(Fleet(**fields), 0)
    assert {name: getattr(state.fleet(0), name).tolist() for name in fields} == fields


@pytest.mark.parametrize("make_copy", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_reports_its_own_steps_and_is_as_quick_to_step(make_copy):
    env = gym.make("DERFleet-v0", fleet=Fleet([1], [2.5]), requests=[1] * 4).unwrapped
    env.reset()
    copied = make_copy(env)
    assert [copied.step([0])[1:3] for _ in range(3)] == [(1, False), (1, False), (0.5, True)]
    assert env.step([0])[4]["survival_hours"] == 1
    assert copied._batch.state.ledger.dtype is at.ENTRIES


def test_an_episode_that_has_ended_keeps_its_history_when_the_batch_steps_again():
    env = gym.make("DERFleet-v0", fleet=Fleet([1, 1], [1.25, 1.25]), requests=[1, 2, 0])
    batch = Batch(env.unwrapped.scenario, 2, record=True)
    batch.reset(batch.everyone, *batch.new_outputs())
    for _ in range(3):  # the first env drains one device first, and so fails sooner
        batch.step(np.array([[1, -1], [0, 0]], np.float32))
    assert batch.survival_hours.tolist() == [1.25, 1.75]
    assert batch.recording.last_dispatch_kw.tolist() == [[1, 1], [1, 1]]
    assert batch.recording.available_kw[:, :3].tolist() == [[2, 2, 1], [2, 2, 0]]


def test_envs_that_wait_for_their_ceilings_each_take_one_step_among_the_others():
    """Every third env is short by a hair at its second step, which its ceiling forgives."""
    envs = gym.make_vec("DERFleet-v0", 7, fleet=Fleet([1, 1], [2, 1]), requests=[1, 2, 0, 0])
    envs.reset(seed=0)
    actions = np.tile(np.float32([1, -1]), (7, 1))
    actions[::3] += np.float32([-2e-5, 2e-5])
    actions[1] = [-1, 1]  # and this one fails outright
    envs.step(actions)
    _, reward, terminated, _, _ = envs.step(actions)
    assert reward.tolist() == [1, 0, 1, 1, 1, 1, 1] and terminated.sum() == 1
    assert envs.elapsed_hours.tolist() == [2, 1, 2, 2, 2, 2, 2]
    assert envs._batch.state.ledger["has_ceiling"].nonzero()[0].tolist() == [0, 3, 6]


def test_a_request_may_hold_for_more_steps_than_an_integer_can_count():
    env = gym.make("DERFleet-v0", step_hours=1e-4, request_hours=1e15, horizon_hours=1e-3)
    env.reset(seed=0)
    assert env.step(np.zeros(10, np.float32))[1] == 1e-4
    assert len(set(env.unwrapped.requests_kw)) == 1


def test_a_pickle_from_before_a_task_had_a_field_gains_its_row():
    env = gym.make("DERFleetRecharge-v0").unwrapped
    env.reset(seed=0)
    state = env._batch.state
    state.task = replace(RECHARGE, needs=("capacity_kwh",))
    state.devices = state.devices[:, : at.ROUND_TRIP].copy()
    loaded = pickle.loads(pickle.dumps(state))
    assert loaded.task == RECHARGE and loaded.fleet(0).charge_efficiency.tolist() == [0] * 10
