"""The Gymnasium environment."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Unpack

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from der_env.arrays import Floats, Floats32
from der_env.episodes import ceilings
from der_env.episodes.arguments import make_scenario, preset_of
from der_env.episodes.batch import Batch
from der_env.episodes.strays import callers_of_reset, take_stray_arguments
from der_env.episodes.values import TrueValues, true_values
from der_env.episodes.view import BatchView
from der_env.model.arguments import ConstructorArguments
from der_env.model.fleet import Fleet
from der_env.render.renderer import RENDER_FPS, RENDER_MODES, Renderer

SEED_MASK = 2**64 - 1  # Gymnasium allows any size of seed, and the kernels take its low 64 bits


class DERFleetEnv(BatchView[Fleet], gym.Env[Floats32, Floats32]):
    """A fleet of batteries must meet a sequence of power requests for as long as it can.

    ``gym.make("DERFleet-v0")`` makes this env inside Gymnasium's usual wrappers, and its
    ``unwrapped`` is an instance of this class. ``DERFleetEnv(env_id="DERFleet-v0")`` makes it
    without them.

    Action:
        ``(n_devices,)`` float32 in [-1, 1]. Device i would like to run at ``(a[i] + 1) / 2`` of its
        rating. The env adds one shift to all these fractions, so that the request is met exactly.
        On ``DERFleetCrossCharge-v0`` the action is itself the fraction, and a negative one charges.

    Observation:
        Flat float32 in [0, 1], with every device's time-to-go, every device's rating, and then the
        request. A device's time-to-go is how long it could run at its rating. Departures add a
        block of time left. Charging adds blocks of capacity and efficiency, the surplus and the
        time of day. The arguments ``full_state``, ``meter_steps`` and ``distractors`` add parts
        too. ``scenario.decode(obs)`` names the parts. Powers are shown only as shares, which is
        enough to choose the optimal action, but not to tell how long the fleet will last.

    Reward:
        The hours for which the step's request was met, so that the return is the survival time. On
        ``DERFleetUnserved-v1``, it is minus the step's unserved kWh. On the ladder's ids, such as
        ``DERFleetDense-v0``, it is minus the action's regret.

    Start and end:
        ``reset`` draws the whole episode. The episode terminates within the first step that can't
        be met, except on ``DERFleetUnserved-v1``. It is truncated at the horizon.

    Info:
        - ``dispatch_kw``: each device's mean output, over the time for which the step ran.
        - ``available_kw``: the rating of the devices that still hold energy after the step.
        - ``survival_hours``: the time for which every request has been met.
        - ``unserved_kwh``: on ``DERFleetUnserved-v1``, the total so far.
        - ``regret``: with the argument ``regret``, what the action cost, in the reward's unit.
        - ``energy_at_risk_kwh``: with the argument ``energy_at_risk``, what the action put at risk.

    Defaults:
        The defaults depend on the id. A *range* is ``(low, high)``, drawn from uniformly, or one
        number. The arguments from ``fleet`` on are also attributes. Setting one changes the coming
        episodes, unless it is one of those that ``change_laws`` refuses because agents rely on it.

    Args:
        config: Any of the other arguments as one dict, which is how RLlib passes them.
        env_id: The id whose task and defaults apply. By default it is ``DERFleet-v0``.
        render_mode: ``"rgb_array"``, ``"ansi"`` or ``"human"``.
        scenario: The name of one of the suite's scenarios, which stands for its arguments. The
            attribute ``scenario`` is something else: all the arguments, checked and resolved.
        fleet: A ``Fleet``, its ``to_dict()`` form, a path, a DataFrame, or a function
            ``sampler(rng) -> Fleet``. Without it, each episode draws a fleet.
        n_devices: How many devices a drawn fleet has.
        power_kw: The range of a drawn device's rating.
        time_to_go_hours: The range of a drawn device's stored energy ÷ rating.
        efficiency: The range of a drawn device's discharging efficiency.
        charge_efficiency: With charging, the range of a drawn device's charging efficiency. A
            device with 0 never charges.
        departure_hours: With departures, the range of whole hours at which a device leaves.
        requests: A sequence in kW, ``Requests``, windows from ``read_request_windows``, the
            ``to_dict()`` form of either, a path, a DataFrame, or a function
            ``sampler(rng, fleet, hours) -> kW``. Without it, each episode draws its requests.
        mean_kw_per_device: The mean of the drawn requests, which are normal, for each device.
        sd_kw_per_device: Their standard deviation, for each device.
        net_load: With charging, drawn requests follow a daily cycle instead. This is its mean,
            amplitude and noise, as shares of the fleet's rating.
        step_hours: The length of a step.
        request_hours: How long each request holds. It must be a whole number of steps.
        horizon_hours: The time at which an episode is truncated.
        time_scale_hours: The time-to-go that 1 stands for in the observation.
        stay_scale_hours: The time until departure that 1 stands for in the observation.
        full_state: Adds the fleet's largest rating and the time so far to the observation. On
            ``DERFleet-v0`` the optimal value is then a function of the observation. It can't be
            used with a fleet sampler.
        rating_scale_kw: With ``full_state``, the largest rating that 1 stands for. By default it
            is the top of ``power_kw``, or the largest rating in ``fleet``.
        regret: ``"info"`` reports each action's regret, and ``"reward"`` also makes minus the
            regret the reward. Regret uses the episode's future, so it is a privileged signal.
        energy_at_risk: ``"info"`` reports the energy that each action put at risk: the most that
            any future could make it cost, against the optimal action. ``"reward"`` also makes minus
            that the reward. It doesn't look at the future, but it uses the theorem.
        reward_noise: The standard deviation of zero-mean normal noise that is added to each
            reward, in the reward's unit.
        distractors: How many uniform random values are drawn at each step, and appended to the
            observation.
        training_episodes: Limits the env to so many different episodes, which are the same for
            every seed. A seed then chooses only their order. Scoring lifts this limit.
        meter_steps: Shows the times-to-go only at every so many steps, or with ``"start"`` only at
            the reset, and zeros in between. The observation gains each device's last output, and a
            flag that says whether it has a reading.

    Raises:
        TypeError: If an argument's name is unknown.
        ValueError: If a value is invalid or would have no effect, or if a file can't be read.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        config: Mapping[str, Any] | None = None,
        *,
        env_id: str | None = None,
        render_mode: str | None = None,
        **arguments: Unpack[ConstructorArguments],
    ) -> None:
        if config is not None and not isinstance(config, Mapping):
            raise TypeError(f"config must be a dict of the env's arguments, got {config!r}")
        given: dict[str, Any] = {**(config or {}), **arguments}
        # gym.make passes its id as the argument ``preset``, which is a key of ``PRESETS``.
        if config is None and env_id is not None and "preset" in given:
            raise TypeError("gym.make has already chosen the id, so leave out env_id")
        render_mode = given.pop("render_mode", render_mode)
        id_in_config = given.pop("env_id", None)
        if (env_id := env_id or id_in_config) is not None:
            given["preset"] = preset_of(env_id)

        self.metadata = dict(self.metadata)  # SyncVectorEnv writes into it
        self.render_mode = render_mode
        self._renderer = Renderer(render_mode)
        scenario = make_scenario(**given)
        self._batch = Batch(
            scenario,
            1,
            record=render_mode is not None,
            regret=scenario.value_of("regret"),
            for_training=True,
        )
        self.observation_space, self.action_space = scenario.spaces()
        self._action_shape = (scenario.n_devices,)
        self._seeded_by: np.random.Generator | None = None  # np_random, as of the last reset
        self._running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Draw a new episode.

        Args:
            seed: Fixes this episode and those after it.
            options: ``fleet`` and ``requests``, in any form that the env takes, hold for this one
                episode. If the requests are windows of a series, ``window`` chooses one by number.

        Returns:
            The first observation, and the info.

        Raises:
            ValueError: If an option is invalid, or doesn't fit the env's spaces.
        """
        # SB3's set_attr leaves an argument on the outermost wrapper, where it would do nothing.
        if stray_arguments := take_stray_arguments(callers_of_reset(), self):
            self.change_laws(**stray_arguments)
        if not options:
            return self._begin(seed)
        with self._with_reset_options(options):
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
        first_obs, _, _, _, info = self._results(obs, dispatch)
        return first_obs, info

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Share out the present request, and move on by one step.

        Args:
            action: A value for each device. Finite values outside [-1, 1] are clipped.

        Returns:
            The observation, the reward, whether the fleet has failed (terminated), whether the
            horizon is reached (truncated), and the info.

        Raises:
            ResetNeeded: If the episode has ended, or has not begun.
            ValueError: If the action has the wrong shape, a NaN or an infinity. Nothing changes.
        """
        if not self._running:
            raise ResetNeeded("the episode has ended or not begun: call reset() before step()")
        batch = self._batch
        obs, dispatch = batch.step(batch.as_action(action, self._action_shape)[None])
        return self._results(obs, dispatch)

    def _results(
        self, obs: Floats32, dispatch: Floats
    ) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """After a reset or a step, the batch's outputs in the form that ``step`` returns."""
        batch = self._batch
        results = batch.state.results.item()
        reward, terminated, truncated, available_kw, survival_hours, unserved_kwh = results
        self._running = not (terminated or truncated)
        info = {
            "dispatch_kw": dispatch[0],
            "available_kw": available_kw,
            "survival_hours": survival_hours,
        }
        if batch.state.task.measure.total == "unserved_kwh":
            info["unserved_kwh"] = unserved_kwh
        if batch.regret:
            info["regret"] = float(batch.regret.last[0])
        if batch.risk:
            info["energy_at_risk_kwh"] = float(batch.risk.last_kwh[0])
        if self.render_mode == "human":
            self.render()
        return obs[0], reward, terminated, truncated, info

    @property
    def energy_kwh(self) -> Floats:
        """The energy that each device can still deliver."""
        return self._started_batch().energy_kwh()[0]

    @property
    def elapsed_hours(self) -> float:
        """The length of the steps taken in this episode."""
        return float(self._started_batch().steps_done[0]) * self.scenario.step_hours

    def _running_fleets(self) -> Fleet:
        return self._started_batch().episode(0).fleet()

    @property
    def window(self) -> int | None:
        """Which window of a series the episode plays, if the requests are windows."""
        return self._started_batch().episode(0).window()

    @property
    def start_time(self) -> datetime | None:
        """When the episode's requests begin, if they say."""
        return self._started_batch().episode(0).start_time()

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set an attribute, as in Gymnasium. Setting an argument changes the coming episodes."""
        # Unless forced, Gymnasium asks hasattr, and fleet has no value before the first reset.
        return super().set_wrapper_attr(name, value, force=force or name == "fleet")

    @property
    def requests_kw(self) -> Floats:
        """The episode's request at every step. It shows the future, so it is not for agents."""
        return self._looking_ahead("requests_kw").episode(0).requests_kw()

    def ceiling_hours(self) -> float:
        """The ceiling: the longest survival that is possible in this episode, from its start.

        With departures or charging, the ceiling takes perfect foresight, so it may be that no
        policy can reach it.

        Returns:
            The hours, up to the horizon.

        Raises:
            ResetNeeded: Before the first reset.
            ValueError: If the ceiling needs a linear program of over 500,000 devices × steps.
        """
        episode = self._looking_ahead("ceiling_hours").episode(0)
        ceilings.announce_work([episode], 1)
        return ceilings.ceiling_hours(episode)

    def least_unserved_kwh(self) -> float:
        """The least unserved energy possible over this episode's whole horizon.

        Returns:
            The kWh that go unserved if the fleet carries on after each shortfall.

        Raises:
            ResetNeeded: Before the first reset.
            ValueError: With departures or charging, for which there is no such bound.
        """
        return ceilings.least_unserved_kwh(self._looking_ahead("least_unserved_kwh").episode(0))

    def true_values(
        self,
        actions: ArrayLike | None = None,
        gamma: float = 1.0,
        futures: int = 1000,
        seed: int | None = None,
    ) -> TrueValues:
        """Estimate the optimal value ``V*`` of the present state, and ``Q*`` of some actions.

        These are Monte Carlo estimates of the true values: means of the best return over drawn
        futures, with their standard errors.

        The values are of the ordinary reward, up to ``horizon_hours``. They are conditional on the
        devices' state, the step and the requests so far. On ``DERFleetVaried-v0`` they are also
        conditional on the episode's hidden distributions. The env and its random stream stay as
        they are.

        Args:
            actions: An array of shape (k, n_devices), or ``None`` for ``V*`` alone.
            gamma: The discount for each step.
            futures: How many futures to average over. A fixed trace has only one, so its values
                are exact.
            seed: Fixes the futures.

        Returns:
            ``V*``, each action's ``Q*`` and advantage, and their standard errors.

        Raises:
            ResetNeeded: Before the first reset, or if actions are given after the episode's end.
            ValueError: With departures or charging, where the optimal policy is not known, or if
                the requests come from a sampler or from windows, or if the work could take hours.
        """
        return true_values(self._looking_ahead("true_values"), actions, gamma, futures, seed)

    def render(self) -> Any:
        """Show the episode so far.

        Returns:
            An RGB array in the mode ``"rgb_array"``, text in ``"ansi"``, and otherwise ``None``.
        """
        return self._renderer.render(self._snapshot, 0)

    def close(self) -> None:
        """Close any window."""
        self._renderer.close()
