"""What a learner is trained and scored on, and telling whether two runs share that."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.experiments import standard
from baselines.scoring.episodes import Episodes, differing_arguments
from der_env.episodes.arguments import scenario_for
from der_env.episodes.scenario import Scenario
from der_env.model.estimate import Json
from der_env.model.fleet import Fleet
from der_env.model.labels import plain
from der_env.model.presets import PRESETS

# These arguments always have a value, and their defaults can depend on the other arguments. The
# stored hash covers them in this order, so this list must not change.
_RESOLVED = ("step_hours", "request_hours", "horizon_hours", "time_scale_hours", "stay_scale_hours")


@dataclass(frozen=True)
class ProblemId:
    """A problem in plain values. Runs may share a table only if theirs are equal.

    Attributes:
        env: The env's id.
        env_args: The test episodes' arguments that differ from the id's own. A fleet or requests
            are in words. ``energy_at_risk`` is not here, nor, except on the ladder, is ``regret``.
            They are ways to train, and belong to a result's ``settings``.
        data_sha256: A hash of the user's own fleet and requests, if there are any.
        tests_on_training_requests: Whether the requests are a user's own, with none held out.
    """

    env: str
    env_args: Json
    data_sha256: str | None
    tests_on_training_requests: bool = False

    @classmethod
    def default(cls, env: str) -> "ProblemId":
        """An id with its own arguments."""
        return cls(env, env_args={}, data_sha256=None)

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
        scoring: The scenario of the test episodes. It has any held-out requests, and the id's own
            reward even if the user chose to train on another.
    """

    training: Scenario
    scoring: Scenario

    @classmethod
    def of(cls, env: str, env_args: Mapping[str, Any], held_out: object = None) -> "Problem":
        """``held_out`` takes the place of the argument ``requests`` in the test episodes."""
        training = scenario_for(env, **env_args)
        # The scenario's own arguments are used from here on, so that no file is read twice.
        scoring_args = training.given | {"energy_at_risk": None}
        if "regret" not in PRESETS[training.preset].defaults:
            # Where an id has the regret as its reward, another reward would make another problem.
            scoring_args["regret"] = None
        if held_out is not None:
            scoring_args["requests"] = held_out
        return cls(training, scenario_for(env, **scoring_args))

    def identify(self) -> ProblemId:
        """Trials store this, so a later release must give the same for the same problem."""
        training_hash = _hash_of_users_data(self.training)
        scoring_hash = training_hash
        if self.scoring.given.get("requests") is not self.training.given.get("requests"):
            scoring_hash = _hash_of_users_data(self.scoring)

        env_args = differing_arguments(self.scoring)
        if training_hash is None:
            usual = scenario_for(self.scoring.env_id)
            for name in _RESOLVED:
                if self.scoring.value_of(name) != usual.value_of(name):
                    env_args.setdefault(name, self.scoring.value_of(name))
            data_sha256 = None
        else:  # the hash covers the resolved values, which would make the label long
            data_sha256 = hashlib.sha256(f"{training_hash} {scoring_hash}".encode()).hexdigest()
        return ProblemId(
            env=self.scoring.env_id,
            env_args=json.loads(json.dumps(env_args)),  # as they will be when read from a file
            data_sha256=data_sha256,
            tests_on_training_requests=(
                self.training.windows is not None and scoring_hash == training_hash
            ),
        )


def _hash_of_users_data(scenario: Scenario) -> str | None:
    """``None`` if the fleets and the requests both come from the built-in distributions."""
    if "fleet" not in scenario.given and "requests" not in scenario.given:
        return None
    digest = hashlib.sha256()
    for values in _users_data(scenario):
        array = np.ascontiguousarray(values, dtype="<f8")
        digest.update(b"%d:" % array.size)  # so that no value can pass from one array to the next
        digest.update(array.tobytes())
    return digest.hexdigest()


def _numbers_of(fleet: Fleet) -> Iterator[ArrayLike]:
    yield from (fleet.power_kw, fleet.energy_kwh, fleet.efficiency)
    yield from (fleet.capacity_kwh, fleet.charge_efficiency)
    yield [] if fleet.departure_hours is None else fleet.departure_hours


def _users_data(scenario: Scenario) -> Iterator[ArrayLike]:
    """The numbers in a user's own fleet and requests. Names and dates change no episode."""
    yield [scenario.value_of(name) for name in _RESOLVED]
    fleet, windows = scenario.given.get("fleet"), scenario.windows
    if isinstance(fleet, Fleet):
        yield from _numbers_of(fleet)
    if windows is not None:
        yield from (windows.series.request_kw, windows.starts, windows.clock_hours)
    if callable(fleet) or callable(scenario.given.get("requests")):
        yield from _drawn_numbers(scenario)


def _drawn_numbers(scenario: Scenario) -> Iterator[ArrayLike]:
    """A sampler is known by what it draws in the standard test episodes.

    A few would not do, since two samplers may differ only in a rare event.
    """
    episodes = Episodes(scenario, standard.scoring_episodes(scenario))
    for batch, _ in episodes.batches(episodes.count):
        for episode in batch.episodes():
            for values in (*_numbers_of(episode.fleet()), episode.requests_kw()):
                # The last digits of a draw can differ between machines.
                yield np.asarray(values, np.float32)
