"""Directives that write the reference of the commands from their own help.

``{commands} MODULE PROGRAM`` gives a section for each command of the Typer app in that module.
``{file-flags}`` lists the flags that several commands share, so that each is listed only once.
``{settings}`` lists the settings of ``der-train run``, and ``{default-settings}`` their values.
"""

import dataclasses
import importlib
import inspect
import re

import typer
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective
from sphinx.util.typing import ExtensionMetadata
from typer.core import TyperArgument, TyperCommand, TyperOption

from der_cli.files.options import FileOptions, flag_name
from train.recipes import NETWORKS
from train.settings import Settings, resolve

_SHARED_PANELS = {field.metadata["panel"] for field in dataclasses.fields(FileOptions)}
_FLAG = re.compile(r"(?<![\w`-])--[a-z][a-z-]*")
_MARKDOWN_MARK = re.compile(r"([*_<>$|\[\]])")
# In a docstring's list of attributes: a name, and its text up to the next name.
_ATTRIBUTE = re.compile(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)


def _as_markdown(help_text: str) -> str:
    """Plain text on one line, with its flags shown as code."""
    escaped = _MARKDOWN_MARK.sub(r"\\\1", " ".join(help_text.split()))
    return _FLAG.sub(r"`\g<0>`", escaped)


def _table(heading: str, rows: list[tuple[str, str]]) -> str:
    lines = [f"| {heading} | meaning |", "|---|---|"]
    lines += [f"| `{name}` | {meaning} |" for name, meaning in rows]
    return "\n".join(lines)


def _default_of(parameter: TyperOption | TyperArgument) -> str:
    if isinstance(parameter.show_default, str):
        return f" Default: {_as_markdown(parameter.show_default)}."
    default = parameter.default
    if not parameter.show_default or default is None or default is False or default == "":
        return ""
    return f" Default: `{default}`."


def _command_section(program: str, command: TyperCommand) -> str:
    rows, takes_file_flags = [], False
    for parameter in command.params:
        if parameter.rich_help_panel in _SHARED_PANELS:
            takes_file_flags = True
            continue
        is_positional = isinstance(parameter, TyperArgument)
        name = parameter.name.upper() if is_positional else parameter.opts[0]
        rows.append((name, _as_markdown(parameter.help or "") + _default_of(parameter)))

    parts = [f"## {program} {command.name}"]
    parts += [_as_markdown(paragraph) for paragraph in command.help.split("\n\n")]
    parts.append(_table("option", rows))
    if takes_file_flags:
        parts.append("It also takes [flags for input files](#flags-for-input-files).")
    return "\n\n".join(parts)


class _MarkdownDirective(SphinxDirective):
    def markdown(self) -> str:
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        return self.parse_text_to_nodes(self.markdown(), allow_section_headings=True)


class Commands(_MarkdownDirective):
    required_arguments = 2

    def markdown(self) -> str:
        module, program = self.arguments
        group = typer.main.get_command(importlib.import_module(module).app)
        return "\n\n".join(_command_section(program, each) for each in group.commands.values())


class FileFlags(_MarkdownDirective):
    def markdown(self) -> str:
        rows_by_panel: dict[str, list[tuple[str, str]]] = {}
        for field in dataclasses.fields(FileOptions):
            row = flag_name(field.name), _as_markdown(field.metadata["help"])
            rows_by_panel.setdefault(field.metadata["panel"], []).append(row)
        return "\n\n".join(
            f"### {panel}\n\n{_table('option', rows)}" for panel, rows in rows_by_panel.items()
        )


class SettingsTable(_MarkdownDirective):
    def markdown(self) -> str:
        attributes = _ATTRIBUTE.findall(inspect.getdoc(Settings))
        rows = [(name, " ".join(text.replace("``", "`").split())) for name, text in attributes]
        return _table("setting", rows)


class DefaultSettings(_MarkdownDirective):
    def markdown(self) -> str:
        columns = []
        for learner in NETWORKS:
            algo, _, policy = learner.partition("-")
            columns.append(dataclasses.asdict(resolve({"algo": algo, "policy": policy}, {})))
        rows = [
            ["setting", *(f"`{learner}`" for learner in NETWORKS)],
            ["---"] * (1 + len(NETWORKS)),
        ]
        for name, value in columns[0].items():
            if isinstance(value, int | float):
                rows.append([f"`{name}`", *(f"{column[name]:,}" for column in columns)])
        return "\n".join("| " + " | ".join(cells) + " |" for cells in rows)


def setup(app: Sphinx) -> ExtensionMetadata:
    app.add_directive("commands", Commands)
    app.add_directive("file-flags", FileFlags)
    app.add_directive("settings", SettingsTable)
    app.add_directive("default-settings", DefaultSettings)
    return {"parallel_read_safe": True}
