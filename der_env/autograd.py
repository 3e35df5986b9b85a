"""One step of the env as a node in torch's graph, for ``DifferentiableEnv``.

The kernels have already taken the step, so the forward pass only hands over its results. On the way
back, the gradients by those results become gradients by the kernel's own quantities, and
``kernels.adjoint`` carries them through the step.
"""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from der_env.arrays import Array, Floats
from der_env.episodes.scenario import Scenario
from der_env.kernels import adjoint
from der_env.kernels import state as at
from der_env.model.tasks import UNSERVED_KWH

_Value = TypeVar("_Value")


class StepResults(NamedTuple, Generic[_Value]):
    """A step's differentiable results: as arrays, as tensors, or the gradient by each of them."""

    time_to_go: _Value
    unserved_kwh: _Value
    energy_kwh: _Value
    obs: _Value
    dispatch_kw: _Value
    reward: _Value
    margin: _Value


@dataclass(frozen=True)
class TakenStep:
    """What the derivative needs to know of a step that the kernels have taken."""

    scenario: Scenario
    step: adjoint.Step
    time_to_go_after: Floats


def _grad_by_time_to_go(taken: TakenStep, grads: StepResults[Array | None]) -> Floats:
    """The gradient by the times-to-go at the step's end, through each result that they decide."""
    scenario, hours = taken.scenario, taken.time_to_go_after
    power = taken.step.devices[:, at.POWER]
    grad_hours = _copy_or_zeros(grads.time_to_go, hours.shape)
    if grads.energy_kwh is not None:
        grad_hours += grads.energy_kwh * power
    if grads.obs is not None:
        scale_hours = scenario.time_scale_hours
        is_unclipped = hours <= scale_hours
        grad_hours += grads.obs[:, : scenario.n_devices] * is_unclipped / scale_hours
    if grads.margin is not None:
        rating_share = power / power.sum(axis=1, keepdims=True)
        is_short_of_energy = hours < scenario.step_hours  # so it can't hold its full rating
        grad_hours += (
            grads.margin[:, None] / scenario.step_hours * rating_share * is_short_of_energy
        )
    if "departure_hours" in scenario.task.needs:
        grad_hours *= hours > 0  # a device that has left is empty, whatever it held before
    return grad_hours


def _kernel_gradients(taken: TakenStep, grads: StepResults[Array | None]) -> adjoint.Gradients:
    """Turn the gradients by a step's results into those by the quantities of the kernel."""
    per_device = taken.time_to_go_after.shape
    per_env = per_device[:1]
    grad_short_kwh = _copy_or_zeros(grads.unserved_kwh, per_env)
    grad_reward = _copy_or_zeros(grads.reward, per_env)
    if taken.scenario.task.measure == UNSERVED_KWH:  # the reward is minus the shortfall
        grad_short_kwh -= grad_reward
        grad_met_hours = np.zeros(per_env)
    else:  # the reward is the time for which the request was met
        grad_met_hours = grad_reward
    return adjoint.Gradients(
        dispatch_kw=_copy_or_zeros(grads.dispatch_kw, per_device),
        met_hours=grad_met_hours,
        short_kwh=grad_short_kwh,
        time_to_go=_grad_by_time_to_go(taken, grads),
        actions=np.zeros(per_device),
    )


def _copy_or_zeros(grad: Array | None, shape: tuple[int, ...]) -> Floats:
    """Torch passes ``None`` as the gradient by a result that the loss doesn't use."""
    return np.zeros(shape) if grad is None else grad.copy()


class _RefuseSecondDerivative(torch.autograd.Function):
    """Ties a gradient to all that it depends on, so that differentiating the gradient raises.

    Left untied, the gradient would look constant, and torch's ``jvp`` and ``hvp`` would give zeros.
    """

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *sources: Tensor | None) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *grad_outputs: Tensor) -> None:
        raise RuntimeError(
            "DifferentiableEnv's gradient can't be differentiated again, which jvp, hvp and "
            "hessian need; use backward, vjp or jacobian"
        )


class AttachStep(torch.autograd.Function):
    """Attaches a step's results to the action and to the state that they came from."""

    @staticmethod
    def forward(
        ctx: Any,
        action: Tensor,
        time_to_go: Tensor,
        unserved_kwh: Tensor,
        taken: TakenStep,
        results: StepResults[Array],
    ) -> tuple[Tensor, ...]:
        """Return ``results`` as tensors. The three tensors are passed only to enter the graph."""
        ctx.set_materialize_grads(False)
        ctx.taken = taken
        ctx.action_dtype = action.dtype
        ctx.action_device = action.device
        outputs = as_tensors(results)
        ctx.save_for_backward(outputs.time_to_go)  # for ``_RefuseSecondDerivative`` to tie to
        return tuple(outputs)

    @staticmethod
    def backward(ctx: Any, *grad_outputs: Tensor | None) -> tuple[Tensor | None, ...]:
        """Return the gradient by each argument of ``forward``, from those by its results."""
        taken: TakenStep = ctx.taken
        arrays = (None if grad is None else grad.detach().numpy() for grad in grad_outputs)
        grads = _kernel_gradients(taken, StepResults(*arrays))
        adjoint.backward(taken.step, grads)

        grad_action = torch.from_numpy(grads.actions).to(ctx.action_device, ctx.action_dtype)
        grad_time_to_go = torch.from_numpy(grads.time_to_go)
        if torch.is_grad_enabled():  # the caller may go on to differentiate these gradients
            sources = *ctx.saved_tensors, *grad_outputs
            grad_action = _RefuseSecondDerivative.apply(grad_action, *sources)
            grad_time_to_go = _RefuseSecondDerivative.apply(grad_time_to_go, *sources)
        # A step only adds to the unserved energy, so that gradient passes through as it is.
        grad_unserved_kwh = StepResults(*grad_outputs).unserved_kwh
        return grad_action, grad_time_to_go, grad_unserved_kwh, None, None


def as_tensors(results: StepResults[Array]) -> StepResults[Tensor]:
    return StepResults(*(torch.from_numpy(result) for result in results))
