"""A user's own fleet and requests, once they have been read."""

from dataclasses import dataclass, field
from typing import Any

from der_env.model.fleet import Fleet
from der_env.model.requests import Requests, RequestWindows


@dataclass(frozen=True)
class Inputs:
    """What the input files give an env.

    Attributes:
        fleet: The fleet, or ``None`` to use the env's own.
        requests: A fixed trace, or the windows to train on, or ``None`` to use the env's own.
        held_out: The windows to score on, if they differ from those to train on.
        files: The files' paths and reading options, as JSON, for reports.
    """

    fleet: Fleet | None = None
    requests: Requests | RequestWindows | None = None
    held_out: RequestWindows | None = None
    files: dict[str, Any] = field(default_factory=dict)

    def for_training(self) -> dict[str, Any]:
        """The env's arguments ``fleet`` and ``requests``, each if there is a file for it."""
        arguments = {"fleet": self.fleet, "requests": self.requests}
        return {name: value for name, value in arguments.items() if value is not None}

    def for_scoring(self) -> dict[str, Any]:
        """The same arguments as for training, but with any held-out windows as the requests."""
        arguments = self.for_training()
        if self.held_out is not None:
            arguments["requests"] = self.held_out
        return arguments
