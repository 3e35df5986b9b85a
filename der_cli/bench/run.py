"""``der-bench run``: score agents on the same episodes of one env."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.agents.names import NAMES
from baselines.playing.player import Player
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import Setting, make_players
from baselines.scoring.scores import Comparison, episode_rows
from baselines.storage.writing import check_unused, json_text, new_folder, save_csv, save_json
from der_cli.bench.episodes import Count, EnvId, StepHours, chosen_episodes
from der_cli.files.options import FileOptions, with_file_options
from der_cli.shell import (
    AsJson,
    EnvArgs,
    Out,
    Seed,
    TrustPickle,
    printed_afterwards,
    say,
    split_list,
)


def _write_results(
    out: Path, episodes: Episodes, agents: Mapping[str, Player], comparison: Comparison
) -> None:
    from baselines.reports import plots
    from der_env.render import style

    first_episode = plots.first_episode(episodes, agents, comparison)
    with new_folder(out) as draft:
        save_json(draft / "scores.json", comparison.to_dict())
        save_csv(draft / "episodes.csv", episode_rows(comparison))
        (draft / "regret.png").write_bytes(style.as_png(plots.regret(comparison)))
        (draft / "episode.png").write_bytes(style.as_png(first_episode))
    say(f"Wrote scores.json, episodes.csv, regret.png and episode.png in {out}.")


@with_file_options
def run(
    files: FileOptions,
    env: EnvId = "DERFleet-v0",
    agents: Annotated[
        str | None,
        Option(
            help=f"With commas: {', '.join(NAMES)}, or a run's folder.",
            show_default="the analytic ones",
        ),
    ] = None,
    episodes: Count = None,
    seed: Seed = 0,
    step_hours: StepHours = None,
    env_arg: EnvArgs = None,
    trust_pickle: TrustPickle = False,
    as_json: AsJson = False,
    out: Out = None,
) -> None:
    """Play agents on the same episodes, and print them beside the ceiling."""
    if out:
        check_unused(out)

    scoring_episodes, inputs = chosen_episodes(files, env, episodes, seed, step_hours, env_arg)
    scenario = scoring_episodes.scenario
    agent_names = None if agents is None else split_list(agents)
    agents_by_name = make_players(agent_names, Setting.of(scenario), trust_pickle)
    comparison = scoring_episodes.compare(agents_by_name, files=dict(scenario.paths) | inputs.files)

    printed = json_text(comparison.to_dict()) if as_json else comparison
    with printed_afterwards(printed):
        if out:
            _write_results(out, scoring_episodes, agents_by_name, comparison)
