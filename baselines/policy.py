"""A Stable-Baselines3 (SB3) policy for a set of devices. Needs the ``train`` extra.

The env's observation is flat: some blocks with a value for each device, such as time-to-go and
rating, and then a few fleet-wide values, such as the request. The policy regroups it into a row for
each device, and puts every row through the same small network. The rating-weighted mean of the
results summarises the fleet. A device's action comes from its own result and that summary. The
critic has a second network of the same kind. Any distractors are inputs of every device too.

Saved zips and weights name this module, its classes and their attributes, so none of those can be
renamed. ``baselines.agents.networks`` runs the same actor in NumPy, and must change with it.
"""

from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from baselines.agents.base import Misfit
from baselines.agents.envs import Spaces, check_same_layout, noted_layout
from der_env.model import checks
from der_env.model.layout import Layout
from der_env.model.tasks import TASKS

_RATING_BLOCK = 1  # in every task, the ratings are the observation's second block
_RATING_COLUMN = slice(_RATING_BLOCK, _RATING_BLOCK + 1)  # of a device's row
_MIN_TOTAL_RATING = 1e-12  # avoids dividing by zero
_VALUE_WIDTH = 64  # of the critic's layers that follow the mean over the fleet
_ACTION_GAIN = 0.01  # the last layer starts small, so all devices start with about the same action
# The env's own observations are in [0, 1]. One below this is taken as a sign of normalisation.
_LOWEST_PLAUSIBLE_OBSERVATION = -0.5

_RESCALING_ADVICE = (
    "Use it on the env's own observations, which are in [0, 1] already, or use MlpPolicy"
)


def _layout(
    observation_space: spaces.Space[Any], action_space: spaces.Space[Any], appended: int
) -> Layout:
    """The layout of the env's own observation, without the values that a wrapper appended.

    A policy is given only its spaces. So the env notes the layout on its action space. In a zip
    from before 0.4.0 there is no such note, and the task is recognised by the spaces' sizes.
    """
    unreadable = ValueError(
        f"SetPolicy needs a der-fleet env's own spaces, got observations of shape "
        f"{observation_space.shape} and actions {action_space}. If a wrapper appends k fleet-wide "
        "values, give policy_kwargs={'appended': k}; for other wrappers, use MlpPolicy"
    )
    if not isinstance(observation_space, spaces.Box) or len(observation_space.shape) != 1:
        raise unreadable
    if not isinstance(action_space, spaces.Box) or len(action_space.shape) != 1:
        raise unreadable
    n_devices = action_space.shape[0]
    own_size = observation_space.shape[0] - appended

    # Sizes alone can mislead: with ten devices, ten appended values look like another block. So the
    # env notes its observation's size on its action space. Zips from 0.1.0 lack that note.
    noted_size = getattr(action_space, "der_fleet_observation_size", None)
    if noted_size is not None:
        if noted_size != own_size:
            raise unreadable
        low, high = observation_space.low[:own_size], observation_space.high[:own_size]
        if (low != 0).any() or (high != 1).any():
            raise ValueError(
                f"SetPolicy can't read observations that a wrapper rescaled. {_RESCALING_ADVICE}"
            )

    noted = noted_layout(action_space)
    candidates = [noted] if noted else [Layout(task.blocks, task.fleet_wide) for task in TASKS]
    for layout in candidates:
        if layout.size(n_devices) == own_size:
            return layout
    raise unreadable


class _Inputs(NamedTuple):
    """A batch of observations, regrouped by device.

    Attributes:
        rows: (devices × batch, values). Each row has a device's own values and then the fleet-wide
            ones. They form a flat matrix because, on three dimensions, torch would make a copy for
            each in-place ReLU.
        share: (devices, batch, 1): each device's share of its fleet's rating.
        distractors: (batch, distractors), or ``None`` if the env has none.
    """

    rows: torch.Tensor
    share: torch.Tensor
    distractors: torch.Tensor | None


