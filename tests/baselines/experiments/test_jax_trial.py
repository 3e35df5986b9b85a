"""Trials of learners that train in JAX, and count their own steps."""

import jax
import jax.numpy as jnp
import pytest
from trials import brief_trial, finished_trial, linear_rule, stored

from baselines import compare

pytestmark = pytest.mark.slow

COUNTED = "steps were counted by the learner"


def test_the_learners_count_draws_the_curve_and_the_table_says_so(tmp_path):
    with brief_trial(tmp_path / "jax", name="compiled", n_devices=10, horizon_hours=30) as trial:
        env, params = trial.make_jax(legacy_step=True, mean_kw_per_device=0.4)
        assert env.legacy_step and params.max_steps_in_episode == 30
        assert params.mean_kw_per_device == pytest.approx(0.4)
        trial.report(jax.jit(linear_rule), batched=True)
        while not trial.done:
            trial.report(jax.jit(linear_rule), batched=True, steps=jnp.int32(trial.steps + 25))
    record = stored(tmp_path / "jax")
    assert [point["steps"] for point in record["curve"]] == [0, 50, 100]
    assert record["training_args"] == {"mean_kw_per_device": [0.4]}
    assert record["counted_by_learner"] and not record["looked_ahead_with"]

    counted = finished_trial(tmp_path / "gym", name="ordinary", horizon_hours=30)
    assert record["returns"] == pytest.approx(stored(counted)["returns"], abs=1e-4)
    assert COUNTED in str(compare(tmp_path / "jax", reference=False))
    assert COUNTED not in str(compare(counted, reference=False))


def test_steps_in_both_kinds_of_env_add_up_and_a_look_ahead_is_noted(tmp_path):
    with brief_trial(tmp_path) as trial:
        envs, (env, _) = trial.make_vec(10), trial.make_jax()
        envs.reset()
        envs.step(envs.action_space.sample())
        jax.eval_shape(lambda key: env.ceiling_hours(env.reset(key)[1]), jax.random.key(0))
        trial.report("pop", steps=90)
        assert trial.done
    assert (stored(tmp_path)["steps"], stored(tmp_path)["looked_ahead_with"]) == (
        100,
        ["ceiling_hours"],
    )


def test_a_count_that_cannot_be_right_is_refused(tmp_path):
    never_counted = pytest.raises(RuntimeError, match=r"report\(..., steps=\)")
    with never_counted, brief_trial(tmp_path / "a") as trial:
        with pytest.raises(ValueError, match="make_jax"):
            trial.report("pop", steps=10)
        trial.make_jax()
        trial.report("pop")
    with brief_trial(tmp_path / "b") as trial:
        env, _ = trial.make_jax()
        with pytest.raises(ValueError, match="leave out"):
            trial.report("pop", env=env, steps=100)
        trial.report("pop", steps=100)
        for steps, words in ((99, "has fallen"), (150.5, "whole number"), (jnp.arange(2), "one")):
            with pytest.raises((ValueError, TypeError), match=words):
                trial.report("pop", steps=steps)


def test_a_trial_that_jax_cannot_play_says_why(tmp_path):
    refused = pytest.raises(ValueError, match="meter_steps, which DERFleetMemoryEasy-v0 needs")
    with refused, brief_trial(tmp_path, env="DERFleetMemoryEasy-v0") as trial:
        trial.make_jax()
