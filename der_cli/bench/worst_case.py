"""``der-bench worst-case``: find where an agent is most exposed, and the request that shows it."""

import json
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.agents.names import NAMES
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import Setting, make_players
from baselines.scoring.witness import REPLAY_ENV, WorstCase, find_worst_case
from baselines.storage.writing import check_unused, json_text, new_folder, save_csv, save_json
from der_cli.bench.episodes import Count, EnvId, StepHours, chosen_episodes
from der_cli.files.options import FileOptions, with_file_options
from der_cli.shell import AsJson, EnvArgs, Out, Seed, TrustPickle, printed_afterwards, say
from der_env.episodes.arguments import scenario_for
from der_env.model.fleet import Fleet
from der_env.model.labels import csv_cell, device_labels, plain
from der_files.series_file import series_as_csv

_FLEET_FILE = "fleet.csv"
_REQUESTS_FILE = "requests.csv"


def _fleet_rows(fleet: Fleet) -> list[Sequence[object]]:
    names = map(csv_cell, device_labels(fleet.names, len(fleet)))
    devices = zip(names, fleet.power_kw.tolist(), fleet.energy_kwh.tolist(), strict=True)
    return [("name", "power_kw", "deliverable_energy_kwh"), *devices]


def _write_files(out: Path, found: WorstCase) -> None:
    from der_env.render import style

    picture = style.as_png(found.plot())
    with new_folder(out) as draft:
        save_json(draft / "worst_case.json", found.to_dict())
        (draft / "worst_case.png").write_bytes(picture)
        if found.is_exposed:
            save_csv(draft / _FLEET_FILE, _fleet_rows(found.fleet))
            (draft / _REQUESTS_FILE).write_text(series_as_csv(found.requests), encoding="utf-8")
    if found.is_exposed:
        say(f"Wrote worst_case.json, worst_case.png, {_FLEET_FILE} and {_REQUESTS_FILE} in {out}.")
    else:
        say(f"Wrote worst_case.json and worst_case.png in {out}. There is no witness to replay.")


def _replay_command(
    out: Path, found: WorstCase, env_args: Mapping[str, object], trust_pickle: bool
) -> str:
    words = ["der-bench", "run", "--fleet", str(out / _FLEET_FILE)]
    words += ["--requests", str(out / _REQUESTS_FILE), "--agents", f"{found.agent},optimal"]
    words += ["--episodes", "1", "--seed", str(found.seed)]  # for any random actions or distractors
    for name, value in env_args.items():
        if name not in ("fleet", "requests"):
            words += ["--env-arg", f"{name}={json.dumps(value)}"]
    if trust_pickle:
        words.append("--trust-pickle")
    return plain(shlex.join(words))


def _fails_in_replay(found: WorstCase, env_args: Mapping[str, object], trust_pickle: bool) -> bool:
    scenario = scenario_for(REPLAY_ENV, **env_args)
    (player,) = make_players([found.agent], Setting.of(scenario), trust_pickle).values()
    (survival_hours,) = Episodes(scenario, 1, found.seed).returns(player)
    return bool(survival_hours < scenario.steps * scenario.step_hours)


@with_file_options
def worst_case(
    files: FileOptions,
    agent: Annotated[
        str,
        Option(
            help=f"One of {', '.join(NAMES)}, a run's folder, or an SB3 zip.", show_default=False
        ),
    ],
    env: EnvId = "DERFleet-v0",
    episodes: Count = None,
    seed: Seed = 0,
    step_hours: StepHours = None,
    env_arg: EnvArgs = None,
    trust_pickle: TrustPickle = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Find the moment at which an agent is most exposed, and the request that makes it fail."""
    if out:
        check_unused(out)
    if "," in agent and not Path(agent).exists():
        raise ValueError(f"--agent takes one agent, got {agent!r}; run the command for each")
    played, _ = chosen_episodes(files, env, episodes, seed, step_hours, env_arg)
    (player,) = make_players([agent], Setting.of(played.scenario), trust_pickle).values()
    found = find_worst_case(played, agent, player)

    with printed_afterwards(json_text(found.to_dict()) if as_json else found):
        if out:
            _write_files(out, found)
        if out and found.is_exposed:
            env_args = found.env_args
            say(f"To replay it: {_replay_command(out, found, env_args, trust_pickle)}")
            if not _fails_in_replay(found, env_args, trust_pickle):
                say(
                    f"Warning: {agent} doesn't fail in that replay, since it doesn't repeat its "
                    "actions there. What it sees or forecasts depends on more than the episode so "
                    "far, such as on the episode's length."
                )
