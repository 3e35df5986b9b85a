"""A table as Markdown. Whatever a user's names hold, they come out as text."""

import re

from der_env.render.table import TextTable

_NUMBER = r"-?\d[\d,]*(\.\d+)?"
# Such as -0.1, or -0.1 [-0.3, 0.1], or -0.1 ± 0.2.
ESTIMATE = re.compile(rf"{_NUMBER}( \[{_NUMBER}, {_NUMBER}\]| ± {_NUMBER})?", re.ASCII)

_LETTER_OR_DIGIT = r"[^\W_]"  # a character of a word, other than an underscore
_MARKDOWN_SPECIAL = re.compile(
    r"[\\`*\[\]<>|~&$]"
    # An underscore can mark emphasis, unless it stands between two letters or digits.
    rf"|(?<!{_LETTER_OR_DIGIT})_|_(?!{_LETTER_OR_DIGIT})"
)
_STARTS_A_MARKDOWN_BLOCK = re.compile(r"^\s*\d*([#+=.)-])")  # a heading, a list or a rule


def _markdown_text(text: str) -> str:
    if ESTIMATE.fullmatch(text):
        return text
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", text)


def _markdown_paragraph(text: str) -> str:
    """A paragraph may begin with a user's name, and its first characters have more meanings."""
    escaped = _markdown_text(text).lstrip()
    if match := _STARTS_A_MARKDOWN_BLOCK.match(escaped):
        return escaped[: match.start(1)] + "\\" + escaped[match.start(1) :]
    return escaped


def _markdown_row(cells: list[str]) -> str:
    return "| " + " | ".join(map(_markdown_text, cells)) + " |"


def as_markdown(table: TextTable) -> str:
    """The title in bold, the table, and a paragraph for each note."""
    rule = "|" + "---|" * len(table.headings)
    lines = [_markdown_row(table.headings), rule, *map(_markdown_row, table.rows)]
    title = f"**{_markdown_text(table.title)}**"
    return "\n\n".join([title, "\n".join(lines), *map(_markdown_paragraph, table.notes)])
