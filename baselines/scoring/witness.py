"""``worst_case``: the moment at which an agent is most exposed, and the request that shows it."""

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.agents.base import Agent
from baselines.agents.envs import AnyEnv
from baselines.playing.pairing import as_player
from baselines.playing.player import Player
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import GivenAgent, Setting, make_players
from baselines.scoring.risks import Risks
from baselines.scoring.tables import longest_future_note
from der_env import __version__
from der_env.episodes.arguments import scenario_for
from der_env.episodes.exposure import Moment
from der_env.episodes.regret import check_solved
from der_env.episodes.scenario import Scenario
from der_env.model.estimate import Json
from der_env.model.fleet import Fleet
from der_env.model.labels import plain, quantity
from der_env.model.requests import Requests

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WORST_CASE_VERSION = 1
REPLAY_ENV = "DERFleet-v0"  # every solved task has its physics
# An env may forgive a shortfall of up to this share of a request, as the rounding of float32.
_ROUNDING_SHARE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """What ``worst_case`` returns. Printing it gives the finding in a sentence.

    The *witness* is a constant request that begins at the agent's worst moment. The optimal policy
    meets it, and the agent must fall short by ``energy_at_risk_kwh`` or more, whatever it does.

    Attributes:
        agent: The agent's name.
        seed: The seed of the episode in which it was most exposed.
        share: The energy at risk, as a share of the fleet's starting energy.
    """

    agent: str
    seed: int
    share: float
    _scenario: Scenario
    _moment: Moment
    _outlasts_scale: bool
    _met_any_step: bool

    @property
    def energy_at_risk_kwh(self) -> float:
        """The least energy that the witness leaves unserved. No other future forces more."""
        return self._moment.risk_kwh

    @property
    def after_hours(self) -> float:
        """When the witness begins, from the start of the episode."""
        return self._moment.past_kw.size * self._scenario.step_hours

    @property
    def _witness_steps(self) -> int:
        return max(self._moment.witness_steps, 1)  # if nothing is at risk, any length will do

    @property
    def witness_hours(self) -> float:
        """How long the witness lasts."""
        return self._witness_steps * self._scenario.step_hours

    @property
    def witness_kw(self) -> float:
        """The witness's power, which is the most that the optimal fleet can hold for that long."""
        hours_run = np.minimum(self._moment.optimal_time_to_go_hours, self.witness_hours)
        return float(self.fleet.power_kw @ hours_run) / self.witness_hours

    @property
    def is_exposed(self) -> bool:
        """Whether more is at risk than rounding explains, so that the witness makes it fail."""
        return self.energy_at_risk_kwh > _ROUNDING_SHARE * self.witness_kw * self.witness_hours

    @property
    def fleet(self) -> Fleet:
        """The fleet as the episode began, with efficiency already applied to its energies."""
        return self._moment.fleet

    @functools.cached_property
    def requests(self) -> Requests:
        """The request of each step of the episode so far, and then those of the witness."""
        witness_kw = np.full(self._witness_steps, self.witness_kw)
        return Requests(np.append(self._moment.past_kw, witness_kw), self._scenario.step_hours)

    @property
    def env_args(self) -> dict[str, Any]:
        """The arguments with which ``DERFleet-v0`` replays all this.

        They are ``fleet``, ``requests``, and any that keep the agent's observations as they were.
        Reading this warns if the replay needs a larger time scale than the episode had.
        """
        arguments: dict[str, Any] = {"fleet": self.fleet, "requests": self.requests}
        for name in ("distractors", "meter_steps", "full_state", "rating_scale_kw"):
            if value := self._scenario.how_observed[name]:
                arguments[name] = value
        scale_hours = self._scenario.time_scale_hours
        default_hours = scenario_for(REPLAY_ENV, **arguments).time_scale_hours
        if math.isclose(scale_hours, default_hours):
            return arguments
        if scale_hours > default_hours:
            return arguments | {"time_scale_hours": scale_hours}
        warnings.warn(
            f"the replay is too long for the time scale of {scale_hours:g} h, so "
            f"{plain(self.agent)} sees other observations there, and may act otherwise. For a "
            "faithful replay, find the worst case in an env whose time_scale_hours is at least "
            "the longest time-to-go, "
            f"{math.ceil(self.fleet.time_to_go_hours.max())} h",
            stacklevel=2,
        )
        return arguments

    def plot(self) -> "Figure":
        """Draw both fleets at that moment, and the energy that each can deliver from then on.

        Returns:
            A Matplotlib figure. Its ``savefig`` writes it to a file.
        """
        from baselines.scoring.witness_plot import draw

        return draw(self, self._moment, self._scenario.time_scale_hours)

    def to_dict(self) -> Json:
        """The finding, as ``der-bench worst-case --json`` prints it.

        Returns:
            A dict that JSON can hold.
        """
        longest_future_hours = self._scenario.time_scale_hours if self._outlasts_scale else None
        return {
            "format_version": WORST_CASE_VERSION,
            "package_version": __version__,
            "env": self._scenario.env_id,
            "agent": self.agent,
            "seed": self.seed,
            "is_exposed": self.is_exposed,
            "energy_at_risk_kwh": self.energy_at_risk_kwh,
            "share": self.share,
            "after_hours": self.after_hours,
            "witness_kw": self.witness_kw if self.is_exposed else None,
            "witness_hours": self.witness_hours if self.is_exposed else None,
            "longest_future_hours": longest_future_hours,
        }

    def __repr__(self) -> str:
        if self._outlasts_scale and self._met_any_step:
            return f"{self._finding()} {longest_future_note(self._scenario.time_scale_hours)}"
        return self._finding()

    def _finding(self) -> str:
        name = plain(self.agent)
        if not self._met_any_step:
            return (
                "The fleet falls short in the first step of every episode, whatever the agent "
                "does, so there is no state to judge. If a supply meets some of the demand, give "
                "it as --firm (firm=)."
            )
        if not self.is_exposed:
            return (
                f"In these episodes, no request could ever leave {name} short of what the optimal "
                "policy meets, beyond rounding."
            )
        episode = f"the episode with seed {self.seed}"
        if self._moment.start is not None:
            episode += f", which begins at {self._moment.start:%Y-%m-%d %H:%M}"
        return (
            f"{name} is most exposed in {episode}, where {100 * self.share:.3g}% of the fleet's "
            f"energy is at risk. After hour {self.after_hours:,.6g}, a request of "
            f"{quantity(self.witness_kw, 'W')} for {self.witness_hours:,.6g} h leaves it at least "
            f"{quantity(self.energy_at_risk_kwh, 'Wh')} short; the optimal policy meets it."
        )


