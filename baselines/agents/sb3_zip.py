"""The policy inside a Stable-Baselines3 ``.zip``. This unpickles, so it runs only on request."""

from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file

from der_env.episodes.scenario import Scenario


def load_policy(path: Path, scenario: Scenario) -> Any:
    """Only the policy is built, so the algorithm that trained it doesn't matter."""
    spaces = scenario.spaces()
    try:
        data: Any
        data, params, _ = load_from_zip_file(path, device="cpu")
        kind, weights = data["policy_class"], params["policy"]
        trained_on = data["observation_space"].shape, data["action_space"].shape
    except Exception as error:  # unpickling can raise anything
        raise ValueError(f"{path} can't be read as an SB3 model: {error!r}") from None
    misfit = (
        f"{path} doesn't fit this env: it was trained on observations and actions of shapes "
        f"{trained_on}, not {(spaces[0].shape, spaces[1].shape)}"
    )
    if trained_on != (spaces[0].shape, spaces[1].shape) and not getattr(kind, "any_size", False):
        raise ValueError(misfit)
    settings = data["policy_kwargs"] | ({"use_sde": True} if data.get("use_sde") else {})
    policy = kind(*spaces, lambda _: 0.0, **settings)
    try:
        policy.load_state_dict(weights)
    except RuntimeError:
        raise ValueError(misfit) from None
    return policy
