"""The vector env as torch tensors, with gradients through the fleet. Needs the ``train`` extra.

The ordinary kernels take each step, outside torch. ``autograd.AttachStep`` then enters the step's
results in torch's graph, as functions of the action and of the state before the step. That state is
two tensors: each device's time-to-go, and each env's unserved energy.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from der_env.arrays import Array, Flags, Floats, Floats32
from der_env.episodes.arguments import preset_of
from der_env.episodes.scenario import Scenario
from der_env.episodes.view import Holder, batch_of
from der_env.kernels import adjoint
from der_env.kernels import state as at
from der_env.model import checks
from der_env.model.extras import require
from der_env.model.fleet import Fleet
from der_env.model.tasks import SURVIVAL_HOURS
from der_env.vector import DERFleetVectorEnv

require("DifferentiableEnv", "train", "torch")

import torch  # noqa: E402

from der_env.autograd import AttachStep, StepResults, TakenStep, as_tensors  # noqa: E402

__all__ = ["DifferentiableEnv"]

# The most envs × devices × steps in a batch of episodes. The gradient needs about 21 bytes for
# each, so this is about a gigabyte.
MAX_DEVICE_STEPS = 50_000_000
_OUT_OF_RANGE = np.float32(2)  # stands for any action outside [-1, 1]
# The arguments that change the reward or the observation after the step that is differentiated.
_WITHOUT_GRADIENT = ("regret", "energy_at_risk", "reward_noise", "distractors", "meter_steps")
_NOTED_BEFORE_A_STEP = ("request_kw", "survival_hours", "unserved_kwh")  # fields of the ledger

Tensor = torch.Tensor


def _check_has_gradient(scenario: Scenario) -> None:
    for name in _WITHOUT_GRADIENT:
        if scenario.value_of(name):
            source = "" if name in scenario.given else f", which {scenario.env_id} has,"
            raise ValueError(
                f"{name}{source} has no gradient here, since only the plain observation and reward "
                "are differentiated; use it with gym.make or gym.make_vec"
            )


class DifferentiableEnv(Holder[tuple[Fleet, ...]]):
    """``num_envs`` episodes, whose results can be differentiated by all earlier actions.

    This class plays the episodes of ``gym.make_vec`` with the same id, arguments and seed, on the
    same kernels, but never resets by itself. An env whose episode has ended keeps its
    ``terminated`` or ``truncated`` flag, and gives no reward. Results are tensors on the CPU. Only
    first derivatives in reverse mode exist.

    Gradients flow from the observation, the reward and these entries of the info:

    - ``energy_kwh``: the energy that each device can still deliver, (envs, devices).
    - ``dispatch_kw``: each device's output in the last step, (envs, devices). It is negative for a
      device that charged.
    - ``unserved_kwh``: the episode's unserved energy so far, (envs,).
    - ``margin``: the most power that can be held for the next step, less that step's request, as a
      share of the fleet's rating, (envs,). An episode fails at its first negative margin.

    The info's other entries are (envs,), and have no gradient:

    - ``request_kw``: the next step's request.
    - ``available_kw``: the total rating of the devices that are not empty.
    - ``survival_hours``: the time so far, up to the first shortfall.

    As on the vector env, setting an argument as an attribute changes the coming episodes.

    Args:
        env_id: A registered id, such as ``"DERFleetRecharge-v0"``.
        num_envs: The number of episodes that are played side by side.
        carry_on: If true, a fleet goes on giving what it can after a shortfall, until the horizon,
            so that later margins have gradients too. The rewards and ``terminated`` are still
            those of the ordinary env, in which the fleet stops at its first shortfall. An id that
            is scored by unserved energy always carries on.
        **arguments: The env's other arguments, as for ``gym.make_vec``, except ``autoreset_mode``,
            ``regret``, ``energy_at_risk``, ``reward_noise``, ``distractors`` and ``meter_steps``.

    Attributes:
        num_envs: The number of envs.
        single_observation_space: The space of one env's observation.
        single_action_space: The space of one env's action.
        observation_space: The space of the observations of all the envs.
        action_space: The space of the actions of all the envs.
        vector_env: The ordinary vector env that takes the steps. Don't step or reset it directly.

    Raises:
        ValueError: If the id is unknown or is a rung of the ladder, if an argument has a bad value
            or is one of those exceptions, or if envs × devices × steps is more than 50 million.
        TypeError: If an argument is unknown, or ``fleet`` is of a kind that the env cannot use.
    """

    # The state that gradients pass through, from one step to the next.
    _hours: Tensor  # each device's time-to-go
    _unserved: Tensor  # each env's unserved kWh so far

    def __init__(
        self,
        env_id: str = "DERFleet-v0",
        num_envs: int = 1,
        *,
        carry_on: bool = False,
        **arguments: Any,
    ) -> None:
        self.vector_env = DERFleetVectorEnv(
            num_envs, autoreset_mode=AutoresetMode.DISABLED, preset=preset_of(env_id), **arguments
        )
        _check_has_gradient(self.scenario)
        self.num_envs = self.vector_env.num_envs
        self._batch = batch_of(self.vector_env)
        self.single_observation_space = self.vector_env.single_observation_space
        self.single_action_space = self.vector_env.single_action_space
        self.observation_space = self.vector_env.observation_space
        self.action_space = self.vector_env.action_space
        if carry_on:
            self._batch.carry_on()
        self._carries_on = carry_on or self.scenario.task.physics.carries_on
        self._steps_left = 0
        self._checked_steps(self.scenario)

    def __setstate__(self, attributes: dict[str, object]) -> None:
        vars(self).update(attributes)
        # A pickle from 0.4.0 has these rows in another order, and the batch has converted its own.
        self._devices = self._batch.state.devices.copy()

    @property
    def _held(self) -> DERFleetVectorEnv:
        return self.vector_env

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Start every env's next episode.

        Args:
            seed: With one number, env i is seeded with ``seed + i``. A sequence has a seed, or
                ``None``, for each env. An env that gets no seed plays the next episode of the seed
                that it already has.
            options: The vector env's options ``fleet``, ``requests`` and ``window``, which choose
                these episodes only.

        Returns:
            The observations, as float32 of shape (envs, observation size), and the info that the
            class describes. Neither has a gradient yet.

        Raises:
            ValueError: If ``options`` has a ``reset_mask``, a seed or an option has a bad value, or
                envs × devices × steps is more than 50 million for these episodes.
        """
        if "reset_mask" in (options or {}):
            raise ValueError(
                "DifferentiableEnv resets all its envs together, so it takes no reset_mask"
            )
        self._steps_left = 0  # so that there is no step to take if this reset fails
        obs, info = self.vector_env.reset(seed=seed, options=options)
        self._steps_left = self._checked_steps(self._batch.origins[0])
        self._devices = self._batch.state.devices.copy()  # for gradients taken after the next reset
        no_reward = np.zeros(self.num_envs)
        results = as_tensors(self._results(obs, info["dispatch_kw"], no_reward))
        self._hours = results.time_to_go
        self._unserved = results.unserved_kwh
        return results.obs, self._info(results)

    def step(
        self, action: Tensor | ArrayLike
    ) -> tuple[Tensor, Tensor, Tensor, Tensor, dict[str, Tensor]]:
        """Take one step in every env.

        Steps can be taken until the horizon, even if every episode has ended before it.

        Args:
            action: A value in [-1, 1] for each device, of shape (envs, devices). Gradients flow
                back to a tensor that requires them. A finite value outside that range is clipped,
                and gets no gradient.

        Returns:
            The observations, rewards, ``terminated`` flags, ``truncated`` flags and info, as in
            Gymnasium. Observations are float32 of shape (envs, observation size). Rewards are
            float64 and flags are boolean, of shape (envs,). The class describes the info.

        Raises:
            gymnasium.error.ResetNeeded: Before the first reset, and after the horizon's last step.
            ValueError: If the action has the wrong shape or isn't real numbers, or if a running
                env's action holds a NaN or an infinity. The envs are then unchanged.
        """
        batch = self._batch
        if not self._steps_left:
            raise ResetNeeded("the episodes have ended or not begun: call reset() before step()")
        if not isinstance(action, Tensor):
            action = torch.from_numpy(batch.as_action(action, batch.action_shape))
        values = _as_array(action)
        played = batch.as_action(values, batch.action_shape)
        # ``as_action`` may have clipped the values, but the derivative must know which it clipped.
        marked_actions = np.where(np.abs(values) > 1, _OUT_OF_RANGE, played)

        ledger_before = {name: batch.state.ledger[name].copy() for name in _NOTED_BEFORE_A_STEP}
        was_running = batch.running
        obs, dispatch_kw = batch.step(played)
        self._steps_left -= 1

        step = self._describe_step(ledger_before, was_running, marked_actions, dispatch_kw)
        terminated, truncated = batch.endings()
        reward = batch.reward
        if self._carries_on and self.scenario.task.measure == SURVIVAL_HOURS:
            # Kernels that carry on never terminate, and reward minus the unserved energy. This
            # task's flag and reward are still those of survival.
            terminated = batch.state.ledger["unserved_kwh"] > 0
            reward = np.where(terminated, step.met_hours, step.dt) * was_running

        arrays = self._results(obs, dispatch_kw, reward)
        taken = TakenStep(self.scenario, step, time_to_go_after=arrays.time_to_go)
        results = StepResults(*AttachStep.apply(action, self._hours, self._unserved, taken, arrays))
        self._hours = results.time_to_go
        self._unserved = results.unserved_kwh
        return (
            results.obs,
            results.reward,
            torch.from_numpy(terminated),
            torch.from_numpy(truncated),
            self._info(results),
        )

    def detach(self) -> Tensor:
        """Cut later gradients off from the steps so far. The episodes go on as they are.

        Returns:
            The current observations, which are cut off too.

        Raises:
            gymnasium.error.ResetNeeded: Before the first reset.
        """
        obs, _ = self._batch.new_outputs()
        self.vector_env._started_batch().observe(obs)
        self._hours = self._hours.detach()
        self._unserved = self._unserved.detach()
        return torch.from_numpy(obs)

    def ceiling_hours(self) -> Floats:
        """The longest survival that any dispatch achieves in each env's current episode.

        Returns:
            The hours from each episode's start, as a NumPy array of shape (envs,).

        Raises:
            gymnasium.error.ResetNeeded: Before the first reset.
            ValueError: If the ceiling needs a linear program that is too large to solve.
        """
        return self.vector_env.ceiling_hours()

    def least_unserved_kwh(self) -> Floats:
        """The least unserved energy that any dispatch achieves in each env's current episode.

        Returns:
            The kWh over each whole episode, as a NumPy array of shape (envs,).

        Raises:
            gymnasium.error.ResetNeeded: Before the first reset.
            ValueError: If devices leave or charge, since the bound is then unknown.
        """
        return self.vector_env.least_unserved_kwh()

    def close(self) -> None:
        """Close the vector env, and any window that it has opened."""
        self.vector_env.close()

    def _checked_steps(self, scenario: Scenario) -> int:
        """The number of steps in an episode. Raises if their gradient needs too much memory."""
        steps = min(scenario.steps, self._batch.step_limit or scenario.steps)
        check_memory(self.num_envs, scenario.n_devices, steps)
        return steps

    def _describe_step(
        self,
        ledger_before: dict[str, Floats],
        was_running: Flags,
        actions: Floats32,
        dispatch_kw: Floats,
    ) -> adjoint.Step:
        """Work out from the change in the ledger what happened in the step that was just taken."""
        ledger = self._batch.state.ledger
        dt = self.scenario.step_hours
        fell_short = ledger["unserved_kwh"] > ledger_before["unserved_kwh"]
        survived_hours = ledger["survival_hours"] - ledger_before["survival_hours"]
        met_hours = survived_hours * fell_short
        stopped_early = fell_short & (not self._carries_on)
        return adjoint.Step(
            devices=self._devices,
            dt=dt,
            cross_charges=self.scenario.task.cross_charges,
            time_to_go=self._hours.detach().numpy(),
            actions=actions,
            request_kw=ledger_before["request_kw"],
            dispatch_kw=dispatch_kw.copy(),  # the user gets the original, and may change it
            run_hours=np.where(stopped_early, met_hours, dt) * was_running,
            fell_short=fell_short,
            met_hours=met_hours,
        )

    def _results(self, obs: Floats32, dispatch_kw: Floats, reward: Floats) -> StepResults[Array]:
        """The given results, with those that follow from the batch's present state."""
        state = self._batch.state
        power = state.devices[:, at.POWER]
        hours = state.devices[:, at.TIME_TO_GO].copy()
        caps = np.minimum(hours / state.step_hours, 1.0)
        most_kw = np.einsum("ij,ij->i", power, caps)
        margin = (most_kw - state.ledger["request_kw"]) / state.ledger["total_kw"]
        return StepResults(
            time_to_go=hours,
            unserved_kwh=state.ledger["unserved_kwh"].copy(),
            energy_kwh=power * hours,
            obs=obs,
            dispatch_kw=dispatch_kw,
            reward=reward,
            margin=margin,
        )

    def _info(self, results: StepResults[Tensor]) -> dict[str, Tensor]:
        def from_ledger(name: str) -> Tensor:
            return torch.from_numpy(self._batch.state.ledger[name].copy())

        return {
            "energy_kwh": results.energy_kwh,
            "dispatch_kw": results.dispatch_kw,
            "unserved_kwh": results.unserved_kwh.clone(),  # the original is part of the state
            "margin": results.margin,
            "request_kw": from_ledger("request_kw"),
            "available_kw": from_ledger("available_kw"),
            "survival_hours": from_ledger("survival_hours"),
        }


def _as_array(action: Tensor) -> Array:
    values = action.detach().cpu()
    if values.dtype is torch.bfloat16:  # NumPy has no such type
        values = values.float()
    return values.numpy()


def check_memory(num_envs: int, n_devices: int, steps: int) -> None:
    """Raise ``ValueError`` if the gradient of such episodes would need too much memory."""
    what = "num_envs × devices × steps, all of which are kept for the gradient,"
    checks.within_limit(what, num_envs * n_devices * steps, MAX_DEVICE_STEPS)
