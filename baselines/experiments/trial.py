"""``Trial``: one training run of a learner. Ours run in a trial too, as a user's does."""

import contextlib
import functools
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, NoReturn, Self, SupportsIndex

import gymnasium as gym
from gymnasium.vector import AutoresetMode

from baselines.agents.envs import AnyEnv
from baselines.experiments import life_cycle, standard, trial_file, validation
from baselines.experiments.code_hashes import CodeHashes, folder_of_script
from baselines.experiments.params import as_stored
from baselines.experiments.problem import Problem
from baselines.experiments.result import Point
from baselines.experiments.training_envs import TrainingEnvs
from baselines.experiments.validation import Scorer
from baselines.playing.fit import is_sb3_policy
from baselines.playing.player import Player
from baselines.playing.statistics import UntrainedStatistics
from baselines.scoring.episodes import Episodes
from baselines.scoring.given import GivenAgent, Setting, check_same_spaces, make_players
from baselines.storage.writing import check_writable, is_unused
from der_env.arrays import Array, Floats32
from der_env.episodes import ceilings
from der_env.episodes.counter import OTHER_PROCESS
from der_env.episodes.scenario import Scenario
from der_env.episodes.view import batch_of
from der_env.model import checks
from der_env.model.requests import Requests, RequestWindows

if TYPE_CHECKING:
    from der_env import jax_env
    from der_env.sb3 import DERFleetVecEnv

# A learner that steps envs of its own would wait for ``done`` for ever. So ``done`` raises an error
# if it is read this many times in a row with no step between. Once training has begun the limit is
# far higher, since a learner may read ``done`` at every gradient step.
_MOST_READS_BEFORE_FIRST_STEP = 50
_MOST_READS_BETWEEN_STEPS = 10_000

_USE_THE_TRIALS_ENVS = (
    "Train in trial.make(), trial.make_vec(n) or trial.make_sb3(n), since only those envs count "
    "towards the budget. With trial.make_jax(), say the steps so far in trial.report(..., steps=)"
)
_WHAT_AN_AGENT_IS = (
    "An agent takes one observation as a NumPy array, and returns only its action. If yours takes "
    "a batch, pass batched=True. If it is a torch module, report from_torch(module)."
)


@dataclass(frozen=True)
class _Report:
    """The arguments of one call of ``Trial.report``, and the trial's steps at that time."""

    agent: GivenAgent
    env: "str | AnyEnv | None"
    batched: bool
    steps: int

    def setting(self, scenario: Scenario) -> Setting:
        """Where the agent plays the episodes of ``scenario``."""
        if self.env is None:
            return Setting.of(scenario)
        return Setting.of(self.env).playing(scenario)

    def player(self, name: str, setting: Setting) -> Player:
        player = make_players({name: self.agent}, setting, batched=self.batched)[name]
        if self.env is None and is_sb3_policy(self.agent):
            player.warnings.add(
                "an SB3 policy doesn't know of any VecNormalize that it was trained behind, so it "
                "is scored on raw observations; report the model itself, or pass env="
            )
        return player


