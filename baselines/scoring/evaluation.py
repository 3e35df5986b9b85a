"""``evaluate``: scoring any agents against the ceiling."""

from typing import Any

from baselines.agents.envs import AnyEnv
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import GivenAgents, Setting, make_players
from baselines.scoring.scores import Comparison


def evaluate(
    agents: GivenAgents | None = None,
    env: "str | AnyEnv" = "DERFleet-v0",
    *,
    episodes: int | str = 1000,
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = False,
    trust_pickle: bool = False,
    deterministic: bool = True,
    batched: bool = False,
    **env_args: Any,
) -> Comparison:
    """Score agents against the ceiling, all on the episodes with seeds ``seed``, ``seed + 1``, ….

    Your agent's score is what a plain reset-and-step loop gives in ``env``. If that can't be
    promised, the env is refused. The one exception is the env's argument ``training_episodes``,
    whose limit is lifted for scoring. Any doubt about a score, such as an agent that plays the same
    episode differently a second time, is raised as a warning, and is noted under the table.

    Args:
        agents: One agent, a list, or a dict by name. By default, the task's usual rules. An agent
            is a name for ``make_agent``, anything with SB3's ``predict``, or a function from one
            observation to one action. It is also given ``state``, ``episode_start``,
            ``deterministic`` and ``action_masks``, if it has parameters with those names. If it has
            a method ``reset()``, that is called as episodes begin.
        env: An id, or an env that is already made. Your own agents play in that very env. Its
            running statistics are frozen meanwhile, and it is left as it was. Named agents and the
            ceiling use the env without its wrappers, with the same step limit. With a
            ``parallel_env``, your agents are policies that each device runs.
        episodes: How many episodes each agent plays, or ``"all"`` for each window of a series once.
        seed: The seed of the first episode.
        batch_size: How many episodes the shipped agents, SB3 models and batched agents play at
            once. It changes only speed and memory.
        progress: Whether to show progress bars on standard error, if that is a terminal.
        trust_pickle: Allows an SB3 ``.zip`` as an agent. Loading one runs any code that it holds.
        deterministic: With ``False``, SB3 models sample their actions, and an agent that acts at
            random gets no warning.
        batched: Says that your own agents take many observations at once, as an array with a row
            for each env, and return a row of actions for each. That is many times faster. With an
            id, they then play in a vector env. Each row's action must depend on that row alone.
        **env_args: With an id, the env's arguments, as ``gym.make`` takes them.

    Returns:
        The ceiling, each agent's returns, and the scores with their intervals. Print it for the
        table.

    Raises:
        ValueError: If an argument is out of range, an agent doesn't fit the env, a wrapper would
            make the score unfaithful, or the work could take hours. The message says what to pass
            instead.
        TypeError: If an agent or the env is of none of the kinds above, or if ``env_args`` come
            with an env that is already made.
    """
    setting = Setting.of(env, **env_args)
    played = Episodes(setting.scenario, episodes, seed, batch_size, progress, setting.step_limit)
    players = make_players(agents, setting, trust_pickle, deterministic, batched)
    for name, player in players.items():
        setting.warn_if_seen(seed, name, player)
    return played.compare(
        players, wrappers=setting.wrapper_names, sampled_actions=not deterministic
    )
