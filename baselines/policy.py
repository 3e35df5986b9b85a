"""A Stable-Baselines3 policy for a set of devices. Needs the ``train`` extra."""

from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from baselines.agents.rules import Misfit
from der_env.model import checks
from der_env.model.tasks import TASKS

_INSTEAD = "Use it on the env's own observations, which are in [0, 1] already, or use MlpPolicy"


def _layout(observations: Any, actions: Any, appended: int) -> tuple[int, int]:
    """The numbers of per-device blocks and of fleet-wide values."""
    flat = all(isinstance(s, spaces.Box) and len(s.shape) == 1 for s in (observations, actions))
    size = observations.shape[0] - appended if flat else 0
    # Sizes alone can mislead: ten appended values look like a block. Zips from 0.1.0 have no other.
    stated = getattr(actions, "der_fleet_observation_size", None)
    if (
        flat
        and stated == size
        and (observations.low[:size].any() or (observations.high[:size] != 1).any())
    ):
        raise ValueError(f"SetPolicy can't read observations that a wrapper rescaled. {_INSTEAD}")
    for task in TASKS if flat and stated in (None, size) else ():
        if size == task.observation_size(actions.shape[0]):
            return len(task.blocks), len(task.fleet_wide) + appended
    raise ValueError(
        f"SetPolicy needs a der-fleet env's own spaces, got observations of shape "
        f"{observations.shape} and actions {actions}. If a wrapper appends k fleet-wide values, "
        "give policy_kwargs={'appended': k}; for other wrappers, use MlpPolicy"
    )


class _Encoder(nn.Module):
    """One network that every device goes through, and its rating-weighted mean over the fleet."""

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(inputs, hidden), nn.Linear(hidden, hidden)

    def forward(
        self, devices: torch.Tensor, share: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        each = self.second(self.first(devices).relu_()).relu_()
        return each, (each.view(*share.shape[:2], -1) * share).sum(dim=0)


class _SetNetwork(nn.Module):
    """In place of SB3's ``MlpExtractor``. ``agents.networks`` runs the same actor in NumPy."""

    def __init__(self, blocks: int, fleet_wide: int, hidden: int) -> None:
        super().__init__()
        self.blocks, self.fleet_wide = blocks, fleet_wide
        self.latent_dim_vf = 64
        self.actor = _Encoder(blocks + fleet_wide - 1, hidden)
        self.own, self.fleet = nn.Linear(hidden, hidden), nn.Linear(hidden, hidden, bias=False)
        self.action = nn.Linear(hidden, 1)
        self.critic = _Encoder(blocks + fleet_wide, hidden)
        self.value = nn.Sequential(
            nn.Linear(hidden + 1, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU()
        )

    def _devices(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """(devices × batch, inputs) centred on zero, and (devices, batch, 1) shares of the rating.

        The layers get flat matrices: on three dimensions, torch copies for each in-place ReLU.
        """
        n = (obs.shape[1] - self.fleet_wide) // self.blocks
        own = obs[:, : -self.fleet_wide].reshape(-1, self.blocks, n).permute(2, 0, 1)
        wide = obs[:, -self.fleet_wide :].expand(n, -1, -1)
        rating = own[:, :, 1:2].contiguous()
        share = rating / rating.sum(dim=0).clamp_min(1e-12)
        return 4.0 * torch.cat([own, wide], dim=2).flatten(0, 1) - 2.0, share

    def _act(self, devices: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
        # A device is the same as two of half its size, so its rating only weighs it in the summary.
        each, pooled = self.actor(torch.cat([devices[:, :1], devices[:, 2:]], dim=1), share)
        mixed = (self.own(each).view(*share.shape[:2], -1) + self.fleet(pooled)).relu_()
        return self.action(mixed).squeeze(2).T

    def _judge(self, devices: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
        # The mean rating hints at how large coming requests will be for this fleet.
        mean_rating = devices[:, 1:2].view_as(share).mean(dim=0)
        return self.value(torch.cat([self.critic(devices, share)[1], mean_rating], dim=1))

    def forward(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = self._devices(obs)
        return self._act(*inputs), self._judge(*inputs)

    def forward_actor(self, obs: torch.Tensor) -> torch.Tensor:
        return self._act(*self._devices(obs))

    def forward_critic(self, obs: torch.Tensor) -> torch.Tensor:
        return self._judge(*self._devices(obs))


class _Gaussian(DiagGaussianDistribution):
    """Without torch's checks on the values, which ``torch.export`` can't trace."""

    def proba_distribution(self, mean_actions: torch.Tensor, log_std: torch.Tensor) -> "_Gaussian":
        spread = torch.ones_like(mean_actions) * log_std.exp()
        self.distribution = torch.distributions.Normal(mean_actions, spread, validate_args=False)
        return self


class SetPolicy(ActorCriticPolicy):
    """``PPO(SetPolicy, env)``: one small network shared by all devices, plus a pooled summary.

    Reordering the devices reorders the actions. No parameter depends on the number of devices, so
    a ``state_dict`` moves between fleets of any size. ``policy_kwargs={"hidden": 32}`` sets the
    width. ``{"appended": k}`` reads k values that a wrapper put after the observation, such as a
    forecast, as fleet-wide ones. Other changes to the observation, or normalising it, are refused.
    """

    any_size = True  # tells the loader of zips that these weights fit every fleet

    def __init__(self, *args: Any, hidden: int = 32, appended: int = 0, **kwargs: Any) -> None:
        for name in ("use_sde", "net_arch"):
            if kwargs.get(name):
                raise ValueError(f"SetPolicy doesn't support {name}; it takes hidden and appended")
        self.hidden, self.appended = hidden, checks.whole_number("appended", appended, 0)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        network = _SetNetwork(
            *_layout(self.observation_space, self.action_space, self.appended), self.hidden
        )
        self.mlp_extractor = network  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.action_dist = _Gaussian(get_action_dim(self.action_space))
        self.value_net = nn.Linear(network.latent_dim_vf, 1)
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.init_weights(network.action, gain=0.01)  # start from the constant action
        settings = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def forward(self, obs: torch.Tensor, deterministic: bool = False) -> Any:
        # VecNormalize keeps the spaces, so only the values that come while learning can show it.
        if not (deterministic or torch.jit.is_tracing() or torch.compiler.is_compiling()):
            n, own = get_action_dim(self.action_space), obs[:, : obs.shape[1] - self.appended]
            if own.min() < -0.5 or own[:, n : 2 * n].sum(dim=1).min() <= 0:
                raise ValueError(
                    f"SetPolicy can't learn from normalised observations. {_INSTEAD}. To normalise "
                    "only rewards, use VecNormalize(env, norm_obs=False)"
                )
        return super().forward(obs, deterministic)

    def resized(
        self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]
    ) -> "SetPolicy":
        """The same weights, for a fleet of another size."""
        new: dict[str, Any] = {"observation_space": observation_space, "action_space": action_space}
        policy = type(self)(**self._get_constructor_parameters() | new)
        try:
            policy.load_state_dict(self.state_dict())
        except RuntimeError:
            raise Misfit("this SetPolicy was trained on a task with other observations") from None
        return policy

    def _get_constructor_parameters(self) -> dict[str, Any]:
        saved = super()._get_constructor_parameters()
        return saved | {"hidden": self.hidden, "appended": self.appended, "net_arch": None}
