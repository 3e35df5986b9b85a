"""The vector env as torch tensors, with gradients through the fleet. Needs the ``train`` extra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from der_env.episodes.arguments import preset_of
from der_env.episodes.scenario import Scenario
from der_env.episodes.view import Holder, batch_of
from der_env.kernels import adjoint
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Array, Floats, Floats32
from der_env.model import checks
from der_env.model.extras import require
from der_env.model.tasks import SURVIVAL_HOURS, UNSERVED_KWH
from der_env.vector import DERFleetVectorEnv

require("DifferentiableEnv", "train", "torch")

import torch  # noqa: E402

__all__ = ["DifferentiableEnv"]

MAX_DEVICE_STEPS = 50_000_000
Tensor = torch.Tensor


@dataclass(frozen=True)
class _Taken:
    """A step that the kernels have taken: its results, and what its derivative needs."""

    scenario: Scenario
    devices: Floats  # as the episodes began
    facts: Floats
    actions: Floats32
    before: Floats
    after: Floats
    dispatch: Floats


class _Final(torch.autograd.Function):
    """Ties a gradient to all that it depends on, so that differentiating it raises.

    Left untied, it would look constant, and torch's ``jvp`` and ``hvp`` would give zeros.
    """

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *sources: Tensor | None) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *given: Tensor) -> None:
        raise RuntimeError(
            "DifferentiableEnv's gradient can't be differentiated again, which jvp, hvp and "
            "hessian need; use backward, vjp or jacobian"
        )


class _Step(torch.autograd.Function):
    """Attaches a step's results to the action and to the state that they came from."""

    @staticmethod
    def forward(
        ctx: Any,
        action: Tensor,
        hours: Tensor,
        unserved: Tensor,
        taken: _Taken,
        results: tuple[Array, ...],
    ) -> tuple[Tensor, ...]:
        ctx.set_materialize_grads(False)
        ctx.taken, ctx.like = taken, {"dtype": action.dtype, "device": action.device}
        outputs = tuple(map(torch.from_numpy, results))
        ctx.save_for_backward(outputs[0])
        return outputs

    @staticmethod
    def backward(ctx: Any, *given: Tensor | None) -> tuple[Tensor | None, ...]:
        taken: _Taken = ctx.taken
        scenario, after, power = taken.scenario, taken.after, taken.devices[:, at.POWER]
        hours, unserved, energy, obs, dispatch, reward, margin = (
            None if grad is None else grad.detach().numpy() for grad in given
        )
        by_hours = np.zeros_like(after) if hours is None else hours.copy()
        if energy is not None:
            by_hours += energy * power
        if obs is not None:
            scale = scenario.time_scale_hours
            by_hours += obs[:, : scenario.n_devices] * (after <= scale) / scale
        if margin is not None:
            share = power / power.sum(axis=1, keepdims=True)
            by_hours += (
                margin[:, None] / scenario.step_hours * share * (after < scenario.step_hours)
            )
        if "departure_hours" in scenario.task.needs:
            by_hours *= after > 0  # what has left is gone, whatever it held
        none = np.zeros(len(after))
        by_short, by_met = (none if grad is None else grad.copy() for grad in (unserved, reward))
        if scenario.task.measure == UNSERVED_KWH:
            by_short, by_met = by_short - by_met, none
        by_dispatch = np.zeros_like(after) if dispatch is None else dispatch.copy()
        by_action = np.zeros_like(after)
        adjoint.backward(
            taken.devices,
            scenario.step_hours,
            taken.facts,
            taken.actions,
            taken.before,
            taken.dispatch,
            by_dispatch,
            by_met,
            by_short,
            by_hours,
            by_action,
        )
        found = [torch.from_numpy(by_action).to(**ctx.like), torch.from_numpy(by_hours)]
        if torch.is_grad_enabled():
            found = [_Final.apply(each, *ctx.saved_tensors, *given) for each in found]
        return *found, given[1], None, None


