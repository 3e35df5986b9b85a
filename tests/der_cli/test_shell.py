"""What both commands say on standard error, whatever they run."""

import logging
import os

import pytest
from playing import command

from der_cli.shell import run_command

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
