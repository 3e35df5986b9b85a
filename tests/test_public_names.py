"""What users meet in an editor: the types and the docstrings of the public names."""

import inspect
import re

import gymnasium as gym
import pytest
from playing import ROOT, command

import baselines
import der_env
from der_env.differentiable import DifferentiableEnv
from der_env.model.arguments import ARGUMENTS
from der_env.multi_agent import parallel_env
from der_env.sb3 import DERFleetVecEnv
from der_env.vector import DERFleetVectorEnv

pytestmark = pytest.mark.slow

USERS_SCRIPT = """
from typing import assert_type

import gymnasium as gym

import der_env
from baselines import evaluate, make_agent

env = gym.make("DERFleet-v0").unwrapped
assert isinstance(env, der_env.DERFleetEnv)
obs, info = env.reset(seed=0)
assert_type(env.ceiling_hours(), float)
assert_type(env.step_hours, float)
assert_type(env.n_devices, int)
assert_type(env.fleet, der_env.Fleet)
env.power_kw = (0.5, 2.0)
env.requests = [1.0, 2.0]

fleet = der_env.Fleet([1.0, 2.0], [3.0, 4.0])
own = der_env.DERFleetEnv(env_id="DERFleetRecharge-v0", fleet=fleet, horizon_hours=12)
agent = make_agent("heuristic", own)
action, _ = agent.predict(own.reset()[0])
own.step(action)
agents = {"mine": agent, "pop": "pop", "idle": lambda obs: 0 * obs[:2]}
print(evaluate(agents, own, episodes=2).scores)
print(der_env.adequacy_study(fleet, [4.0, 6.0], der_env.Generators([5.0], 100, 10), years=2))
"""
MISTAKES = {
    "env.step_hour": "has no attribute",
    "env.horizon_hours = 'a day'": "Incompatible types",
    "der_env.DERFleetEnv(horizon=12)": "Unexpected keyword",
    "agent.act(obs)": "has no attribute",
    "der_env.Fleets": "has no attribute",
}


def test_a_users_script_runs_and_mypy_finds_only_its_mistakes(tmp_path):
    exec(USERS_SCRIPT, {})
    script = tmp_path / "script.py"
    script.write_text(USERS_SCRIPT + "\n".join(MISTAKES) + "\n")
    report = command("mypy", script, cwd=ROOT).stdout  # there, the linter's cache saves a minute
    errors = re.findall(r"script\.py:(\d+): error: (.*)", report)
    lines = script.read_text().splitlines()
    assert [lines[int(number) - 1] for number, _ in errors] == list(MISTAKES), report
    for (_, message), expected in zip(errors, MISTAKES.values(), strict=True):
        assert expected in message


@pytest.mark.parametrize("name", ARGUMENTS)
def test_every_argument_is_an_attribute_and_is_explained(name):
    assert inspect.isdatadescriptor(inspect.getattr_static(der_env.DERFleetEnv, name))
    assert f"\n    {name}: " in inspect.getdoc(der_env.DERFleetEnv)


def test_the_class_takes_an_id_unless_gym_make_has_chosen_one():
    env = der_env.DERFleetEnv(env_id="DERFleetRecharge-v0", n_devices=3)
    made = gym.make("DERFleetRecharge-v0", n_devices=3)
    assert env.reset(seed=1)[0].tolist() == made.reset(seed=1)[0].tolist()
    with pytest.raises(TypeError, match="leave out env_id"):
        gym.make("DERFleet-v0", env_id="DERFleetRecharge-v0")


def own_methods(kind):
    """Those that a library's base class declares are documented by that library."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith(("der_env", "baselines"))]
    foreign = {name for base in kind.__mro__ if base not in bases for name in vars(base)}
    names = {name for base in bases for name in vars(base) if not name.startswith("_")} - foreign
    members = (getattr(kind, name) for name in sorted(names))
    return [member for member in members if inspect.isroutine(member) and callable(member)]


PUBLIC = [getattr(package, name) for package in (der_env, baselines) for name in package.__all__]
PUBLIC += [baselines.SetPolicy, DERFleetVectorEnv, DERFleetVecEnv, DifferentiableEnv, parallel_env]
METHODS = [method for kind in filter(inspect.isclass, PUBLIC) for method in own_methods(kind)]


@pytest.mark.parametrize("thing", dict.fromkeys(PUBLIC + METHODS), ids=lambda x: x.__qualname__)
def test_a_public_docstring_explains_every_argument(thing):
    text = inspect.getdoc(thing)
    assert text
    for name, parameter in inspect.signature(thing).parameters.items():
        is_starred = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if name != "self" and not is_starred:
            assert re.search(rf"^ +{name}: \S", text, re.MULTILINE), name
    if thing in PUBLIC:
        assert "Raises:" in text
        assert inspect.isclass(thing) or "Returns:" in text