class Trial:
    """One training run of your own learner, with one seed.

    The trial hands out the training envs, counts their steps, and records a learning curve on
    validation episodes. When its ``with`` block ends, it scores the last agent that was reported
    on the test episodes, and writes ``trial.json``. Until then the folder is marked as
    unfinished, and it stays so if the block raises. ``compare`` reads the folder.
    ``der-train sweep --algos mine.py`` makes a trial for each seed, and calls your ``learn``::

        def learn(trial):
            envs = trial.make_vec(256)
            while not trial.done:
                ...  # collect steps, and update the agent
                trial.report(agent, env=envs)

        with Trial("runs/mine/seed0", name="mine", seed=0) as trial:
            learn(trial)

    Args:
        folder: Where to store the trial. It must be new or empty, or hold a trial that didn't
            finish, whose files are then moved to a subfolder such as ``unfinished.1``.
        name: The learner's name in tables. Give all its seeds the same name.
        params: The learner's parameters, by name, to be recorded. Runs share a row of a table only
            if these are equal, and the row's name shows those that differ.
        env: The env's id.
        seed: Fixes the training episodes. Use it for the learner's own randomness too.
        budget: The env steps to train for. The default is the standard budget: 2 million where the
            optimal policy is known, and 10 million elsewhere.
        episodes: How many test episodes give the score, or ``"all"`` for each held-out window once.
            The default is 2000 where the optimal policy is known and 500 elsewhere, and fewer from
            20 devices up. The reference results are on the default.
        validation_episodes: How many episodes are behind each point of the curve. The default is
            500, or 100 on cross-charging, and fewer from 20 devices up.
        validations: How many points the curve has after its first.
        held_out: With your own ``requests``, the requests of the test episodes, such as the second
            set of windows from ``read_request_windows``. Without it, the test episodes are drawn
            from the same requests as the training episodes, and tables say so.
        **env_args: The env's arguments, as ``gym.make`` takes them.

    Attributes:
        name: The learner's name.
        seed: The training seed.
        budget: The env steps to train for.
        code_sha256: Hashes of any further files, by name, to be stored with the result. The trial
            itself hashes every imported module that is neither installed nor Python's own.

    Raises:
        FileExistsError: If the folder holds anything else, or another trial is running there.
        TypeError: If an env argument is unknown.
        ValueError: If an argument is out of range, or the episodes are too large for a ceiling.
        RuntimeError: At the end of the block, if the learner never stepped the trial's envs, or
            never reported an agent.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        name: str,
        params: Mapping[str, object] | None = None,
        env: str = "DERFleet-v0",
        seed: int = 0,
        budget: int | None = None,
        episodes: int | str | None = None,
        validation_episodes: int | None = None,
        validations: int = standard.VALIDATIONS,
        held_out: RequestWindows | Requests | None = None,
        **env_args: Any,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"name must be some text, got {name!r}")
        if not isinstance(env, str):
            raise TypeError("env must be an id, since a trial makes its own envs")
        if held_out is not None and env_args.get("requests") is None:
            raise ValueError("held_out needs the requests to train on too: pass requests=")
        self._problem = Problem.of(env, env_args, held_out)
        training, scoring = self._problem.training, self._problem.scoring
        check_same_spaces(training, scoring, what="held_out")
        ceilings.check(training)
        ceilings.check(scoring)
        self._problem_id = self._problem.identify()

        if budget is None:
            budget = standard.budget(training)
        if episodes is None:
            episodes = standard.scoring_episodes(scoring)
        if validation_episodes is None:
            validation_episodes = standard.validation_episodes(training)
        self.name = name
        self.seed = checks.whole_number("seed", seed, 0)
        self.budget = checks.whole_number("budget", budget)
        self.code_sha256: dict[str, str] = {}
        self._params = as_stored({} if params is None else params)
        self._keeps_weights = False
        self._code: CodeHashes | None = CodeHashes(folder_of_script())
        self._validation_episodes = checks.whole_number("validation_episodes", validation_episodes)
        self._validations = checks.whole_number("validations", validations)
        self._test_episodes = Episodes(scoring, episodes)

        self._folder = Path(folder).absolute()  # the learner may change the working directory
        self._check_folder()

        self._envs = TrainingEnvs(training, self.seed)
        self._curve: list[Point] = []
        self._warnings: tuple[str, ...] = ()
        self._warnings_about_play: set[str] = set()
        self._last_report: _Report | None = None
        self._last_validation_steps: int | None = None
        self._steps_at_last_read = 0
        self._reads_since_a_step = 0
        self._start_time: float | None = None  # None outside the ``with`` block
        self._scoring_seconds = 0.0
        self._has_taken_folder = False
        self._was_entered = False
        self._cleanup = contextlib.ExitStack()

    # What a learner uses.

    def make(self, **env_args: Any) -> gym.Env[Floats32, Floats32]:
        """Make one training env, as ``gym.make`` would. You may wrap it, and make several.

        You need not seed it. If you do, the seed chooses among this trial's training episodes, so
        ``reset(seed=0)`` doesn't start the test episode with that seed.

        Args:
            **env_args: Arguments of the env for training only, such as an easier demand. The
                validation and test episodes keep the trial's own. The trial records these
                arguments, and tables say so.

        Returns:
            A Gymnasium env whose steps the trial counts.

        Raises:
            ValueError: If an argument would change the spaces, or a rung's difficulty.
        """
        self._check_running()
        return self._envs.make(env_args)

    def make_vec(
        self,
        num_envs: int,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **env_args: Any,
    ) -> gym.vector.VectorEnv[Floats32, Floats32, Array]:
        """Make a vector of training envs, as ``gym.make_vec`` would. It is seeded as in ``make``.

        Args:
            num_envs: The number of envs. One step of the vector counts as this many steps.
            autoreset_mode: Gymnasium's ``"NextStep"``, ``"SameStep"`` or ``"Disabled"``. In the
                default mode, an env whose episode has ended spends its next step on the reset, and
                that step counts too.
            **env_args: Arguments of the env for training only, as in ``make``.

        Returns:
            A Gymnasium vector env whose steps the trial counts.
        """
        self._check_running()
        return self._envs.make_vec(num_envs, autoreset_mode, env_args)

    def make_sb3(self, num_envs: int, **env_args: Any) -> "DERFleetVecEnv":
        """Make a vector of training envs for Stable-Baselines3. It is seeded as in ``make``.

        Args:
            num_envs: The number of envs. One step of the vector counts as this many steps.
            **env_args: Arguments of the env for training only, as in ``make``.

        Returns:
            A ``VecEnv`` whose steps the trial counts.

        Raises:
            ImportError: Without the ``train`` extra.
        """
        self._check_running()
        return self._envs.make_sb3(num_envs, env_args)

    def make_jax(
        self, *, legacy_step: bool = False, **env_args: Any
    ) -> "tuple[jax_env.Env, jax_env.Params]":
        """Make the training env in JAX, as ``jax_env.make`` would. Seed your keys with ``seed``.

        The trial can't count the steps of a compiled loop, so pass them to ``report``. Nor does it
        see what you change with ``params.replace``. Agents are scored on the Gymnasium env.

        Args:
            legacy_step: Makes ``step`` return the five values of gymnax 0.x.
            **env_args: Arguments of the env for training only, as in ``make``.

        Returns:
            The env, and its params.

        Raises:
            ImportError: Without the ``jax`` extra.
            ValueError: If the JAX env lacks the trial's id, or one of its arguments.
        """
        self._check_running()
        env = self._envs.make_jax(legacy_step, env_args)
        return env, env.default_params

    @property
    def steps(self) -> int:
        """The steps that the trial's envs have made so far. Validation is not counted."""
        return self._envs.counter.steps + self._envs.jax_steps

    @property
    def done(self) -> bool:
        """Whether the trial's envs have made ``budget`` steps.

        Reading it again and again while those envs make no step raises a ``RuntimeError``.
        """
        if self.steps >= self.budget:
            return True
        self._refuse_endless_wait()
        return False

    @property
    def folder(self) -> Path:
        """The trial's folder, where a learner may save files of its own, such as its weights."""
        self._take_folder()
        return self._folder

    def report(
        self,
        agent: GivenAgent,
        env: "str | AnyEnv | None" = None,
        batched: bool = False,
        *,
        steps: SupportsIndex | None = None,
    ) -> None:
        """Give the trial your present agent. Call this after every update.

        It returns at once unless a point of the curve is due. The trial keeps the agent itself and
        no copy, so the last one is scored as it is when the ``with`` block ends.

        Args:
            agent: One agent, of any kind that ``evaluate`` takes: a function from an observation
                to an action, an SB3 model, or ``from_torch(module)``, say.
            env: The env that the agent trains in, with any wrappers. The agent plays the
                validation and the test episodes in that env, which is then put back as it was.
                Without it, the agent plays in an env with no wrappers.
            batched: Says that a function takes many observations at once, with a row for each env.
                That is many times faster.
            steps: All the steps so far in the envs of ``make_jax``, where a step of n envs counts
                as n. Tables say that the learner counted them.

        Raises:
            TypeError: If the agent is of no kind that ``evaluate`` takes.
            ValueError: If the agent or the env doesn't fit the trial's task, or if a wrapper would
                make the score unfaithful. Also if ``steps`` has fallen, or is given without
                ``make_jax``.
        """
        self._check_running()
        if env in self._envs.jax_envs:
            raise ValueError("agents are scored in the Gymnasium env, so leave out the JAX env=")
        if steps is not None:
            self._envs.note_jax_steps(steps)
        self._last_report = _Report(agent, env, batched, self.steps)
        if not self._validation_is_due():
            return
        try:
            self._validate(self._last_report)
        except UntrainedStatistics:
            # The first report may come before a normalising wrapper has seen any data. The curve
            # then begins at its second point.
            if self._last_validation_steps is not None:
                raise
        self._last_validation_steps = self.steps

    # Beginning and ending.

    def __enter__(self) -> Self:
        if self._was_entered:
            raise RuntimeError("a trial can be used only once; make a new one for each seed")
        self._look_at_code()
        self._take_folder()
        self._was_entered = True
        self._start_time = time.monotonic()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                life_cycle.finish(self._folder, self._finish())
        finally:
            self._start_time = None
            self._cleanup.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError(OTHER_PROCESS)

    def _check_folder(self) -> None:
        if not is_unused(self._folder) and not life_cycle.is_marked(self._folder):
            raise FileExistsError(
                f"{self._folder} already exists and won't be overwritten; give each trial a new "
                "folder"
            )
        check_writable(self._folder)

    def _take_folder(self) -> None:
        """This may come before the ``with`` block, if a logger is given the folder there."""
        if not self._has_taken_folder:
            self._cleanup.enter_context(self._holding_folder())
            self._has_taken_folder = True

    def _holding_folder(self) -> contextlib.AbstractContextManager[None]:
        return life_cycle.attempt(self._folder, self._keeps_weights)

    def _look_at_code(self) -> None:
        """Hash new modules as soon as possible, since their user may edit them during the run."""
        if self._code:
            self._code.look()

    def _check_running(self) -> None:
        if self._start_time is None:
            raise RuntimeError(
                "use a trial inside its with block, whose end stores the result: "
                "with Trial(...) as trial: learn(trial)"
            )

    def _refuse_endless_wait(self) -> None:
        if self.steps != self._steps_at_last_read:
            self._steps_at_last_read, self._reads_since_a_step = self.steps, 0
        self._reads_since_a_step += 1
        most = _MOST_READS_BETWEEN_STEPS if self.steps else _MOST_READS_BEFORE_FIRST_STEP
        if self._reads_since_a_step > most:
            raise RuntimeError(
                f"{self.name} has read trial.done {most:,} times while the trial's envs made no "
                f"step, so it would never finish. {_USE_THE_TRIALS_ENVS}"
            )

    @contextlib.contextmanager
    def _scoring(self) -> Iterator[None]:
        """Meanwhile, no time, steps or random numbers are taken from the learner."""
        began = time.monotonic()
        try:
            with self._envs.counter.paused(), validation.random_numbers_put_back():
                yield
        except Exception as error:
            error.add_note(
                f"The trial was scoring the agent that {self.name} reported, after {self.steps:,} "
                f"steps. {_WHAT_AN_AGENT_IS}"
            )
            raise
        finally:
            self._scoring_seconds += time.monotonic() - began

    @property
    def _learning_seconds(self) -> float:
        assert self._start_time is not None
        return time.monotonic() - self._start_time - self._scoring_seconds

    @functools.cached_property
    def _validator(self) -> Scorer:
        return Scorer.for_validation(self._problem.training, self._validation_episodes)

    def _validation_is_due(self) -> bool:
        last_steps = self._last_validation_steps
        return validation.is_due(self.steps, last_steps, self.budget, self._validations)

    @contextlib.contextmanager
    def _playing(self, report: _Report, setting: Setting, scorer: Scorer) -> Iterator[Player]:
        """Yields the reported agent, to play the scorer's episodes. Then it updates the warnings.

        A warning about how the agent is set up, such as statistics with little data, lasts only
        while it holds. One about how it played stays, since stray state can settle into a value
        that later replays no longer reveal.
        """
        for env in setting.stack.our_envs if setting.stack else ():
            batch_of(env).looks_ahead = self._envs.looks_ahead  # the learner may have made this env
        player = report.player(self.name, setting)
        setting.warn_if_seen(scorer.episodes.seed, self.name, player)
        about_setup = set(player.warnings)
        yield player
        self._warnings_about_play |= player.warnings - about_setup
        self._warnings = tuple(sorted(about_setup | self._warnings_about_play))

    def _validate(self, report: _Report) -> None:
        """Add a point to the curve, in place of any that it has for the present step."""
        steps, scenario = self.steps, self._problem.training
        with self._scoring():
            self._look_at_code()
            with self._playing(report, report.setting(scenario), self._validator) as player:
                returns = self._validator.returns(player)
        earlier_points = [point for point in self._curve if point.steps < steps]
        self._curve = [*earlier_points, self._validator.point(steps, float(returns.mean()))]

    def _finish(self) -> trial_file.TrialRecord:
        """Give the curve its last point, and score the last agent on the test episodes."""
        if self.steps == 0:
            raise RuntimeError(
                f"{self.name} never stepped the trial's envs. {_USE_THE_TRIALS_ENVS}"
            )
        report = self._last_report
        if report is None:
            raise RuntimeError(
                f"{self.name} never called trial.report(agent), so there is no agent to score. "
                "Call it after each update"
            )
        self._validate(report)

        with self._scoring():
            setting = report.setting(self._problem.scoring)
            scorer = Scorer(self._test_episodes)
            with self._playing(report, setting, scorer) as player:
                test_scores = scorer.test(player)
        return trial_file.TrialRecord(
            name=self.name,
            seed=self.seed,
            params=self._params,
            **asdict(self._problem_id),
            regret=self._problem.training.value_of("regret"),
            energy_at_risk=self._problem.training.value_of("energy_at_risk"),
            training_args=self._envs.chosen_args,
            keeps_weights=self._keeps_weights,
            wrappers=tuple(setting.wrapper_names),
            looked_ahead_with=tuple(sorted(self._envs.looks_ahead.names)),
            warnings=self._warnings,
            code_sha256=(self._code.by_name if self._code else {}) | self.code_sha256,
            budget=self.budget,
            steps=self.steps,
            counted_by_learner=self._envs.jax_steps > 0,
            last_report_steps=report.steps,
            episodes="all" if self._test_episodes.asked == "all" else self._test_episodes.count,
            validation_episodes=self._validation_episodes,
            validations=self._validations,
            learning_seconds=round(self._learning_seconds, 2),
            scoring_seconds=round(self._scoring_seconds, 2),
            versions=trial_file.present_versions(),
            curve=tuple(self._curve),
            **test_scores,
        )
