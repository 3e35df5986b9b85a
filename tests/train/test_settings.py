"""A run's settings."""

import pytest

from train.settings import resolve


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"step": 5}, "did you mean 'steps'"),
        ({"steps": "many"}, "steps"),
        ({"algo": "dqn"}, "no algo 'dqn'"),
        ({"algo": "sac", "policy": "set"}, "for ppo, set"),
        ({"n_envs": 6}, "multiple of twins"),
        ({"gamma": 2}, "gamma"),
        ({"env_args": {"n_devices": 0}}, "n_devices"),
    ],
)
def test_bad_settings(given, message):
    with pytest.raises(ValueError, match=message):
        resolve(given, {})
