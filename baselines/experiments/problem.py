"""What a learner is trained and scored on, and telling whether two runs share that."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.scoring.arguments import differing_arguments
from baselines.scoring.episodes import Episodes
from baselines.storage.inputs import Inputs
from der_env.analysis.estimate import Json
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from der_env.model.fleet import Fleet
from der_env.model.labels import plain

_SAMPLED_EPISODES = 8  # a user's sampler is known by this many of the episodes that it draws


@dataclass(frozen=True)
class ProblemId:
    """A problem in plain values. Runs may share a table only if theirs are equal.

    Attributes:
        env: The env's id.
        env_args: The arguments that differ from the id's own. A fleet or requests are in words.
        data_sha256: A hash of the user's own fleet and requests, if there are any.
    """

    env: str
    env_args: Json
    data_sha256: str | None

    @property
    def label(self) -> str:
        """The id with its arguments, such as ``DERFleet-v0 (n_devices=30)``."""
        listed = ", ".join(f"{name}={value}" for name, value in sorted(self.env_args.items()))
        return plain(f"{self.env} ({listed})" if listed else self.env)


@dataclass(frozen=True)
class Problem:
    """An env with its arguments.

    Attributes:
        training: The scenario of the training and the validation episodes.
        scoring: The scenario of the test episodes. It has any held-out requests, and the ordinary
            reward even if training is on the regret.
    """

    training: Scenario
    scoring: Scenario

    @classmethod
    def of(cls, env: str, env_args: Mapping[str, Any], held_out: object = None) -> "Problem":
        """``held_out`` takes the place of the argument ``requests`` in the test episodes."""
        training = scenario_for(env, **env_args)
        # The scenario's own arguments are used from here on, so that no file is read twice.
        scoring_args = training.given | {"regret": None}
        if held_out is not None:
            scoring_args["requests"] = held_out
        return cls(training, scenario_for(env, **scoring_args))

    @classmethod
    def with_inputs(cls, env: str, env_args: Mapping[str, Any], inputs: Inputs) -> "Problem":
        """From what ``der-train`` was given."""
        return cls.of(env, {**env_args, **inputs.for_training()}, inputs.held_out)

    def identify(self) -> ProblemId:
        digest, has_data = hashlib.sha256(), False
        for scenario in (self.training, self.scoring):
            for values in _users_data(scenario):
                array = np.ascontiguousarray(values, dtype="<f8")
                digest.update(b"%d:" % array.size + array.tobytes())
                has_data = True
        # Going through JSON makes the arguments equal to those that are read from a file.
        env_args = json.loads(json.dumps(differing_arguments(self.scoring)))
        return ProblemId(self.scoring.env_id, env_args, digest.hexdigest() if has_data else None)


def _numbers_of(fleet: Fleet) -> Iterator[ArrayLike]:
    yield from (fleet.power_kw, fleet.energy_kwh, fleet.efficiency)
    yield from (fleet.capacity_kwh, fleet.charge_efficiency)
    yield [] if fleet.departure_hours is None else fleet.departure_hours


def _users_data(scenario: Scenario) -> Iterator[ArrayLike]:
    """The numbers in a user's own fleet and requests. Names and dates change no episode."""
    fleet, windows = scenario.given.get("fleet"), scenario.windows
    if isinstance(fleet, Fleet):
        yield from _numbers_of(fleet)
    if windows is not None:
        yield from (windows.series.request_kw, windows.starts, windows.clock_hours)
        yield [scenario.step_hours, scenario.steps, scenario.steps_per_request]

    if callable(fleet) or callable(scenario.given.get("requests")):
        batch, _ = Episodes(scenario, _SAMPLED_EPISODES).start(0, _SAMPLED_EPISODES)
        for episode in batch.episodes():
            for values in (*_numbers_of(episode.fleet()), episode.requests_kw()):
                # The last digits of a draw can differ between machines.
                yield np.asarray(values, np.float32)
