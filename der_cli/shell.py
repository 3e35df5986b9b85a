"""How ``der-bench`` and ``der-train`` meet the terminal: common flags, messages and errors.

Results go to standard output, and everything else to standard error. A command reports bad input by
raising an ordinary exception, which ``run_command`` turns into one line.
"""

import contextlib
import io
import logging
import os
import sys
import tomllib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer
from numba.core import event
from typer.core import TyperGroup

from baselines.failures import cause_of, error_message
from der_env import __version__
from der_env.model.labels import plain

# Flags that several commands have.
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
Out = Annotated[Path | None, typer.Option(help="A new folder for the results and plots.")]
Seed = Annotated[int, typer.Option(help="The first episode's seed.")]
Threads = Annotated[
    int | None,
    typer.Option(
        help="How many threads to use. The results are the same for any number.",
        show_default="one for each core",
    ),
]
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


@contextlib.contextmanager
def printed_afterwards(results: object) -> Iterator[None]:
    """Print the results once the block has written their files, or has failed to.

    So a closed pipe can't lose the files, and a full disk can't lose the results.
    """
    try:
        yield
    finally:
        print(results)


class _Commands(TyperGroup):
    """Reports a truncated file as such. Typer takes an ``EOFError`` for a user leaving a prompt."""

    def invoke(self, ctx: Any) -> Any:  # the context's class differs between versions of Typer
        try:
            return super().invoke(ctx)
        except EOFError as error:
            raise OSError(f"a file ended too soon: {cause_of(error)}") from error


def make_app(description: str) -> typer.Typer:
    """A program with ``--version`` and ``description`` as its help, and as yet no subcommands."""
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
        pass  # this function exists to declare the flag

    return app


class _CompileNotice(event.Listener):
    """Explains the wait when Numba starts to compile, which it does for what its cache lacks."""

    def __init__(self) -> None:
        self._said = False

    def on_start(self, happening: event.Event) -> None:
        if not self._said:
            self._said = True
            say("Compiling for this machine. That takes five to ten seconds, on first use only.")

    def on_end(self, happening: event.Event) -> None:
        pass


class _WarningSayer:
    """In place of ``warnings.showwarning``, whose file and line mean nothing to a user.

    It says each warning once, though a command may make its env several times.
    """

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, message: Warning | str, *args: object, **kwargs: object) -> None:
        if str(message) not in self._said:
            self._said.add(str(message))
            say(f"warning: {message}")


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextlib.contextmanager
def _saying_what_train_logs() -> Iterator[None]:
    """The package ``train`` tells of a sweep's progress through its logger."""
    logger, handler = logging.getLogger("train"), _Saying()
    logger.setLevel(logging.INFO)
    logger.propagate = False  # a library may have given the root logger a handler of its own
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


class _TolerantStream:
    """A standard stream on which a failed write raises nothing, so that the work goes on.

    Attributes:
        failure: Why a write failed, if one has. All later text is discarded.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # there is none if the shell has closed it
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        self.failure = error
        # Python flushes the stream as it exits, so point it at nothing, or that would fail too.
        with open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), self._stream.fileno())

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


@contextlib.contextmanager
def _tolerating_failed_output() -> Iterator[None]:
    """Text that can't be shown doesn't stop the block. Lost results then make the status 1."""
    results, messages = _TolerantStream(sys.stdout), _TolerantStream(sys.stderr)
    with contextlib.redirect_stdout(results), contextlib.redirect_stderr(messages):
        try:
            yield
        finally:
            results.flush()
            if results.failure:
                # A broken pipe is no news: the reader, such as ``head``, has chosen to leave.
                if not isinstance(results.failure, BrokenPipeError):
                    say(f"error: can't write to standard output: {results.failure.strerror}")
                sys.exit(1)


@_tolerating_failed_output()
def run_command(command: Callable[[], object]) -> None:
    """Call ``command``, showing each warning as one line, and any error as one line and status 1.

    If the environment variable ``DER_FLEET_TRACEBACK`` is set, an error is raised as it is.
    """
    # Users' names for devices and files may have letters that the terminal or a plot's font lacks.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.filterwarnings("ignore", "Glyph .* missing from")

    try:
        with (
            warnings.catch_warnings(),
            event.install_listener("numba:compile", _CompileNotice()),
            _saying_what_train_logs(),
        ):
            warnings.showwarning = _WarningSayer()
            command()
    except Exception as error:
        if os.environ.get("DER_FLEET_TRACEBACK"):
            raise
        say(error_message(error))
        sys.exit(1)


def _parse_value(text: str) -> Any:
    """A TOML value, or else the text itself. A tuple such as ``(1, 2)`` is read as a list."""
    if text in ("True", "False"):  # as the manual writes them, for Python
        return text == "True"
    as_toml = text.replace("(", "[").replace(")", "]")
    try:
        return tomllib.loads(f"value = {as_toml}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def parse_pairs(option: str, pairs: list[str] | None) -> dict[str, Any]:
    """Parse the ``NAME=VALUE`` pairs that were given to the flag ``option``.

    A value is read as in TOML, or else kept as text. Dashes in a name become underscores.
    """
    parsed = {}
    for pair in pairs or []:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"{option} takes NAME=VALUE, got {pair!r}")
        parsed[name.strip().replace("-", "_")] = _parse_value(text)
    return parsed


def parse_episodes(text: str | None) -> int | str | None:
    """``--episodes`` as a number. Other text, such as ``all``, is for ``Episodes`` to check."""
    if text is None:
        return None
    try:
        return int(text)
    except ValueError:
        return text


def split_list(text: str) -> list[str]:
    """The items of a list with commas, in order, without blanks or repeats."""
    items = [item.strip() for item in text.split(",")]
    return list(dict.fromkeys(item for item in items if item))
