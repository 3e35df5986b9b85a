"""Choosing how an agent is played: in a bare batch, or in the user's own env."""

from typing import Any

from baselines.agents.base import Agent
from baselines.agents.envs import Spaces
from baselines.agents.normalised import Normalised
from baselines.agents.torch_module import TorchAgent
from baselines.playing import fit, workers
from baselines.playing.bare import BarePlayer
from baselines.playing.caller import parameters_of
from baselines.playing.drivers import masks_of
from baselines.playing.loop import EnvPlayer
from baselines.playing.player import Player, UsersAgent
from baselines.playing.stack import Stack
from baselines.playing.statistics import settle_normalisation
from der_env.episodes.scenario import Scenario


def _model_behind(agent: UsersAgent) -> UsersAgent:
    """``model.predict`` counts as its model, so that the model's checks and statistics apply.

    The method of one of our own agents stays a plain function. That is how a user plays such an
    agent through their wrappers.
    """
    owner = getattr(agent, "__self__", None)
    if owner is None or isinstance(owner, Agent):
        return agent
    return owner if agent == getattr(owner, "predict", None) else agent


def _pair_our_agent(name: str, agent: Agent, stack: Stack | None, scenario: Scenario) -> Player:
    """The project's own agents read the bare observation, whatever wrappers the env has."""
    if not agent.has_users_forecast:
        return BarePlayer(agent.on(scenario))
    if stack and (stack.changers or stack.per_device):
        raise ValueError(
            f"{name} has your forecast, so it plays in your env, and it needs that env's own "
            "observations and actions; pass a Gymnasium env without wrappers"
        )
    return EnvPlayer(name, agent.on(scenario), stack)


def _pair_users_agent(
    name: str, agent: Any, stack: Stack | None, spaces: Spaces, deterministic: bool, batched: bool
) -> Player:
    warnings = set()
    wrappers = stack.changers if stack else []
    has_masks = stack is not None and masks_of(stack) is not None
    if "action_masks" in parameters_of(agent) and not has_masks:
        warnings.add(f"{name} takes action_masks, and this env has no such method")

    own_normaliser = None
    if isinstance(agent, Normalised):
        agent, own_normaliser = agent.model, agent.normaliser
    elif fit.is_sb3_algorithm(agent) and agent.get_env() is not None:
        own_normaliser = agent.get_vec_normalize_env()
        fit.check_wrappers(name, agent.get_env(), wrappers, warnings)
    if fit.is_sb3_algorithm(agent) or fit.is_sb3_policy(agent):
        agent = fit.fitted(name, agent, spaces)

    if stack and workers.has_workers(stack.core) and not fit.is_stock(agent):
        warnings.add(workers.stand_in_warning(name))
    layers = stack.layers if stack else []
    agent, lender = settle_normalisation(name, agent, own_normaliser, layers, warnings)

    bare_batch_gives_the_same = deterministic and not wrappers and fit.is_stock(agent)
    if bare_batch_gives_the_same:
        per_device = stack is not None and stack.per_device
        return BarePlayer(agent, per_device, warnings)
    return EnvPlayer(name, agent, stack, lender, deterministic, batched, warnings)


def pair(
    name: str,
    agent: UsersAgent,
    stack: Stack | None,
    scenario: Scenario,
    spaces: Spaces,
    deterministic: bool,
    batched: bool,
) -> Player:
    """A player that gives the agent's true score in an env.

    Args:
        name: The agent's name, for messages.
        agent: The agent.
        stack: The user's env, or ``None`` if they gave only an id.
        scenario: That env's scenario.
        spaces: Its spaces, outside all its wrappers.
        deterministic: Whether SB3 models give their mean action.
        batched: Whether the user has said that their agents take many observations at once.

    Raises:
        ValueError: If the agent is known not to suit the env.
    """
    agent = _model_behind(agent)
    if isinstance(agent, Agent):
        player = _pair_our_agent(name, agent, stack, scenario)
        # A trained network of ours gives only its mean. Nobody would expect a rule to sample.
        if not deterministic and agent.check_fits is not None:
            player.warnings.add(f"deterministic=False has no effect on {name}")
        return player
    batched = batched or isinstance(agent, TorchAgent) or fit.is_sbx_model(agent)
    return _pair_users_agent(name, agent, stack, spaces, deterministic, batched)


def as_player(given: Player | Agent) -> Player:
    """One of our own agents that was made for the very scenario needs no pairing."""
    return BarePlayer(given) if isinstance(given, Agent) else given
