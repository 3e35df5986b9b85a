"""What a user's env is made of: wrappers around one of ours, perhaps inside a vector env."""

import re
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from baselines.agents.names import scenario_of
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.episodes.strays import take_laws_off
from der_env.episodes.view import BatchView, batch_of

_LIBRARIES = ("gymnasium.", "stable_baselines3.", "minari.")
# These write files or show windows, and an agent can't tell that they are there.
RECORDERS = {"Monitor", "VecMonitor", "RecordVideo", "VecVideoRecorder", "DataCollector"}
RECORDERS |= {"HumanRendering", "RenderCollection", "Autoreset"}
_UNSEEN = RECORDERS | {"OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"}
_UNSEEN |= {"TimeLimit", "VecCheckNan", "DictInfoToList"}


def library_name(layer: Any) -> str:
    """Its class's name if Gymnasium, SB3 or Minari made it. A user's class may do anything."""
    return type(layer).__name__ if type(layer).__module__.startswith(_LIBRARIES) else ""


def is_normaliser(layer: Any) -> bool:
    """Asks the class, since an SB3 wrapper also answers for those below it."""
    return hasattr(type(layer), "normalize_obs")


def link_of(layer: Any) -> str | None:
    """The attribute that holds what a wrapper wraps."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return "env"
    return "venv" if "venv" in getattr(layer, "__dict__", ()) else None


def chain(env: Any) -> list[Any]:
    """From the outermost wrapper to what is no wrapper."""
    layers = [env]
    while link := link_of(layers[-1]):
        layers.append(getattr(layers[-1], link))
    return layers


def changers(layers: list[Any]) -> list[Any]:
    """The wrappers that may change what an agent sees or does."""
    return [layer for layer in layers if link_of(layer) and library_name(layer) not in _UNSEEN]


def _time_limit(layers: list[Any]) -> int | None:
    limits: list[int | None] = [
        layer._max_episode_steps for layer in layers if isinstance(layer, gym.wrappers.TimeLimit)
    ]
    if isinstance(layers[-1], BatchView):
        limits.append(batch_of(layers[-1]).step_limit)
    return min(filter(None, limits), default=None)


def _refuse(problem: str, instead: str) -> ValueError:
    return ValueError(f"evaluate can't score this env faithfully: {problem}. Pass {instead}")


def _ask_workers(core: Any) -> tuple[list[Scenario], list[int | None]]:
    """Only text and plain values are fetched: what can't be pickled would kill a worker."""
    call = core.env_method if hasattr(core, "env_method") else core.call
    names = [re.findall(r"<(\w+)", text) for text in call("__str__")]
    for wrappers in (each[: each.index("DERFleetEnv")] for each in names):
        hidden = [name for name in wrappers if name not in _UNSEEN or wrappers.count(name) > 1]
        if hidden:
            raise _refuse(
                f"{hidden[0]} runs in another process",
                "one env with the same wrappers, or a DummyVecEnv or SyncVectorEnv of them",
            )
    timed = {"TimeLimit" in each for each in names}
    limits = (
        list(core.get_attr("_max_episode_steps")) if timed == {True} else [None, 1][: len(timed)]
    )
    return list(core.get_attr("scenario")), limits


def _signature(scenario: Scenario) -> list[object]:
    batch = Batch(scenario, 3)
    batch.seed(batch.everyone, batch.everyone)
    batch.reset(batch.everyone, *batch.new_outputs())
    return [episode.identity() for episode in batch.episodes()]


@dataclass(frozen=True)
class Stack:
    """``outer`` is the env's own chain. A vector of single envs also has each one's ``inner``."""

    outer: list[Any]
    inner: list[list[Any]]
    scenario: Scenario
    step_limit: int | None

    @classmethod
    def of(cls, env: Any) -> "Stack":
        outer = chain(env)
        core = outer[-1]
        inner = (
            [chain(each) for each in vars(core).get("envs", ())]
            if hasattr(core, "__dict__")
            else []
        )
        remote = hasattr(core, "processes")
        if remote and "DERFleetEnv" in str(
            (getattr(core, "env_method", None) or core.call)("__str__")
        ):
            scenarios, limits = _ask_workers(core)
        else:
            singles = inner or [outer]
            for layers in singles:
                if laws := take_laws_off(layers[:-1], layers[-1]):
                    layers[-1].change_laws(**laws)
            scenarios = [scenario_of(layers[-1]) for layers in singles]
            limits = [_time_limit(layers) for layers in singles]
            if hasattr(core, "_batch"):
                limits = limits if isinstance(core, BatchView) else [batch_of(core).step_limit]
        kinds = {tuple(map(type, changers(layers))) for layers in inner}
        first = _signature(scenarios[0]) if len(scenarios) > 1 else None
        if (
            len(kinds) > 1
            or len(set(limits)) > 1
            or any(_signature(s) != first for s in scenarios[1:])
        ):
            raise _refuse("the envs in this vector env differ from one another", "one of them")
        return cls(outer, inner, scenarios[0], limits[0])

    @property
    def layers(self) -> list[Any]:
        return [*self.outer, *(layer for layers in self.inner for layer in layers)]

    @property
    def changers(self) -> list[Any]:
        """From the outermost in, and only the first of a vector's envs."""
        return changers(self.outer + (self.inner[0] if self.inner else []))
