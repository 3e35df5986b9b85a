"""The policy inside a Stable-Baselines3 ``.zip``. This unpickles, so it runs only on request."""

import logging
import pickle
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from baselines.agents.normalised import Normalised, saw_normalised
from baselines.agents.rules import Misfit


def _statistics_file(path: Path) -> Path | None:
    """Where SB3's ``CheckpointCallback``, RL Zoo and SB3's examples save them, the surest first."""
    stem, folder = path.stem, path.parent
    numbered = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", stem)
    own = [f"{stem}_vecnormalize.pkl", f"{stem}_vec_normalize.pkl", f"{stem}/vecnormalize.pkl"]
    own += [f"{numbered}.pkl"] * (numbered != stem)
    for name in (*own, "vecnormalize.pkl", "vec_normalize.pkl"):
        if (folder / name).is_file():
            return folder / name
    # RL Zoo keeps one file for a whole run, in a folder that is named after the env.
    of_a_zoo_run = stem == "best_model" or re.fullmatch(r"rl_model_\d+_steps", stem)
    in_zoo = list(folder.glob("*/vecnormalize.pkl")) if of_a_zoo_run else []
    return in_zoo[0] if len(in_zoo) == 1 else None


def _load_statistics(path: Path) -> VecNormalize:
    try:
        found = pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} can't be read as a saved VecNormalize: {error!r}") from None
    if not isinstance(found, VecNormalize):
        raise ValueError(f"{path} holds a {type(found).__name__}, not a saved VecNormalize")
    logging.getLogger("der_env").warning(f"Using the VecNormalize statistics in {path}.")
    return found


def _takes_a_schedule(policy_class: type) -> bool:
    """Whether a policy is built with a learning-rate schedule. Those of ARS have no optimiser."""
    return not any(kind.__module__ == "sb3_contrib.ars.policies" for kind in policy_class.__mro__)


def load_policy(path: Path, spaces: tuple[Any, Any], env_normalises: bool, alone: bool) -> Any:
    """Only the policy is built, so the algorithm that trained it doesn't matter.

    Unless it is wanted ``alone``, it comes with the statistics that were saved beside it.
    """
    try:
        data: Any
        data, params, _ = load_from_zip_file(path, device="cpu")
        kind, weights = data["policy_class"], params["policy"]
        own = data["observation_space"], data["action_space"]
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} can't be read as an SB3 model: {error!r}") from None
    shapes = [tuple(space.shape for space in pair) for pair in (own, spaces)]
    misfit = (
        f"{path} doesn't fit this env: it was trained on observations and actions of shapes "
        f"{shapes[0]}, not {shapes[1]}. If wrappers changed them, pass the env with those wrappers"
    )
    if shapes[0] != shapes[1] and not getattr(kind, "any_size", False):
        raise Misfit(misfit)
    settings = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    schedule = [lambda progress: 0.0] if _takes_a_schedule(kind) else []
    policy = kind(*(own if shapes[0] == shapes[1] else spaces), *schedule, **settings)
    try:
        policy.load_state_dict(weights)
    except RuntimeError:
        raise Misfit(misfit) from None
    if alone:
        return policy
    normalised = saw_normalised(SimpleNamespace(**data))
    statistics = None if normalised is False else _statistics_file(path)
    if statistics:
        normaliser = _load_statistics(statistics)
        if not env_normalises and (shape := normaliser.observation_space.shape) != spaces[0].shape:
            raise Misfit(f"{statistics} is for observations of shape {shape}; {misfit}")
        return Normalised(policy, normaliser)
    if normalised:
        raise ValueError(
            f"{path} was trained behind VecNormalize, and its statistics are missing; save them "
            f"beside it, with env.save({str(path.with_name('vecnormalize.pkl'))!r})"
        )
    return policy
