"""The flags with which ``run`` and ``worst-case`` choose their episodes."""

from typing import Annotated

from typer import Option

from baselines.scoring.episodes import Episodes
from baselines.storage.inputs import Inputs
from der_cli.files.inputs import read_inputs
from der_cli.files.options import FileOptions
from der_cli.shell import parse_episodes, parse_pairs, say
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from der_env.model.requests import Requests

_DEFAULT_EPISODES = 1000
_DEFAULT_FIXED_EPISODES = 100  # where every seed gives the same episode

EnvId = Annotated[str, Option(help="The env's id.")]
Count = Annotated[
    str | None,
    Option(
        metavar="N|all",
        help="How many episodes to play, or 'all' to play each held-out window once.",
        show_default=f"{_DEFAULT_EPISODES}; {_DEFAULT_FIXED_EPISODES} if all are the same",
    ),
]
StepHours = Annotated[float | None, Option(help="The length of the env's step.")]


def _say_assumptions(files: FileOptions, inputs: Inputs, scenario: Scenario, env: str) -> None:
    """Tell the user what was assumed where their files left something open."""
    # A row without a time lasts one step. The reader has said 1 h, so correct any other length.
    has_no_times = isinstance(inputs.requests, Requests) and inputs.requests.step_hours is None
    if has_no_times and scenario.request_hours != 1:
        say(
            f"With the step given, each row of {files.requests} lasts {scenario.request_hours:g} h."
        )
    if files.fleet is not None and files.requests is None:
        say(f"No --requests: using the random default of {env}.")
    if files.requests is not None and files.fleet is None:
        say(f"No --fleet: using the random default of {env}.")


def chosen_episodes(
    files: FileOptions,
    env: str,
    episodes: str | None,
    seed: int,
    step_hours: float | None,
    env_arg: list[str] | None,
) -> tuple[Episodes, Inputs]:
    """The episodes that these flags stand for, and what was read from the files."""
    arguments = parse_pairs("--env-arg", env_arg)
    inputs = read_inputs(files, explain=say, surplus=scenario_for(env).task.surplus)
    arguments |= inputs.for_scoring()
    if step_hours is not None:
        arguments["step_hours"] = step_hours
    scenario = scenario_for(env, **arguments)
    _say_assumptions(files, inputs, scenario, env)

    count = parse_episodes(episodes)
    if count is None:
        count = _DEFAULT_FIXED_EPISODES if scenario.fixed else _DEFAULT_EPISODES
    return Episodes(scenario, count, seed, progress=True), inputs
