"""What ``der-bench`` and ``der-train`` share: error handling and the options for input files."""

import dataclasses
import functools
import inspect
import json
import os
import sys
import tomllib
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any

import typer
from numba.core import event
from typer.core import TyperGroup

from baselines.commands.options import FileOptions
from der_env import __version__
from der_env.model.labels import plain

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
Out = Annotated[Path | None, typer.Option(help="A new folder for the results and plots.")]
Seed = Annotated[int, typer.Option(help="The first episode's seed.")]
TrustPickle = Annotated[
    bool, typer.Option("--trust-pickle", help="Allow an SB3 .zip. Loading it runs its code.")
]
EnvArgs = Annotated[
    list[str] | None,
    typer.Option("--env-arg", metavar="NAME=VALUE", help="An env argument, e.g. n_devices=50."),
]


def say(message: str) -> None:
    """Tell the user something, away from the results on standard output."""
    print("\n".join(map(plain, message.split("\n"))), file=sys.stderr)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:  # which Typer would take for a user leaving a prompt
            raise OSError(f"a file ended too soon: {cause_of(error)}") from error


def make_app(description: str) -> typer.Typer:
    app = typer.Typer(
        cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )

    def show_version(asked: bool) -> None:
        if asked:
            print(f"der-fleet {__version__}")
            raise typer.Exit

    @app.callback(help=description)
    def root(
        version: bool = typer.Option(False, "--version", callback=show_version, is_eager=True),
    ) -> None:
        pass

    return app


def _is_out_of_memory(error: BaseException) -> bool:
    """torch reports it as a RuntimeError."""
    words = ("can't allocate memory", "out of memory", "bad_alloc")
    said = isinstance(error, RuntimeError) and any(word in str(error) for word in words)
    return said or isinstance(error, MemoryError)


def cause_of(error: BaseException) -> str:
    """What went wrong, even for an exception that has no message."""
    if _is_out_of_memory(error):
        detail = f" ({str(error).strip().splitlines()[0]})" if str(error).strip() else ""
        return f"out of memory{detail}; use fewer devices, envs, episodes or steps"
    return str(error) or type(error).__name__


class _CompileNotice(event.Listener):
    """Numba compiles only what its cache lacks, so this speaks only on a first use."""

    def __init__(self) -> None:
        self._said = False

    def on_start(self, happening: event.Event) -> None:
        if not self._said:
            self._said = True
            say("Compiling for this machine. That takes about ten seconds, on first use only.")

    def on_end(self, happening: event.Event) -> None:
        pass


def run_command(command: Callable[[], object]) -> None:
    """Turn what bad input raises into one message and exit status 1."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in another script
    try:
        with warnings.catch_warnings(), event.install_listener("numba:compile", _CompileNotice()):
            warnings.showwarning = lambda message, *where, **more: say(f"warning: {message}")
            command()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        expected = isinstance(error, ValueError | TypeError | OSError | ImportError | Warning)
        if os.environ.get("DER_FLEET_TRACEBACK"):
            raise
        if expected or _is_out_of_memory(error):
            say(f"error: {cause_of(error)}")
        else:
            say(f"error: {error!r}. Set DER_FLEET_TRACEBACK=1 to see where")
        sys.exit(1)


def parse_pairs(option: str, pairs: list[str] | None) -> dict[str, Any]:
    """``NAME=VALUE`` pairs. A value is read as in TOML, or else kept as text."""
    parsed = {}
    for pair in pairs or []:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"{option} takes NAME=VALUE, got {pair!r}")
        try:
            value = tomllib.loads(f"v = {text.replace('(', '[').replace(')', ']')}")["v"]
        except tomllib.TOMLDecodeError:
            value = text
        parsed[name.strip().replace("-", "_")] = value
    return parsed


def parse_episodes(text: str | None) -> int | str | None:
    """A number, or else the text as it is, for ``Episodes`` to accept or refuse."""
    try:
        return None if text is None else int(text)
    except ValueError:
        return text


def split_list(text: str) -> list[str]:
    return list(dict.fromkeys(part.strip() for part in text.split(",") if part.strip()))


def with_file_options(
    command: Callable[..., None], only: Collection[str] | None = None
) -> Callable[..., None]:
    """Show each field of ``FileOptions`` as a flag, and pass them together as ``files``.

    A command that reads one series takes ``only`` some of them, and lists them with its own.
    """
    signature = inspect.signature(command)
    own = [p for p in signature.parameters.values() if p.name != "files"]
    shared = []
    for field in dataclasses.fields(FileOptions):
        if only is not None and field.name not in only:
            continue
        flag = typer.Option(
            f"--{field.name.replace('_', '-')}",  # spelled out, so that a switch has no --no- form
            help=field.metadata["help"],
            rich_help_panel=field.metadata["panel"] if only is None else "Reading the series",
        )
        annotation: Any = Annotated[field.type, flag]
        kind = inspect.Parameter.KEYWORD_ONLY
        shared.append(inspect.Parameter(field.name, kind, default=None, annotation=annotation))

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        command(FileOptions(**{p.name: values.pop(p.name) for p in shared}), **values)

    wrapper.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in own + shared}
    return wrapper