def _centred(values: torch.Tensor) -> torch.Tensor:
    """From [0, 1] to [-2, 2]."""
    return 4.0 * values - 2.0


def _by_device(rows: torch.Tensor, share: torch.Tensor) -> torch.Tensor:
    """View (devices × batch, width) as (devices, batch, width), the layout of ``share``."""
    n_devices, batch_size, _ = share.shape
    return rows.view(n_devices, batch_size, -1)


class _Encoder(nn.Module):
    """One network that every device goes through, and its rating-weighted mean over the fleet."""

    def __init__(self, row_size: int, n_distractors: int, hidden: int) -> None:
        super().__init__()
        self.first = nn.Linear(row_size, hidden)
        self.second = nn.Linear(hidden, hidden)
        if n_distractors:
            # These are more inputs of the first layer. All of a fleet's devices see the same ones,
            # so their part of that layer is computed once for the fleet.
            self.distractors = nn.Linear(n_distractors, hidden, bias=False)

    def forward(self, inputs: _Inputs) -> tuple[torch.Tensor, torch.Tensor]:
        """The rows' encodings, (devices × batch, hidden), and fleets' means, (batch, hidden)."""
        first = self.first(inputs.rows)
        if inputs.distractors is not None:
            from_distractors = self.distractors(inputs.distractors)
            first = (_by_device(first, inputs.share) + from_distractors).flatten(0, 1)
        encoded = self.second(first.relu_()).relu_()
        fleet_mean = (_by_device(encoded, inputs.share) * inputs.share).sum(dim=0)
        return encoded, fleet_mean