class DifferentiableEnv(Holder):
    """``num_envs`` episodes of any id, whose results can be differentiated by all earlier actions.

    It plays the episodes of ``gym.make_vec`` with the same id, arguments and seed, on the same
    kernels, and never resets by itself. An env that has ended keeps its flag and gives no reward.

    Gradients flow from the observation, the reward and these entries of the info:

    - ``energy_kwh``, ``dispatch_kw``: (envs, devices).
    - ``unserved_kwh``: the total so far.
    - ``margin``: the most power that can be held for the next step, less that step's request, as a
      share of the fleet's rating. An episode fails at the first negative one.

    ``request_kw`` (the next step's), ``available_kw`` and ``survival_hours`` have none.

    As on the vector env, setting an argument as an attribute changes the coming episodes.

    Args:
        env_id: The id. Other arguments are those of ``gym.make_vec``.
        num_envs: The number of envs.
        carry_on: After a shortfall, the fleet goes on giving what it can until the horizon, so that
            later margins have gradients too. Otherwise it stops there, as in the ordinary env.
    """

    _hours: Tensor  # the state that gradients pass through
    _unserved: Tensor

    def __init__(
        self,
        env_id: str = "DERFleet-v0",
        num_envs: int = 1,
        *,
        carry_on: bool = False,
        **arguments: Any,
    ) -> None:
        if arguments.get("regret") is not None:
            raise ValueError("regret has no gradient here; use it with gym.make or gym.make_vec")
        self.vector_env = DERFleetVectorEnv(
            num_envs, autoreset_mode=AutoresetMode.DISABLED, preset=preset_of(env_id), **arguments
        )
        self.num_envs, self._batch = self.vector_env.num_envs, batch_of(self.vector_env)
        self.single_observation_space = self.vector_env.single_observation_space
        self.single_action_space = self.vector_env.single_action_space
        self.observation_space, self.action_space = (
            self.vector_env.observation_space,
            self.vector_env.action_space,
        )
        if carry_on:
            self._batch.carry_on()
        self._carries_on = carry_on or self.scenario.task.physics.carries_on
        self._steps_left = 0
        self._checked_steps(self.scenario)

    @property
    def _held(self) -> DERFleetVectorEnv:
        return self.vector_env

    def detach(self) -> Tensor:
        """Cut later gradients off from the steps so far. Returns the observation, cut off too."""
        obs = self._batch.new_outputs()[0]
        self.vector_env._episodes().observe(obs)
        self._hours, self._unserved = self._hours.detach(), self._unserved.detach()
        return torch.from_numpy(obs)

    def ceiling_hours(self) -> Floats:
        return self.vector_env.ceiling_hours()

    def least_unserved_kwh(self) -> Floats:
        return self.vector_env.least_unserved_kwh()

    def close(self) -> None:
        self.vector_env.close()

    def _checked_steps(self, scenario: Scenario) -> int:
        steps = min(scenario.steps, self._batch.step_limit or scenario.steps)
        check_memory(self.num_envs, scenario.n_devices, steps)
        return steps

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """Start every env's next episode. Seeds and options are the vector env's, but no mask."""
        if "reset_mask" in (options or {}):
            raise ValueError(
                "DifferentiableEnv resets all its envs together, so it takes no reset_mask"
            )
        self._steps_left = 0
        obs, info = self.vector_env.reset(seed=seed, options=options)
        self._steps_left = self._checked_steps(self._batch.origins[0])
        self._devices = self._batch.state.devices.copy()
        self._hours, self._unserved, energy, _, dispatch, _, margin = map(
            torch.from_numpy, self._results(obs, info["dispatch_kw"], np.zeros(self.num_envs))
        )
        return torch.from_numpy(obs), self._info(energy, dispatch, margin)

    def _results(self, obs: Floats32, dispatch: Floats, reward: Floats) -> tuple[Array, ...]:
        state = self._batch.state
        power, hours = state.devices[:, at.POWER], state.devices[:, at.TIME_TO_GO].copy()
        most_kw = np.einsum("ij,ij->i", power, np.minimum(hours / state.step_hours, 1.0))
        margin = (most_kw - state.ledger[:, at.REQUEST_KW]) / state.ledger[:, at.TOTAL_KW]
        return (
            hours,
            state.ledger[:, at.UNSERVED_KWH].copy(),
            power * hours,
            obs,
            dispatch,
            reward,
            margin,
        )

    def _info(self, energy: Tensor, dispatch: Tensor, margin: Tensor) -> dict[str, Tensor]:
        entries = {
            "request_kw": at.REQUEST_KW,
            "available_kw": at.AVAILABLE_KW,
            "survival_hours": at.SURVIVAL_HOURS,
        }
        ledger = self._batch.state.ledger
        plain = {name: torch.from_numpy(ledger[:, entry].copy()) for name, entry in entries.items()}
        return {
            "energy_kwh": energy,
            "dispatch_kw": dispatch,
            "unserved_kwh": self._unserved.clone(),
            "margin": margin,
            **plain,
        }

    def step(self, action: Any) -> tuple[Tensor, Tensor, Tensor, Tensor, dict[str, Tensor]]:
        batch, ledger, dt = self._batch, self._batch.state.ledger, self.scenario.step_hours
        if not self._steps_left:
            raise ResetNeeded("the episodes have ended or not begun: call reset() before step()")
        if not isinstance(action, Tensor):
            action = torch.from_numpy(batch.as_action(action, batch.action_shape))
        values = action.detach().cpu()
        values = values.float() if values.dtype is torch.bfloat16 else values
        given = batch.as_action(values.numpy(), batch.action_shape)
        # Beyond its range an action has no effect, and so no gradient.
        actions = np.where(np.abs(values.numpy()) > 1, np.float32(2), given)
        start, running = ledger.copy(), batch.running
        obs, dispatch = batch.step(given)
        self._steps_left -= 1

        short = ledger[:, at.UNSERVED_KWH] > start[:, at.UNSERVED_KWH]
        met = (ledger[:, at.SURVIVAL_HOURS] - start[:, at.SURVIVAL_HOURS]) * short
        stopped = short & (not self._carries_on)
        facts = np.stack(
            [start[:, at.REQUEST_KW], np.where(stopped, met, dt) * running, met, short], axis=1
        )
        terminated, truncated = batch.endings()
        reward = batch.reward
        if self._carries_on and self.scenario.task.measure == SURVIVAL_HOURS:
            terminated = ledger[:, at.UNSERVED_KWH] > 0
            reward = np.where(terminated, met, dt) * running
        results = self._results(obs, dispatch, reward)
        taken = _Taken(
            self.scenario,
            self._devices,
            facts,
            actions,
            self._hours.detach().numpy(),
            results[0],
            dispatch.copy(),
        )
        self._hours, self._unserved, energy, seen, output, earned, margin = _Step.apply(
            action, self._hours, self._unserved, taken, results
        )
        flags = torch.from_numpy(terminated), torch.from_numpy(truncated)
        return seen, earned, *flags, self._info(energy, output, margin)


def check_memory(num_envs: int, n_devices: int, steps: int) -> None:
    what = "num_envs × devices × steps, all of which are kept for the gradient,"
    checks.within_limit(what, num_envs * n_devices * steps, MAX_DEVICE_STEPS)
