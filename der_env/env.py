"""The Gymnasium environment."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from der_env.episodes import ceilings
from der_env.episodes.arguments import make_scenario, preset_of
from der_env.episodes.batch import Batch
from der_env.episodes.state import TOTALS
from der_env.episodes.strays import resetting, take_laws_off
from der_env.episodes.values import TrueValues, true_values
from der_env.episodes.view import BatchView, law
from der_env.kernels.machine import state as at
from der_env.kernels.machine.arrays import Floats, Floats32
from der_env.model.fleet import Fleet
from der_env.render.renderer import RENDER_FPS, RENDER_MODES, Renderer

SEED_MASK = 2**64 - 1


class DERFleetEnv(BatchView, gym.Env[Floats32, Floats32]):
    """A fleet of batteries must meet a sequence of power requests for as long as it can.

    ## Action
    ``(n_devices,)`` float32 in [-1, 1]: device i would like to run at ``(a[i] + 1) / 2`` of its
    rating. The env adds one shift to all these fractions so that the request is met exactly. Finite
    values outside the range are clipped. A NaN, an infinity or a wrong shape raises ``ValueError``
    and changes nothing. On ``DERFleetCrossCharge-v0`` the action is itself the fraction, and a
    negative one charges.

    ## Observation
    Flat float32 in [0, 1]: every device's time-to-go, every device's rating, then the request.
    Departures add a block of time left. Charging adds blocks of capacity and efficiency, the
    surplus and the time of day. ``scenario.decode(obs)`` names the parts.

    ## Reward
    The hours for which the step's request was met, so the return is the survival time. On
    ``DERFleetUnserved-v1``, minus the step's unserved kWh.

    ## Start and end
    ``reset`` draws the whole episode. It terminates within the first step that can't be met (never
    on ``DERFleetUnserved-v1``) and is truncated at the horizon.

    ## Info
    ``dispatch_kw`` (per device, mean over the time that the step ran), ``available_kw`` (after the
    step), ``survival_hours``, and on ``DERFleetUnserved-v1`` the running total ``unserved_kwh``.
    With the argument ``regret``, also ``regret``: what the action cost, in the reward's unit.

    ## Arguments
    The defaults depend on the id. A range is ``(low, high)``, drawn uniformly, or one number.

    - ``fleet``: a ``Fleet``, a path, or ``sampler(rng) -> Fleet``. Without it the fleet is drawn
      from ``n_devices`` and the ranges ``power_kw``, ``time_to_go_hours`` and ``efficiency``.
    - ``requests``: a sequence in kW, a ``Requests``, a path, windows from ``read_request_windows``,
      or ``sampler(rng, fleet, hours) -> kW``. Without it requests are normal, from
      ``mean_kw_per_device`` and ``sd_kw_per_device``.
    - ``step_hours``, ``request_hours`` (how long a request holds) and ``horizon_hours``.
    - With departures, the range ``departure_hours``. With charging, the range
      ``charge_efficiency`` and ``net_load``, the (mean, amplitude, noise) of the daily cycle.
    - ``time_scale_hours`` and ``stay_scale_hours``: the times that 1 stands for in the observation.
    - ``scenario``: the name of one of the suite's scenarios, which stands for its arguments.
    - ``regret``: ``"info"`` reports each action's regret, and ``"reward"`` also makes minus that
      the reward. It uses the episode's future, so it is a privileged signal.
    - ``render_mode``: ``"rgb_array"``, ``"ansi"`` or ``"human"``.

    A fleet, requests and windows may be in their ``to_dict()`` form. RLlib passes all arguments as
    one ``config`` dict, where ``env_id`` chooses the id.

    ## Choosing episodes
    ``reset(options={"fleet": ..., "requests": ...})`` and ``{"window": k}`` choose one episode.
    Setting an argument as an attribute, or ``change_laws``, changes all the coming ones.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        config: Mapping[str, Any] | None = None,
        *,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        if config is not None:
            if not isinstance(config, Mapping):
                raise TypeError(f"config must be a dict of the env's arguments, got {config!r}")
            arguments = {**config, **arguments}
            render_mode = arguments.pop("render_mode", render_mode)
            if "env_id" in arguments:
                arguments["preset"] = preset_of(arguments.pop("env_id"))
        self.metadata = dict(self.metadata)  # SyncVectorEnv writes into it
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        scenario, record = make_scenario(**arguments), render_mode is not None
        self._batch = Batch(scenario, 1, record=record, regret=scenario.value_of("regret"))
        self.observation_space, self.action_space = self.scenario.spaces()
        self._action_shape = (self.scenario.n_devices,)
        self._seeded_by: np.random.Generator | None = None
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if strays := take_laws_off(resetting(), self):
            self.change_laws(**strays)
        if not options:
            return self._begin(seed)
        with self._choosing(options):
            return self._begin(seed)

    def _begin(self, seed: int | None) -> tuple[Floats32, dict[str, Any]]:
        batch = self._batch
        if seed is not None:
            seed = int(seed) if isinstance(seed, np.integer) else seed
            super().reset(seed=seed)
            batch.seed(0, seed & SEED_MASK)
        elif self.np_random is not self._seeded_by:  # never seeded, or given a new generator
            batch.seed(0, self.np_random.integers(2**63))
        self._seeded_by = self._np_random
        self._running = False
        obs, dispatch = batch.new_outputs()
        batch.reset(batch.everyone, obs, dispatch)
        _, _, info = self._report(dispatch)
        return obs[0], info

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise ResetNeeded("the episode has ended or not begun: call reset() before step()")
        batch = self._batch
        obs, dispatch = batch.step(batch.as_action(action, self._action_shape)[None])
        reward, ended, info = self._report(dispatch)
        return obs[0], reward, ended == at.TERMINATED, ended == at.TRUNCATED, info

    def _report(self, dispatch: Floats) -> tuple[float, float, dict[str, Any]]:
        row = self._batch.state.ledger.ravel().tolist()
        self._running = not row[at.ENDED]
        info = {
            "dispatch_kw": dispatch[0],
            "available_kw": row[at.AVAILABLE_KW],
            "survival_hours": row[at.SURVIVAL_HOURS],
        }
        total = self._batch.state.task.measure.total
        info[total] = row[TOTALS[total]]
        if self._batch.regret:
            info["regret"] = float(self._batch.regret.last[0])
        if self.render_mode == "human":
            self.render()
        return row[at.REWARD], row[at.ENDED], info

    @property
    def energy_kwh(self) -> Floats:
        """The energy that each device can still deliver."""
        return self._episodes().energy_kwh()[0]

    @property
    def elapsed_hours(self) -> float:
        """The length of the steps taken in this episode."""
        return float(self._episodes().steps_done[0]) * self.scenario.step_hours

    def _fleet(self) -> Fleet:
        """The episode's fleet as it began, with efficiency already applied to its energies."""
        return self._episodes().episode(0).fleet()

    fleet = law("fleet", _fleet)

    @property
    def window(self) -> int | None:
        """Which window of a series the episode plays, if the requests are windows."""
        return self._episodes().episode(0).window()

    @property
    def start_time(self) -> datetime | None:
        """When the episode's requests begin, if they say."""
        return self._episodes().episode(0).start_time()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        # Gymnasium asks hasattr, and ``fleet`` has no value before the first reset.
        return super().set_wrapper_attr(name, value, force=force or name == "fleet")

    @property
    def requests_kw(self) -> Floats:
        """The episode's request at every step. It holds the future: for analysis, not agents."""
        return self._episodes().episode(0).requests_kw()

    def ceiling_hours(self) -> float:
        """The best survival possible in this episode, from its start.

        With departures or charging, it takes perfect foresight: no causal policy need reach it.
        """
        episode = self._episodes().episode(0)
        ceilings.announce_work([episode], 1)
        return ceilings.ceiling_hours(episode)

    def least_unserved_kwh(self) -> float:
        """The least unserved energy possible over this episode's whole horizon."""
        return ceilings.least_unserved_kwh(self._episodes().episode(0))

    def true_values(
        self, actions: Any = None, gamma: float = 1.0, futures: int = 1000, seed: int | None = None
    ) -> TrueValues:
        """``V*`` of the present state, and ``Q*`` and the advantage of each of ``actions``.

        They are of the ordinary reward, up to ``horizon_hours``, given the devices' state, the step
        and the requests so far; on ``DERFleetVaried-v0``, also the episode's hidden laws. The env
        and its random stream stay as they are.

        Args:
            actions: (k, n_devices), or ``None`` for ``V*`` alone.
            gamma: The discount for each step.
            futures: How many are drawn. A fixed trace has only one, so its values are exact.
            seed: Fixes the futures.
        """
        return true_values(self._episodes(), actions, gamma, futures, seed)

    def render(self) -> Any:
        return self._renderer.render(self._snapshot, 0)

    def close(self) -> None:
        self._renderer.close()
