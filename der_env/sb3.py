"""The native vector env as a Stable-Baselines3 ``VecEnv``. Needs the ``train`` extra."""

from collections.abc import Sequence
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from der_env.episodes import ceilings
from der_env.episodes.batch import Batch
from der_env.episodes.scenario import Scenario
from der_env.kernels.machine.arrays import Array, Floats32
from der_env.vector import DERFleetVectorEnv

__all__ = ["DERFleetVecEnv"]


def _rows(info: dict[str, Any], envs: Any = slice(None)) -> list[dict[str, Any]]:
    """One info for each of ``envs``, as SB3 wants them."""
    rows = [
        {"dispatch_kw": d, "available_kw": a, "survival_hours": s, "TimeLimit.truncated": False}
        for d, a, s in zip(
            info["dispatch_kw"][envs],
            info["available_kw"][envs].tolist(),
            info["survival_hours"][envs].tolist(),
            strict=True,
        )
    ]
    for key in ("unserved_kwh", "regret"):
        if key in info:
            for row, value in zip(rows, info[key][envs].tolist(), strict=True):
                row[key] = value
    return rows


class DERFleetVecEnv(VecEnv):
    """``DERFleetVecEnv("DERFleet-v0", num_envs=256)``; other arguments go to ``gym.make_vec``.

    The last info of an episode has ``episode`` (its return and length), as under a ``Monitor``.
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
        return self._env.scenario

    @property
    def _batch(self) -> Batch:
        return self._env._batch

    def reset(self) -> Floats32:
        played = self._batch.played.copy()
        obs, info = self._env.reset(seed=self._seeds)
        for env in np.flatnonzero(list(map(bool, self._options))):  # from set_options
            self._batch.played[env] = played[env]  # in place of the episode just drawn
            options = {**self._options[env], "reset_mask": np.arange(self.num_envs) == env}
            obs, info = self._env.reset(seed=self._seeds, options=options)
        self.reset_infos = _rows(info)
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
        done, rows = terminated | truncated, _rows(info)
        if "final_info" in info:
            envs = np.flatnonzero(done)
            for env, last in zip(envs.tolist(), _rows(info["final_info"], envs), strict=True):
                last["terminal_observation"] = info["final_obs"][env]
                last["TimeLimit.truncated"] = not terminated[env]
                last["episode"] = {"r": float(self._returns[env]), "l": int(self._lengths[env])}
                self.reset_infos[env], rows[env] = rows[env], last
            self._returns[envs], self._lengths[envs] = 0.0, 0
        return obs, reward.astype(np.float32), done, rows

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[Array | None]:
        return self._env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        """In ``ansi`` mode, every env's text, which SB3's own method would drop."""
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n".join(self._env.render())
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = self._env.get_attr(attr_name)
        return [values[env] for env in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._check_all(indices)
        self._env.set_attr(attr_name, value)

    def _check_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the envs are one object, so a change can only be made to them all")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        envs = list(self._get_indices(indices))
        if method_name in ceilings.BOUNDS:
            batch = self._env._episodes()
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
        return [False for _ in self._get_indices(indices)]