class _SetNetwork(nn.Module):
    """The actor and the critic, with the methods of SB3's ``MlpExtractor``, which it replaces."""

    n_distractors = 0  # for a whole policy that was pickled before 0.4.0

    def __init__(self, layout: Layout, appended: int, hidden: int) -> None:
        super().__init__()
        self.blocks = len(layout.blocks)
        self.fleet_wide = len(layout.fleet_wide) + appended
        self.appended = appended
        self.n_distractors = layout.distractors
        self.latent_dim_vf = _VALUE_WIDTH
        row_size = self.blocks + self.fleet_wide

        self.actor = _Encoder(row_size - 1, layout.distractors, hidden)  # it doesn't see the rating
        self.own = nn.Linear(hidden, hidden)
        self.fleet = nn.Linear(hidden, hidden, bias=False)
        self.action = nn.Linear(hidden, 1)

        self.critic = _Encoder(row_size, layout.distractors, hidden)
        self.value = nn.Sequential(
            nn.Linear(hidden + 1, _VALUE_WIDTH),  # it also sees the mean rating
            nn.SiLU(),
            nn.Linear(_VALUE_WIDTH, _VALUE_WIDTH),
            nn.SiLU(),
        )

    def forward(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        inputs = self._regrouped(obs)
        return self._mean_actions(inputs), self._value_features(inputs)

    def forward_actor(self, obs: torch.Tensor) -> torch.Tensor:
        return self._mean_actions(self._regrouped(obs))

    def forward_critic(self, obs: torch.Tensor) -> torch.Tensor:
        return self._value_features(self._regrouped(obs))

    def _regrouped(self, obs: torch.Tensor) -> _Inputs:
        distractors = None
        if self.n_distractors:  # they end the env's own observation, before any appended values
            stop = obs.shape[1] - self.appended
            start = stop - self.n_distractors
            distractors = _centred(obs[:, start:stop])
            obs = torch.cat([obs[:, :start], obs[:, stop:]], dim=1)

        n_devices = (obs.shape[1] - self.fleet_wide) // self.blocks
        blocks = obs[:, : -self.fleet_wide].reshape(-1, self.blocks, n_devices)
        own_values = blocks.permute(2, 0, 1)  # (devices, batch, blocks)
        fleet_values = obs[:, -self.fleet_wide :].expand(n_devices, -1, -1)

        rating = own_values[:, :, _RATING_COLUMN].contiguous()
        share = rating / rating.sum(dim=0).clamp_min(_MIN_TOTAL_RATING)

        rows = torch.cat([own_values, fleet_values], dim=2).flatten(0, 1)
        return _Inputs(_centred(rows), share, distractors)

    def _mean_actions(self, inputs: _Inputs) -> torch.Tensor:
        """The mean of each device's action, of shape (batch, devices)."""
        # A device is the same as two of half its size, so its action shouldn't depend on its own
        # rating. The rating is only its weight in the fleet's mean.
        rows, share = inputs.rows, inputs.share
        without_rating = torch.cat([rows[:, :_RATING_BLOCK], rows[:, _RATING_BLOCK + 1 :]], dim=1)
        encoded, fleet_mean = self.actor(inputs._replace(rows=without_rating))
        mixed = (_by_device(self.own(encoded), share) + self.fleet(fleet_mean)).relu_()
        return self.action(mixed).squeeze(2).T

    def _value_features(self, inputs: _Inputs) -> torch.Tensor:
        """The critic's last hidden layer, which the policy's ``value_net`` turns into a value."""
        # The mean rating hints at how large coming requests will be for this fleet.
        mean_rating = inputs.rows[:, _RATING_COLUMN].view_as(inputs.share).mean(dim=0)
        _, fleet_mean = self.critic(inputs)
        return self.value(torch.cat([fleet_mean, mean_rating], dim=1))


class _Gaussian(DiagGaussianDistribution):
    """SB3's Gaussian, without torch's checks on the values, which ``torch.export`` can't trace."""

    def proba_distribution(self, mean_actions: torch.Tensor, log_std: torch.Tensor) -> "_Gaussian":
        std = torch.ones_like(mean_actions) * log_std.exp()
        self.distribution = torch.distributions.Normal(mean_actions, std, validate_args=False)
        return self


class SetPolicy(ActorCriticPolicy):
    """A Stable-Baselines3 (SB3) actor-critic policy that treats the fleet as a set of devices.

    One small network serves every device. It sees the device's own values, the fleet-wide values
    and a rating-weighted summary of the fleet. So reordering the devices only reorders the actions.
    No parameter depends on the number of devices, so a ``state_dict`` moves between fleets of any
    size. Actions are Gaussian, with one learned standard deviation for all devices.

    Give the class to an algorithm such as ``PPO``, and its arguments in ``policy_kwargs``. It needs
    the ``train`` extra, and the env's own observations. A wrapper may append values to those, but
    may not rescale, normalise or stack them. Rewards may be normalised, with
    ``VecNormalize(env, norm_obs=False)``.

    Example:
        >>> from stable_baselines3 import PPO
        >>> from baselines import SetPolicy
        >>> from der_env.sb3 import DERFleetVecEnv
        >>> env = DERFleetVecEnv("DERFleet-v0", num_envs=256)
        >>> model = PPO(SetPolicy, env, n_steps=16, policy_kwargs={"hidden": 64})

    Args:
        *args: The observation space, the action space and the learning-rate schedule, which the
            algorithm supplies.
        hidden: The width of the layers that each device goes through.
        appended: How many values a wrapper has put after the env's observation, such as a forecast.
            Every device sees them. They are scaled as if they were in [0, 1], like the env's own.
        **kwargs: Other arguments of SB3's ``ActorCriticPolicy``, such as ``log_std_init`` and
            ``optimizer_class``. ``activation_fn`` and ``ortho_init`` have no effect.

    Attributes:
        hidden: The argument of that name.
        appended: The argument of that name.
        any_size: Always true. It tells ``make_agent`` and ``evaluate`` that these weights can play
            a fleet of another size than they were trained on.

    Raises:
        ValueError: If ``use_sde`` or ``net_arch`` is set; if ``appended`` is not a whole number of
            at least 0; if the spaces are not a der-fleet env's, with ``appended`` more values in
            the observation; or if the observation space's bounds show that a wrapper rescaled it.
    """

    any_size = True

    def __init__(self, *args: Any, hidden: int = 32, appended: int = 0, **kwargs: Any) -> None:
        for name in ("use_sde", "net_arch"):
            if kwargs.get(name):
                raise ValueError(f"SetPolicy doesn't support {name}; it takes hidden and appended")
        # These are set first, because the base class's __init__ calls _build.
        self.hidden = hidden
        self.appended = checks.whole_number("appended", appended, 0)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        layout = _layout(self.observation_space, self.action_space, self.appended)
        network = _SetNetwork(layout, self.appended, self.hidden)
        self.mlp_extractor = network  # type: ignore[assignment]
        self.action_net = nn.Identity()  # the network's output is already the mean action
        self.action_dist = _Gaussian(get_action_dim(self.action_space))
        self.value_net = nn.Linear(network.latent_dim_vf, 1)
        self.log_std = nn.Parameter(torch.full((1,), float(self.log_std_init)))
        self.init_weights(network.action, gain=_ACTION_GAIN)
        optimizer_arguments = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **optimizer_arguments)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Run the actor and the critic, as SB3 does at each step of a rollout.

        Args:
            obs: A batch of observations, of shape (batch, observation size).
            deterministic: Whether to take the mean action instead of sampling one.

        Returns:
            The actions, of shape (batch, devices) and not yet clipped to the action space; the
            critic's values, of shape (batch, 1); and the actions' log probabilities, of shape
            (batch,).

        Raises:
            ValueError: If the observations look normalised. They are not checked when
                ``deterministic`` is true, or while torch traces or compiles the policy.
        """
        # VecNormalize keeps the spaces, so only the values that come while learning can reveal it.
        is_exporting = torch.jit.is_tracing() or torch.compiler.is_compiling()
        if not deterministic and not is_exporting:
            self._refuse_normalised(obs)
        return super().forward(obs, deterministic)

    def _refuse_normalised(self, obs: torch.Tensor) -> None:
        n_devices = get_action_dim(self.action_space)
        own_obs = obs[:, : obs.shape[1] - self.appended]
        ratings = own_obs[:, _RATING_BLOCK * n_devices : (_RATING_BLOCK + 1) * n_devices]
        far_below_zero = own_obs.min() < _LOWEST_PLAUSIBLE_OBSERVATION
        some_fleet_has_no_rating = ratings.sum(dim=1).min() <= 0
        if far_below_zero or some_fleet_has_no_rating:
            raise ValueError(
                f"SetPolicy can't learn from normalised observations. {_RESCALING_ADVICE}. "
                "To normalise only rewards, use VecNormalize(env, norm_obs=False)"
            )

    def resized(
        self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any]
    ) -> "SetPolicy":
        """Copy this policy for a fleet of another size.

        Args:
            observation_space: The observation space of a single env with the other fleet.
            action_space: That env's action space.

        Returns:
            A new policy on the CPU, with a copy of these weights. This policy is unchanged.

        Raises:
            ValueError: If the spaces are not a der-fleet env's, or belong to a task whose
                observations have other blocks than this policy was trained on.
        """
        own_spaces = Spaces(self.observation_space, self.action_space)
        check_same_layout("this SetPolicy", own_spaces, Spaces(observation_space, action_space))
        arguments = self._get_constructor_parameters()
        arguments |= {"observation_space": observation_space, "action_space": action_space}
        policy = type(self)(**arguments)
        try:
            policy.load_state_dict(self.state_dict())
        except RuntimeError:
            raise Misfit("this SetPolicy was trained on a task with other observations") from None
        return policy

    def _get_constructor_parameters(self) -> dict[str, Any]:
        """What SB3 saves to rebuild the policy."""
        arguments = super()._get_constructor_parameters()
        # The base class filled in a default net_arch, which __init__ would refuse.
        return arguments | {"hidden": self.hidden, "appended": self.appended, "net_arch": None}
