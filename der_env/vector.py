"""The native Gymnasium vector environment."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Unpack

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from der_env.arrays import Array, Flags, Floats, Floats32, Ints
from der_env.env import SEED_MASK
from der_env.episodes import ceilings
from der_env.episodes.arguments import make_scenario
from der_env.episodes.batch import Batch
from der_env.episodes.episode import Episode
from der_env.episodes.view import BatchView
from der_env.model import checks
from der_env.model.arguments import ARGUMENTS, ConstructorArguments
from der_env.model.fleet import Fleet
from der_env.render.renderer import RENDER_FPS, RENDER_MODES, Renderer

# These attributes already have an entry for each env.
_PER_ENV = ("energy_kwh", "elapsed_hours", "fleet", "window", "start_time")


def _autoreset_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.value, mode.name, mode.name.lower()):
            return mode
    choices = [mode.value for mode in AutoresetMode]
    raise ValueError(f"unknown autoreset_mode {given!r}; {checks.suggestion(str(given), choices)}")


class DERFleetVectorEnv(BatchView[tuple[Fleet, ...]], VectorEnv[Floats32, Floats32, Array]):
    """``num_envs`` copies of ``DERFleetEnv``, stepped in one call. ``gym.make_vec`` makes this env.

    After ``reset(seed=s)``, env i plays the same episodes, one after another, as a single env that
    was reset with the seed ``s + i``. Each result and each entry of the info has a row for each
    env.

    Args:
        num_envs: The number of envs.
        autoreset_mode: Gymnasium's next-step, same-step or disabled mode.
        max_episode_steps: Truncates episodes as ``TimeLimit`` does.
        threads: The most threads that a large batch may use. Results don't depend on it.
        render_mode: As for the single env.
        **arguments: The single env's other arguments.

    Raises:
        TypeError: If an argument's name is unknown.
        ValueError: As for the single env, or if so many envs would take too much memory.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _renderer: Renderer | None = None  # close() may run after a failed constructor

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        threads: int = 1,
        render_mode: str | None = None,
        **arguments: Unpack[ConstructorArguments],
    ) -> None:
        self.num_envs = checks.whole_number("num_envs", num_envs)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        if max_episode_steps is not None:
            checks.whole_number("max_episode_steps", max_episode_steps)
        scenario = make_scenario(**arguments)
        self._batch = Batch(
            scenario,
            self.num_envs,
            record=render_mode is not None,
            step_limit=max_episode_steps,
            threads=checks.whole_number("threads", threads),
            regret=scenario.value_of("regret"),
            for_training=True,
        )
        self._all = np.ones(self.num_envs, bool)
        self.single_observation_space, self.single_action_space = self.scenario.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        unchosen_seeds = np.random.default_rng().integers(2**63, size=num_envs)
        self._batch.seed(self._batch.everyone, unchosen_seeds)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        """Draw a new episode in every env, or in some.

        Args:
            seed: The first env's seed, with the others counting up from it, or a seed or ``None``
                for each env.
            options: ``reset_mask``, a boolean array, chooses the envs to reset. The single env's
                options hold for all of those, and ``window`` may also have an entry for each env.

        Returns:
            Every env's observation, and the info.

        Raises:
            ValueError: If a seed or an option is invalid, or has the wrong length.
        """
        batch, options = self._batch, dict(options or {})
        mask = np.array(options.pop("reset_mask", self._all))
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        obs, dispatch = batch.new_outputs()
        if not mask.all():  # the other envs show their present observations
            self._started_batch().observe(obs)
        envs = np.flatnonzero(mask)
        with self._with_reset_options(options):
            self._seed(envs, seed)
            batch.reset(envs, obs, dispatch)
        if self.render_mode == "human":
            self.render()
        return obs, self._info(dispatch, mask)

    def _seed(self, envs: Ints, seed: int | Sequence[int | None] | None) -> None:
        if isinstance(seed, Sequence | np.ndarray):
            if len(seed) != self.num_envs:
                raise ValueError(f"seed has {len(seed)} entries for {self.num_envs} envs")
            envs = np.array([env for env in envs if seed[env] is not None], np.int64)
            seeds = [checks.whole_number("seed", seed[env], 0) & SEED_MASK for env in envs]
            self._batch.seed(envs, np.array(seeds, np.uint64))
        elif seed is not None:
            first = checks.whole_number("seed", seed, 0)
            super().reset(seed=first)
            self._batch.seed(envs, np.uint64(first & SEED_MASK) + envs.astype(np.uint64))

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Flags, Flags, dict[str, Any]]:
        """Take one step in every env.

        Args:
            actions: An array of shape (num_envs, n_devices).

        Returns:
            The observations, rewards, terminations, truncations and info, as Gymnasium's vector
            envs give them in this autoreset mode.

        Raises:
            ResetNeeded: Before the first reset, or if autoreset is disabled and an env has ended.
            ValueError: If the actions have the wrong shape, a NaN or an infinity. Nothing changes.
        """
        batch, mode = self._started_batch(), self.autoreset_mode
        ended_earlier = batch.ended.nonzero()[0]
        if ended_earlier.size and mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"env {ended_earlier[0]} has ended: "
                "call reset(options={'reset_mask': mask}) first"
            )
        obs, dispatch = batch.step(batch.as_action(actions, batch.action_shape))
        if ended_earlier.size:  # in next-step mode, these envs have ignored their actions
            batch.reset(ended_earlier, obs, dispatch)
        reward = batch.reward
        terminated, truncated = batch.endings()

        final: dict[str, Any] = {}
        if mode is AutoresetMode.SAME_STEP:
            done = terminated | truncated
            if done.any():
                final = self._final_entries(obs, dispatch, done)
                batch.reset(done.nonzero()[0], obs, dispatch)
        if self.render_mode == "human":
            self.render()
        info = self._info(dispatch, self._all) | final
        return obs, reward, terminated, truncated, info

    def _final_entries(self, obs: Floats32, dispatch: Floats, done: Flags) -> dict[str, Any]:
        """The last observation and info of the envs that are ``done``, before they are reset."""
        envs = done.nonzero()[0]
        final_obs = np.full(self.num_envs, None, object)
        final_obs[envs] = np.fromiter(obs[envs], object, envs.size)  # an array in each entry
        return {
            "final_obs": final_obs,
            "_final_obs": done,
            "final_info": self._info(dispatch.copy(), done),
            "_final_info": done.copy(),
        }

    def _info(self, dispatch: Floats, mask: Flags) -> dict[str, Any]:
        """Gymnasium wants a mask ``_key`` beside each entry, of the envs that it holds for."""
        ledger = self._batch.state.ledger
        info: dict[str, Any] = {
            "dispatch_kw": dispatch,
            "available_kw": ledger["available_kw"].copy(),
            "survival_hours": ledger["survival_hours"].copy(),
        }
        if (total := self._batch.state.task.measure.total) not in info:
            info[total] = ledger[total].copy()
        if self._batch.regret:
            info["regret"] = self._batch.regret.last.copy()
        if self._batch.risk:
            info["energy_at_risk_kwh"] = self._batch.risk.last_kwh.copy()
        return info | {f"_{key}": mask.copy() for key in info}

    @property
    def energy_kwh(self) -> Floats:
        """The energy that each device can still deliver, as (envs, devices)."""
        return self._started_batch().energy_kwh()

    def _running_fleets(self) -> tuple[Fleet, ...]:
        return tuple(map(Episode.fleet, self._started_batch().episodes()))

    @property
    def requests_kw(self) -> Floats:
        """Each episode's requests, as (envs, steps). A shorter episode is filled up with NaN."""
        each = self.get_attr("requests_kw")
        found = np.full((self.num_envs, max(map(len, each))), np.nan)
        for row, requests in zip(found, each, strict=True):
            row[: requests.size] = requests
        return found

    @property
    def window(self) -> tuple[int | None, ...]:
        """Which window of a series each env plays, if the requests are windows."""
        return tuple(map(Episode.window, self._started_batch().episodes()))

    @property
    def start_time(self) -> tuple[datetime | None, ...]:
        """When each episode's requests begin, if they say."""
        return tuple(map(Episode.start_time, self._started_batch().episodes()))

    @property
    def elapsed_hours(self) -> Floats:
        """The length of the steps taken in each env's episode."""
        return self._started_batch().steps_done.astype(float) * self.scenario.step_hours

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Read an attribute of the single env for each env, as ``SyncVectorEnv`` does.

        Args:
            name: The attribute.

        Returns:
            A value for each env.
        """
        if name == "requests_kw":  # each at its own length
            return tuple(map(Episode.requests_kw, self._looking_ahead(name).episodes()))
        if name in _PER_ENV:
            return tuple(getattr(self, name))
        if name in ("observation_space", "action_space"):
            name = f"single_{name}"
        return (getattr(self, name),) * self.num_envs

    def set_attr(self, name: str, value: object) -> None:
        """Set an attribute for all envs.

        Args:
            name: The attribute. An argument's name changes the coming episodes, as ``change_laws``
                does. A name that the env doesn't have gets a warning.
            value: One value for all envs.
        """
        if name not in dir(self):
            hint = checks.suggestion(name, ARGUMENTS)
            warnings.warn(
                f"{name!r} is no argument, so it changes no episode; {hint}", stacklevel=2
            )
        setattr(self, name, value)

    def ceiling_hours(self) -> Floats:
        """Each env's ceiling, as ``DERFleetEnv.ceiling_hours`` gives it."""
        episodes = self._looking_ahead("ceiling_hours").episodes()
        ceilings.announce_work(episodes, self.num_envs)
        return np.array(list(map(ceilings.ceiling_hours, episodes)))

    def least_unserved_kwh(self) -> Floats:
        """Each env's least unserved energy, as ``DERFleetEnv.least_unserved_kwh`` gives it."""
        episodes = self._looking_ahead("least_unserved_kwh").episodes()
        return np.array(list(map(ceilings.least_unserved_kwh, episodes)))

    def render(self) -> Any:
        """A tuple with a frame for each env. In the mode ``"human"``, a window shows the first."""
        assert self._renderer is not None
        if self.render_mode in (None, "human"):
            return self._renderer.render(self._snapshot, 0)
        return tuple(self._renderer.render(self._snapshot, env) for env in range(self.num_envs))

    def close_extras(self, **kwargs: object) -> None:
        """Close any window. ``close`` calls this."""
        if self._renderer is not None:
            self._renderer.close()