def find_worst_case(episodes: Episodes, name: str, agent: Player | Agent) -> WorstCase:
    """Play the episodes, and return the moment with the largest share of its energy at risk."""
    check_solved(episodes.scenario, "a worst case")
    player = as_player(agent)
    count = episodes.count_to_play(player.repeatable)
    player.announce_work(episodes, count)
    risks = Risks(count)
    episodes.returns(player, name, risks.follow)
    assert risks.worst_moment is not None
    seed = int(episodes.seed) + risks.worst_episode
    share = float(risks.shares[risks.worst_episode])
    return WorstCase(
        name,
        seed,
        share,
        episodes.scenario,
        risks.worst_moment,
        risks.outlasts_scale,
        risks.met_any_step,
    )


def worst_case(
    agent: GivenAgent,
    env: "str | AnyEnv" = "DERFleet-v0",
    *,
    episodes: int | str = 1000,
    seed: int = 0,
    batch_size: int | None = None,
    progress: bool = False,
    trust_pickle: bool = False,
    deterministic: bool = True,
    batched: bool = False,
    **env_args: Any,
) -> WorstCase:
    """Find the episode and the moment at which an agent is most exposed to an unlucky future.

    That is where the largest share of the fleet's starting energy is at risk. It is exact for the
    states that the agent reaches in these episodes, and says nothing of other states.

    Args:
        agent: One agent, of any kind that ``evaluate`` takes.
        env: An id, or an env that is already made, as for ``evaluate``.
        episodes: How many episodes to play, or ``"all"`` for each window of a series once.
        seed: The seed of the first episode.
        batch_size: How many episodes are played at once, as for ``evaluate``.
        progress: Whether to show a progress bar on standard error, if that is a terminal.
        trust_pickle: Allows an SB3 ``.zip`` as the agent. Loading one runs any code that it holds.
        deterministic: With ``False``, an SB3 model samples its actions.
        batched: Says that the agent takes many observations at once, as for ``evaluate``.
        **env_args: With an id, the env's arguments, as ``gym.make`` takes them.

    Returns:
        The moment, and the request that makes the agent fail from there. Print it for a sentence.

    Raises:
        ValueError: As for ``evaluate``, or if the env's devices leave or charge.
        TypeError: As for ``evaluate``, or if it is given several agents.
    """
    if isinstance(agent, list | tuple | Mapping):
        raise TypeError(f"worst_case takes one agent, and not a {type(agent).__name__} of them")
    setting = Setting.of(env, **env_args)
    played = Episodes(setting.scenario, episodes, seed, batch_size, progress, setting.step_limit)
    ((name, player),) = make_players([agent], setting, trust_pickle, deterministic, batched).items()
    return find_worst_case(played, name, player)
