"""What a user's env is made of: wrappers around one of ours, perhaps inside a vector env."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from baselines.agents.names import scenario_of
from baselines.playing.layers import chain, changers, inner_chains, library_name, refusal
from baselines.playing.workers import ask_workers, has_workers
from der_env.env import DERFleetEnv
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.strays import take_laws_off
from der_env.episodes.view import batch_of


def _is_opaque(core: object) -> bool:
    """Whether it only answers for one of our envs, which it holds in a way of its own.

    skrl's wrappers are such. They are no Gymnasium wrappers, and their ``reset`` takes no seed.
    """
    return not any(kind.__module__.startswith("der_env.") for kind in type(core).__mro__)


def _step_limit(layers: list[Any], *more: int | None) -> int | None:
    timed: list[int | None] = [
        each._max_episode_steps for each in layers if isinstance(each, gym.wrappers.TimeLimit)
    ]
    if _is_opaque(layers[-1]):  # it hides any TimeLimit, but passes on the spec that has its limit
        timed.append(getattr(getattr(layers[-1], "spec", None), "max_episode_steps", None))
    return min(filter(None, [*timed, batch_of(layers[-1]).step_limit, *more]), default=None)


def _signature(scenario: Scenario) -> list[object]:
    batch = Batch(scenario, 3)
    batch.seed(batch.everyone, batch.everyone)
    batch.reset(batch.everyone, *batch.new_outputs())
    return [episode.identity() for episode in batch.episodes()]


@dataclass(frozen=True)
class Stack:
    """``outer`` is the env's own chain. Where that holds single envs, ``inner`` has each one's."""

    outer: list[Any]
    inner: list[list[Any]]
    scenario: Scenario
    step_limit: int | None

    @classmethod
    def plain(cls, scenario: Scenario, step_limit: int | None) -> "Stack":
        env: Any = DERFleetEnv(preset=scenario.preset, **scenario.given)
        return cls.of(gym.wrappers.TimeLimit(env, step_limit) if step_limit else env)

    @classmethod
    def of(cls, env: Any) -> "Stack":
        outer = chain(env.vector_env if library_name(env) == "DifferentiableEnv" else env)
        core, inner = outer[-1], inner_chains(outer[-1])
        if has_workers(core):
            scenarios, limits = ask_workers(core)
        else:
            singles = inner or [outer]
            for layers in singles:
                if laws := take_laws_off(layers[:-1], layers[-1]):
                    layers[-1].change_laws(**laws)
            scenarios = [scenario_of(layers[-1]) for layers in singles]
            if foreign := [each[-1] for each in singles if not hasattr(each[-1], "_batch")]:
                raise refusal(
                    f"it can't see through {type(foreign[0]).__name__}", "what that holds"
                )
            own = vars(core).get("max_episode_steps") if inner else None
            limits = [_step_limit(layers, own) for layers in singles]
        kinds = {tuple(map(type, changers(layers))) for layers in inner}
        episodes = list(map(_signature, scenarios)) if len(scenarios) > 1 else []
        if len(kinds) > 1 or len(set(limits)) > 1 or any(each != episodes[0] for each in episodes):
            raise refusal("the envs in this vector env differ from one another", "one of them")
        return cls(outer, inner, scenarios[0], limits[0])

    def check_can_be_played(self) -> None:
        """A user's agent must play through every layer, from episodes with chosen seeds."""
        if has_workers(self.outer[-1]):
            return
        for core in (layers[-1] for layers in self.inner or [self.outer]):
            if _is_opaque(core):
                raise refusal(
                    f"it can't choose the episodes that {type(core).__name__} plays",
                    "the env that you wrapped in it, and an agent that takes and returns NumPy "
                    "arrays",
                )

    @property
    def layers(self) -> list[Any]:
        return [*self.outer, *(layer for layers in self.inner for layer in layers)]

    @property
    def changers(self) -> list[Any]:
        """From the outermost in, and only the first of a vector's envs."""
        return changers(self.outer + (self.inner[0] if self.inner else []))

    @property
    def by_device(self) -> bool:
        return hasattr(self.outer[0], "possible_agents")
