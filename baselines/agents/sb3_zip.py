"""The policy inside a Stable-Baselines3 ``.zip``. This unpickles, so it runs only on request."""

import logging
import pickle
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from baselines.agents.base import Misfit, Predictor
from baselines.agents.envs import Spaces, check_same_layout
from baselines.agents.normalised import Normalised, saw_normalised


def _statistics_file(path: Path) -> Path | None:
    """The file of ``VecNormalize`` statistics that belongs to a zip, if there is one.

    These are the names that SB3's ``CheckpointCallback``, RL Zoo and SB3's examples use. The names
    that include the zip's own come first, since they are the surest.
    """
    stem, folder = path.stem, path.parent
    names = [f"{stem}_vecnormalize.pkl", f"{stem}_vec_normalize.pkl", f"{stem}/vecnormalize.pkl"]
    if checkpoint := re.fullmatch(r"(?P<prefix>.*)_(?P<steps>\d+_steps)", stem):
        names.append(f"{checkpoint['prefix']}_vecnormalize_{checkpoint['steps']}.pkl")
    names += ["vecnormalize.pkl", "vec_normalize.pkl"]
    for name in names:
        if (folder / name).is_file():
            return folder / name

    # RL Zoo keeps one file for a whole run, in a folder that is named after the env.
    if stem == "best_model" or re.fullmatch(r"rl_model_\d+_steps", stem):
        in_subfolders = list(folder.glob("*/vecnormalize.pkl"))
        if len(in_subfolders) == 1:
            return in_subfolders[0]
    return None


def _load_statistics(path: Path) -> VecNormalize:
    try:
        found = pickle.loads(path.read_bytes())
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} can't be read as a saved VecNormalize: {error!r}") from None
    if not isinstance(found, VecNormalize):
        raise ValueError(f"{path} holds a {type(found).__name__}, not a saved VecNormalize")
    logging.getLogger("der_env").warning(f"Using the VecNormalize statistics in {path}.")
    return found


@dataclass(frozen=True)
class _Saved:
    """What a zip holds. ``attributes`` are those of the model that was saved."""

    attributes: dict[str, Any]
    policy_class: type
    weights: dict[str, Any]
    spaces: Spaces

    @classmethod
    def read(cls, path: Path) -> "_Saved":
        try:
            attributes, parameters, _ = load_from_zip_file(path, device="cpu")
            attributes = attributes or {}
            spaces = Spaces(attributes["observation_space"], attributes["action_space"])
            weights: Any = parameters["policy"]
            return cls(attributes, attributes["policy_class"], weights, spaces)
        except Exception as error:  # unpickling can raise anything
            raise ValueError(f"{path} can't be read as an SB3 model: {error!r}") from None


def _refuse_sbx(path: Path) -> None:
    """SBX saves its models as SB3 does, but without the file of a torch policy's weights."""
    if not zipfile.is_zipfile(path):
        return  # reading it gives the error
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "data" in names and "policy.pth" not in names:
        raise ValueError(
            f"{path} has no torch policy, so it is probably a model of SBX, which is SB3 in JAX. "
            "Load it with its own algorithm, and score the model in Python, as in "
            f"evaluate(sbx.PPO.load({str(path)!r}))"
        )


def _shapes(spaces: Spaces) -> tuple[tuple[int, ...] | None, ...]:
    return spaces.observation.shape, spaces.action.shape


def _misfit_message(path: Path, saved: _Saved, spaces: Spaces) -> str:
    return (
        f"{path} doesn't fit this env: it was trained on observations and actions of shapes "
        f"{_shapes(saved.spaces)}, not {_shapes(spaces)}. If wrappers changed them, pass the env "
        "with those wrappers"
    )


def _build_policy(path: Path, saved: _Saved, spaces: Spaces) -> Predictor:
    """A ``SetPolicy`` is built for the env's fleet, whatever size it was trained on."""
    check_same_layout(str(path), saved.spaces, spaces)
    same_shapes = _shapes(saved.spaces) == _shapes(spaces)
    if not same_shapes and not getattr(saved.policy_class, "any_size", False):
        raise Misfit(_misfit_message(path, saved, spaces))
    arguments: list[object] = list(saved.spaces if same_shapes else spaces)
    modules = [kind.__module__ for kind in saved.policy_class.__mro__]
    if "sb3_contrib.ars.policies" not in modules:  # ARS has no optimiser, and takes no schedule
        arguments.append(lambda progress: 0.0)  # the learning rate, which is never used
    settings = dict(saved.attributes["policy_kwargs"])
    if saved.attributes.get("use_sde"):
        settings["use_sde"] = True
    policy = saved.policy_class(*arguments, **settings)
    try:
        policy.load_state_dict(saved.weights)
    except RuntimeError:
        raise Misfit(_misfit_message(path, saved, spaces)) from None
    return policy


def load_policy(
    path: Path, spaces: Spaces, *, env_has_normaliser: bool, with_statistics: bool
) -> Predictor:
    """The zip's policy. Nothing else is built, so the algorithm that trained it doesn't matter.

    Args:
        path: The zip.
        spaces: The spaces of the env that the policy is to play in.
        env_has_normaliser: Whether that env has a ``VecNormalize``. The statistics are then used in
            that layer, where the observations may have another shape than outside.
        with_statistics: Whether to apply the statistics that were saved beside the zip.
    """
    _refuse_sbx(path)
    saved = _Saved.read(path)
    policy = _build_policy(path, saved, spaces)
    was_normalised = saw_normalised(SimpleNamespace(**saved.attributes))  # None if not known
    if not with_statistics or was_normalised is False:
        return policy

    statistics_file = _statistics_file(path)
    if statistics_file is None:
        if was_normalised:
            raise ValueError(
                f"{path} was trained behind VecNormalize, and its statistics are missing; save "
                f"them beside it, with env.save({str(path.with_name('vecnormalize.pkl'))!r})"
            )
        return policy
    normaliser = _load_statistics(statistics_file)
    shape = normaliser.observation_space.shape
    if not env_has_normaliser and shape != spaces.observation.shape:
        problem = f"{statistics_file} is for observations of shape {shape}"
        raise Misfit(f"{problem}; {_misfit_message(path, saved, spaces)}")
    return Normalised(policy, normaliser)
