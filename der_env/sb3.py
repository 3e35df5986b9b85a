"""The native vector env as a Stable-Baselines3 ``VecEnv``. Needs the ``train`` extra."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from der_env.arrays import Array, Floats32, Ints
from der_env.episodes import ceilings
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.vector import DERFleetVectorEnv

__all__ = ["DERFleetVecEnv"]


def _infos(info: dict[str, Any], envs: Ints | slice = slice(None)) -> list[dict[str, Any]]:
    """Gymnasium has one info of arrays. SB3 wants an info for each of ``envs``."""
    columns = (
        info["dispatch_kw"][envs],
        info["available_kw"][envs].tolist(),
        info["survival_hours"][envs].tolist(),
    )
    infos = [
        {
            "dispatch_kw": dispatch_kw,
            "available_kw": available_kw,
            "survival_hours": survival_hours,
            "TimeLimit.truncated": False,
        }
        for dispatch_kw, available_kw, survival_hours in zip(*columns, strict=True)
    ]
    for key in ("unserved_kwh", "regret", "energy_at_risk_kwh"):
        if key in info:
            for each, value in zip(infos, info[key][envs].tolist(), strict=True):
                each[key] = value
    return infos


class DERFleetVecEnv(VecEnv):
    """The fast vector env, with the interface that Stable-Baselines3 needs.

    Its methods are those of SB3's ``VecEnv``. The last info of an episode has ``episode``, with its
    return and length, as it would under a ``Monitor``.

    Args:
        env_id: The env's id.
        num_envs: The number of envs.
        seed: The first env's seed at the first reset. The others count up from it.
        **kwargs: The other arguments of ``gym.make_vec``.

    Raises:
        TypeError: If an argument's name is unknown.
        ValueError: If a value is invalid, or an argument would have no effect.
    """

    def __init__(
        self, env_id: str = "DERFleet-v0", num_envs: int = 1, seed: int | None = None, **kwargs: Any
    ) -> None:
        self._env = cast(
            DERFleetVectorEnv,
            gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **kwargs),
        )
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, int)
        super().__init__(
            num_envs, self._env.single_observation_space, self._env.single_action_space
        )
        self.metadata = {**self.metadata, "render_fps": self._env.metadata["render_fps"]}
        if seed is not None:
            self.seed(seed)

    @property
    def scenario(self) -> Scenario:
        """The env's constants, and the distributions of its coming episodes."""
        return self._env.scenario

    @property
    def _batch(self) -> Batch:
        return self._env._batch

    def reset(self) -> Floats32:
        """Draw a new episode in every env, with any seeds and options that were set for it."""
        episodes_played = self._batch.played.copy()
        obs, info = self._env.reset(seed=self._seeds)
        for env, options in enumerate(self._options):  # each env may have its own, from set_options
            if options:
                # Its episode takes the place of the one just drawn, and doesn't come after it.
                self._batch.played[env] = episodes_played[env]
                only_this = {"reset_mask": np.arange(self.num_envs) == env}
                obs, info = self._env.reset(seed=self._seeds, options={**options, **only_this})
        self.reset_infos = _infos(info)
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths[:] = 0.0, 0
        return obs

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        obs, reward, terminated, truncated, info = self._env.step(self._actions)
        self._returns += reward
        self._lengths += 1
        done, infos = terminated | truncated, _infos(info)
        if "final_info" in info:
            # Those envs are reset already. SB3 keeps the new episode's info in reset_infos.
            ended = np.flatnonzero(done)
            for env, last in zip(ended.tolist(), _infos(info["final_info"], ended), strict=True):
                last["terminal_observation"] = info["final_obs"][env]
                last["TimeLimit.truncated"] = not terminated[env]
                last["episode"] = {"r": float(self._returns[env]), "l": int(self._lengths[env])}
                self.reset_infos[env] = infos[env]
                infos[env] = last
            self._returns[ended], self._lengths[ended] = 0.0, 0
        return obs, reward.astype(np.float32), done, infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[Array | None]:
        return self._env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """As in SB3, except that the mode ``"ansi"`` gives every env's text."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self._env.render())
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """An attribute of the single env, such as ``fleet``, for each of ``indices``."""
        values = self._env.get_attr(attr_name)
        return [values[env] for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute. Setting one of the env's arguments changes the coming episodes.

        Raises:
            ValueError: If ``indices`` names only some of the envs.
        """
        self._check_all(indices)
        self._env.set_attr(attr_name, value)

    def _check_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the envs are one object, so a change can only be made to them all")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method of the single env, for each of ``indices``.

        Args:
            method_name: ``ceiling_hours``, ``least_unserved_kwh``, ``render``, ``change_laws`` or
                ``set_wrapper_attr``. The last two must be called for all the envs.
            *args: The method's positional arguments.
            indices: The envs to call it for. By default, all.
            **kwargs: The method's keyword arguments.

        Returns:
            Its result for each of those envs.

        Raises:
            ValueError: For any other method, or for a change to only some of the envs.
        """
        envs = list(self._get_indices(indices))
        if method_name in ceilings.BOUNDS:
            batch = self._env._looking_ahead(method_name)
            ceilings.announce_work(batch.episodes(), len(envs))
            bound = ceilings.BOUNDS[method_name]
            return [bound(batch.episode(env, *args, **kwargs)) for env in envs]
        if method_name == "render":
            frames = self._env.render() or [None] * self.num_envs
            return [frames[env] for env in envs]
        if method_name == "change_laws":
            self._check_all(envs)
            self._env.change_laws(*args, **kwargs)
        elif method_name == "set_wrapper_attr":
            self.set_attr(*args, indices=envs)  # type: ignore[misc]
        else:
            offered = "ceiling_hours, least_unserved_kwh, render, change_laws and set_wrapper_attr"
            raise ValueError(f"env_method offers only {offered}")
        return [None] * len(envs)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """``False`` for each env, since there are no single envs inside to wrap."""
        return [False for _ in self._get_indices(indices)]
