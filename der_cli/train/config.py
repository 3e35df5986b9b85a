"""What the user asked for: a TOML file's settings, overridden by the flags, and the input files.

Nothing here knows the defaults. ``settings.resolve`` adds them afterwards, and checks the values.
"""

import math
import re
import tomllib
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from baselines.experiments import learner_file
from baselines.experiments.learner_file import LearnerFile
from baselines.experiments.params import read_value
from baselines.storage.inputs import Inputs
from der_cli.files.inputs import read_inputs
from der_cli.files.options import FileOptions
from der_cli.shell import parse_pairs, say, split_list
from der_env.episodes.arguments import scenario_for
from der_env.model import checks
from train.recipes import ALGOS, NETWORKS
from train.settings import Settings

_FILE_ROLES = ("fleet", "requests", "generators")
_MAX_SEEDS = 1000  # in one sweep
_MAX_VARIANTS = 1000  # of one learner, in one grid
_QUOTED_OR_CHARACTER = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)


def gather(
    *,
    config: Path | None,
    file_flags: FileOptions,
    env_arg_pairs: list[str] | None,
    set_pairs: list[str] | None,
    flags: dict[str, object],
) -> tuple[dict[str, Any], Inputs]:
    """Merge the TOML file with the command line, and read the input files that they name.

    Args:
        config: The TOML file, if there is one.
        file_flags: The flags that name input files and say how to read them.
        env_arg_pairs: The ``NAME=VALUE`` of each ``--env-arg``.
        set_pairs: The ``NAME=VALUE`` of each ``--set``. These override the TOML file.
        flags: The settings that have a flag of their own, with ``None`` for a flag that was not
            given. These override ``--set``.

    Returns:
        The settings that the user gave, by name, and the contents of the input files.
    """
    given = _read_toml(config) if config else {}
    env_args = _pop_table(given, "env_args")
    files_table = _pop_table(given, "files")
    known = [option.name for option in fields(FileOptions)]
    for name in files_table:
        if name not in known:
            raise ValueError(f"unknown entry {name!r} in [files]; {checks.suggestion(name, known)}")

    env_args |= parse_pairs("--env-arg", env_arg_pairs)
    # A path in the env's arguments would make the run depend on that file staying put.
    for role in _FILE_ROLES:
        if isinstance(env_args.get(role), str):
            raise ValueError(f"give the {role} file with --{role}, or in the TOML file's [files]")

    given |= parse_pairs("--set", set_pairs)
    given |= {name: value for name, value in flags.items() if value is not None}
    given["env_args"] = env_args

    task = scenario_for(str(given.get("env", Settings.env))).task
    for role in _FILE_ROLES:
        if config and role in files_table:  # a path in the TOML file is relative to that file
            files_table[role] = config.parent / str(files_table[role])
    file_options = replace(FileOptions(**files_table), **file_flags.given())
    return given, read_inputs(file_options, say, task.surplus)


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def _pop_table(toml: dict[str, Any], name: str) -> dict[str, Any]:
    table = toml.pop(name, {})
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table: write [{name}] above its entries")
    return table


def parse_seeds(text: str) -> list[int]:
    """The seeds of ``--seeds``, such as ``0,1,2`` or ``0-4``, in order and without repeats."""
    seeds: list[int] = []
    for part in split_list(text):
        first, last = _parse_seed_range(part)
        checks.within_limit("the number of seeds", len(seeds) + last - first + 1, _MAX_SEEDS)
        seeds += range(first, last + 1)
    return list(dict.fromkeys(seeds))


def _parse_seed_range(text: str) -> tuple[int, int]:
    """The first and last seed of ``3-5``, or of ``3`` alone."""
    match = re.fullmatch(r"(?P<first>\d+)(?:-(?P<last>\d+))?", text)
    if match:
        first = int(match["first"])
        last = int(match["last"]) if match["last"] else first
        if first <= last:
            return first, last
    raise ValueError(f"--seeds takes a list or a range, such as 0,1,2 or 0-4; got {text!r}")


def parse_algos(text: str | None) -> list[dict[str, str] | LearnerFile]:
    """What each name in ``--algos`` stands for.

    That is some settings for one of our learners, such as ``sac`` or ``ppo-mlp``, or else a user's
    own learner, such as ``mine.py``.
    """
    if text is None:
        return [{}]  # one choice, which leaves the algorithm to the other settings
    choices: list[dict[str, str] | LearnerFile] = []
    for name in split_list(text):
        algo, hyphen, policy = name.partition("-")
        if learner_file.is_named_by(name):
            choices.append(LearnerFile.read(name))
        elif algo not in ALGOS:
            raise ValueError(
                f"there is no algo {name!r}: ours are {', '.join(NETWORKS)}, and a learner of "
                "your own is the path of its file, such as mine.py"
            )
        else:
            choices.append({"algo": algo, "policy": policy} if hyphen else {"algo": algo})
    return choices


def parse_grid(pairs: list[str] | None) -> dict[str, list[object]]:
    """The values of each ``--param NAME=VALUE,VALUE``, by name. Its dashes become underscores."""
    grid: dict[str, list[object]] = {}
    for pair in pairs or []:
        name, equals, listed = pair.partition("=")
        name = name.strip().replace("-", "_")
        if not equals or not name.isidentifier():
            raise ValueError(f"--param takes NAME=VALUE, or NAME=VALUE,VALUE; got {pair!r}")
        if name in grid:
            raise ValueError(f"--param {name} is given twice; list its values with commas")
        texts = _split_at_outer_commas(listed)
        if not all(texts):
            raise ValueError(f"--param {pair} lacks a value; for empty text, write \"''\"")
        for text in {"true", "false"}.intersection(texts):  # as text, both would count as true
            raise ValueError(
                f"--param takes Python's {text.title()}, with a capital. For the text, write "
                f"\"{name}='{text}'\""
            )
        grid[name] = [read_value(text) for text in texts]
    n_variants = math.prod(len(values) for values in grid.values())
    checks.within_limit("the number of combinations of --param", n_variants, _MAX_VARIANTS)
    return grid


def _split_at_outer_commas(text: str) -> list[str]:
    """The items of a list, in which brackets and quotes protect commas."""
    items, depth = [""], 0
    for piece in _QUOTED_OR_CHARACTER.findall(text):
        if piece in ("(", "[", "{"):
            depth += 1
        elif piece in (")", "]", "}"):
            depth -= 1
        if piece == "," and depth == 0:
            items.append("")
        else:
            items[-1] += piece
    if depth != 0:
        raise ValueError(f"in --param, the brackets of {text} don't match; a space needs quotes")
    return [item.strip() for item in items]
