"""What a user's env is made of: wrappers around one of our envs, perhaps inside a vector env."""

from dataclasses import dataclass

import gymnasium as gym

from baselines.agents.envs import is_per_device, scenario_of
from baselines.playing.layers import Layer, chain, changers, inner_chains, library_name, refusal
from baselines.playing.workers import ask_workers, has_workers
from der_env.env import DERFleetEnv
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.strays import take_stray_arguments
from der_env.episodes.view import batch_of
from der_env.vector import DERFleetVectorEnv

_EPISODES_COMPARED = 3  # to tell whether two envs draw the same episodes


def _is_opaque(core: Layer) -> bool:
    """Whether a core hides one of our envs inside it, and only passes on that env's attributes.

    skrl's wrappers do. They are no Gymnasium wrappers, and their ``reset`` takes no seed.
    """
    return not any(kind.__module__.startswith("der_env.") for kind in type(core).__mro__)


def _step_limit(layers: list[Layer], outer_limit: int | None) -> int | None:
    """The lowest limit on an episode's steps that anything sets."""
    core = layers[-1]
    limits = [outer_limit, batch_of(core).step_limit]
    for layer in layers:
        if isinstance(layer, gym.wrappers.TimeLimit):
            limits.append(layer._max_episode_steps)
    if _is_opaque(core):  # it hides any TimeLimit, but passes on the spec that has its limit
        limits.append(getattr(getattr(core, "spec", None), "max_episode_steps", None))
    return min((limit for limit in limits if limit), default=None)


def _inspect(
    chains: list[list[Layer]], outer_limit: int | None
) -> list[tuple[Scenario, int | None]]:
    """The scenario and the step limit of each env in this process."""
    found = []
    for layers in chains:
        *wrappers, core = layers
        if arguments := take_stray_arguments(wrappers, core):  # as the env's next reset would
            core.change_laws(**arguments)
        scenario = scenario_of(core)
        if not hasattr(core, "_batch"):
            raise refusal(f"it can't see through {type(core).__name__}", "what that holds")
        found.append((scenario, _step_limit(layers, outer_limit)))
    return found


def _first_episodes(scenario: Scenario) -> list[object]:
    batch = Batch(scenario, _EPISODES_COMPARED)
    batch.seed(batch.everyone, batch.everyone)
    batch.reset(batch.everyone, *batch.new_outputs())
    return [episode.identity() for episode in batch.episodes()]


def _check_alike(envs: list[tuple[Scenario, int | None]], chains: list[list[Layer]]) -> None:
    """One score needs one task, so a vector's envs must agree in wrappers, limits and episodes."""
    if len(envs) == 1:
        return
    wrapper_classes = {tuple(map(type, changers(layers))) for layers in chains}
    first, *others = [(_first_episodes(scenario), limit) for scenario, limit in envs]
    if len(wrapper_classes) > 1 or any(other != first for other in others):
        raise refusal("the envs in this vector env differ from one another", "one of them")


@dataclass(frozen=True)
class Stack:
    """A user's env, taken apart.

    Attributes:
        outer: The env's own layers, from the outermost wrapper to the core.
        inner: If the core holds single envs in this process, the layers of each.
        scenario: The constants of its episodes.
        step_limit: The step at which it cuts an episode short, if any.
    """

    outer: list[Layer]
    inner: list[list[Layer]]
    scenario: Scenario
    step_limit: int | None

    @classmethod
    def plain(cls, scenario: Scenario, step_limit: int | None) -> "Stack":
        """A new single env, for a user who gave only an id."""
        env = DERFleetEnv({"preset": scenario.preset, **scenario.given})
        return cls.of(gym.wrappers.TimeLimit(env, step_limit) if step_limit else env)

    @classmethod
    def plain_vector(cls, scenario: Scenario, step_limit: int | None, n_envs: int) -> "Stack":
        """A new vector env, for a user who gave only an id, and an agent that takes batches."""
        arguments = {"preset": scenario.preset, **scenario.given}
        return cls.of(DERFleetVectorEnv(n_envs, max_episode_steps=step_limit, **arguments))

    @classmethod
    def of(cls, env: Layer) -> "Stack":
        if library_name(env) == "DifferentiableEnv":
            env = env.vector_env
        outer = chain(env)
        core = outer[-1]
        inner = inner_chains(core)
        if has_workers(core):
            envs = ask_workers(core)
        elif inner:  # our PettingZoo env has a step limit of its own
            envs = _inspect(inner, vars(core).get("max_episode_steps"))
        else:
            envs = _inspect([outer], None)
        _check_alike(envs, inner)
        scenario, step_limit = envs[0]
        return cls(outer, inner, scenario, step_limit)

    @property
    def core(self) -> Layer:
        """The innermost of the ``outer`` layers: one of our envs, or a vector of them."""
        return self.outer[-1]

    @property
    def layers(self) -> list[Layer]:
        """Every layer of every env."""
        return [*self.outer, *(layer for layers in self.inner for layer in layers)]

    @property
    def changers(self) -> list[Layer]:
        """The layers that an agent may notice, outermost first. Of a vector, one env counts."""
        first_env = self.inner[0] if self.inner else []
        return changers(self.outer + first_env)

    @property
    def our_envs(self) -> list[Layer]:
        """Our own envs inside it. There are none if they run in other processes."""
        if has_workers(self.core):
            return []
        return [layers[-1] for layers in self.inner] if self.inner else [self.core]

    @property
    def per_device(self) -> bool:
        """Whether each device is an agent."""
        return is_per_device(self.outer[0])

    def check_can_be_played(self) -> None:
        """A user's agent must play through every layer, in episodes whose seeds can be chosen."""
        for core in self.our_envs:
            if _is_opaque(core):
                raise refusal(
                    f"it can't choose the episodes that {type(core).__name__} plays",
                    "the env that you wrapped in it, and an agent that takes and returns NumPy "
                    "arrays",
                )
