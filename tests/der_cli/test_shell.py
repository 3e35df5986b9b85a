"""What both commands say on standard error, whatever they run."""

import contextlib
import logging
import os
import sys

import pytest
from playing import command

from der_cli.shell import run_command, say

COMPILING = """
from der_cli.shell import run_command
from der_env.kernels.machine.bounds import clip
run_command(lambda: clip(1.0, 2.0, 3.0))
"""


@pytest.mark.slow
def test_a_command_says_once_that_it_compiles(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [command("python", "-c", COMPILING, env=env).stderr for _ in range(2)]
    assert [text.count("Compiling") for text in said] == [1, 0]


def test_what_train_logs_is_said_once_and_cannot_drive_the_terminal(capsys):
    for _ in range(2):
        run_command(lambda: logging.getLogger("train.sweep").info("100% \x1b[2J\nfinished"))
        assert capsys.readouterr() == ("", "100% \\x1b[2J\nfinished\n")


def closed_pipe():
    """What a command writes to once ``head`` has gone."""
    reader, writer = os.pipe()
    os.close(reader)
    return open(writer, "w", buffering=1)


def full_disk():
    return open("/dev/full", "w")


# In these tests, closing a stream flushes it, as Python does when it exits. That must not fail.
@pytest.mark.parametrize("broken", [closed_pipe, full_disk, contextlib.nullcontext])
def test_a_message_that_cannot_be_shown_does_not_stop_the_work(capsys, broken):
    def work():
        say("a note")
        print("a line of progress", file=sys.stderr, flush=True)
        print("the result")

    with broken() as stream, contextlib.redirect_stderr(stream):
        run_command(work)
    assert capsys.readouterr().out == "the result\n"


@pytest.mark.parametrize("length", [1, 100_000], ids=["buffered", "written at once"])
@pytest.mark.parametrize(
    ("broken", "error"),
    [
        (closed_pipe, ""),
        (full_disk, "error: can't write to standard output: No space left on device\n"),
    ],
    ids=["closed pipe", "full disk"],
)
def test_results_that_cannot_be_printed_fail_the_command_at_its_end(capsys, broken, error, length):
    def work():
        print("x" * length)
        say("finished")
        sys.exit(0)  # as Typer does

    with broken() as stream, contextlib.redirect_stdout(stream), pytest.raises(SystemExit) as stop:
        run_command(work)
    assert (stop.value.code, capsys.readouterr().err) == (1, "finished\n" + error)
