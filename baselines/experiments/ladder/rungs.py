"""The ladder's rungs, in the order of the report card."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from der_env.model import checks
from der_env.model.arguments import EnvArguments
from der_env.model.presets import PRESETS, Preset


@dataclass(frozen=True)
class Rung:
    """One env of the ladder.

    Attributes:
        name: What ``--rungs`` calls it, such as ``noise-hard``.
        preset: Its id, and that id's arguments.
        meaning: What it adds to ``DERFleetDense-v0``, in a few words.
    """

    name: str
    preset: Preset
    meaning: str

    @property
    def env(self) -> str:
        return self.preset.env_id

    @property
    def difficulty(self) -> str:
        """The name that its easy and its hard rung share, such as ``noise``."""
        return self.name.partition("-")[0]

    @property
    def label(self) -> str:
        """Its name on the card, such as ``NoiseHard``."""
        return self.name.title().replace("-", "")

    def answers_to(self, name: str) -> bool:
        """Whether ``name`` is its name, its label, its id or its difficulty, in any case."""
        return name.lower() in (self.name, self.label.lower(), self.env.lower(), self.difficulty)


def _memory_meaning(defaults: EnvArguments) -> str:
    if defaults["meter_steps"] == "start":
        return "a reading only at the start"
    return f"a reading every {defaults['meter_steps']} steps"


# Each difficulty, with the meaning of one of its rungs. A difficulty's name is one word, and its
# two presets are called NAME-easy and NAME-hard.
_DIFFICULTIES: dict[str, Callable[[EnvArguments], str]] = {
    "noise": lambda defaults: f"reward noise of {defaults['reward_noise']:g} h",
    "size": lambda defaults: f"{defaults['n_devices']} devices",
    "horizon": lambda defaults: f"steps of {60 * (defaults['step_hours'] or 1):g} minutes",
    "distractors": lambda defaults: f"{defaults['distractors']} random inputs",
    "data": lambda defaults: f"{defaults['training_episodes']} training episodes",
    "memory": _memory_meaning,
}


def _rungs_of_difficulties() -> Iterator[Rung]:
    for difficulty, meaning_of in _DIFFICULTIES.items():
        for name in (f"{difficulty}-easy", f"{difficulty}-hard"):
            yield Rung(name, PRESETS[name], meaning_of(PRESETS[name].defaults))


SURVIVAL = Rung("survival", PRESETS["default"], "DERFleet-v0 and its own reward")
"""The last rung. It is the ordinary env, with the ladder's budget and settings."""

RUNGS = (Rung("dense", PRESETS["dense"], "no difficulty"), *_rungs_of_difficulties(), SURVIVAL)


def rungs_named(names: Sequence[str]) -> list[Rung]:
    """The rungs that ``--rungs`` asks for, in the ladder's order."""
    if not names:
        raise ValueError("--rungs must name at least one rung")
    chosen = set()
    for name in names:
        found = [rung for rung in RUNGS if rung.answers_to(name)]
        if not found:
            choices = dict.fromkeys(each for rung in RUNGS for each in (rung.difficulty, rung.name))
            raise ValueError(f"unknown rung {name!r}; {checks.suggestion(name.lower(), choices)}")
        chosen.update(found)
    return [rung for rung in RUNGS if rung in chosen]
