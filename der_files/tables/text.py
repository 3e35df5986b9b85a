"""The cells of a delimited text file.

The bytes are decoded, the delimiter is guessed from the first rows, and pandas then splits every
row into cells of text. Nothing is read as a number or a heading yet. Throughout, ``name`` is what
messages call the file.
"""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

MAX_ROWS = 5_000_000
MAX_CELLS = 60_000_000


class ParsedText(NamedTuple):
    """A text file's cells, and how they were found.

    Attributes:
        cells: Every row as text, empty rows included, indexed by row number from 1.
        delimiter: What parts the cells.
        first_widths: How many cells each of the first rows was written with.
        notes: What to tell the user about the encoding.
    """

    cells: pd.DataFrame
    delimiter: str
    first_widths: list[int]
    notes: list[str]


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows or too many cells."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise ValueError(f"{name} is above the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


# Decoding

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_ENCODING_BY_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BYTES_TO_DETECT_UTF16 = 2000
_CHARACTERS_TO_DETECT_UTF8 = 1_000_000
_UNDECODABLE = "\ufffd"  # the character that replaces bytes which can't be decoded
# A character beyond ASCII that was decoded, such as "é".
_DECODED_NON_ASCII = re.compile(r"[^\x00-\x7f\ufffd]")
# Four bytes in a row beyond ASCII, such as a Russian word in cp1251. Accents seldom come so thick.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")


def _evident_encoding(data: bytes, stated: str | None) -> str | None:
    """The encoding that a byte order mark gives, or else the user, or else the zeros of UTF-16."""
    for mark, encoding in _ENCODING_BY_BYTE_ORDER_MARK.items():
        if data.startswith(mark):
            return encoding
    if stated:
        return stated
    # In UTF-16, one of the two bytes of each ASCII character is zero.
    sample = data[:_BYTES_TO_DETECT_UTF16]
    if sample.count(0) <= len(sample) / 4:
        return None
    zeros_come_second = sample[1::2].count(0) > sample[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _decode_by_guess(name: str, data: bytes) -> tuple[str, str]:
    """The text of a file that names no encoding and is not valid UTF-8, and a note on the guess.

    A wrong guess spoils names in Western scripts, but not digits or units. A file in another script
    is refused.
    """
    text = data.decode("utf-8", errors="replace")
    sample = text[:_CHARACTERS_TO_DETECT_UTF8]
    n_undecodable = sample.count(_UNDECODABLE)
    n_decoded = len(_DECODED_NON_ASCII.findall(sample))
    is_mostly_utf8 = n_undecodable > 0 and n_decoded > 2 * n_undecodable
    if is_mostly_utf8:
        return text, f"a few bytes are not UTF-8, and appear as {_UNDECODABLE} (see --encoding)"
    if other_script := _OTHER_SCRIPT.search(data):
        row_number = len(data[: other_script.end()].splitlines())
        raise ValueError(
            f"{name}, row {row_number}: the text is in a code page that the file doesn't name; "
            "give it with --encoding, e.g. cp1251, gbk or cp932"
        )
    note = "not UTF-8, so read as Windows-1252 (if names look wrong, give --encoding)"
    return data.decode("cp1252", errors="replace"), note


def _decode(name: str, data: bytes, stated: str | None) -> tuple[str, list[str]]:
    """The file's text, and any notes on its encoding. ``stated`` is the user's ``--encoding``."""
    encoding = _evident_encoding(data, stated)
    notes = []
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {stated!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{name} is not valid {encoding} at byte {error.start}; see --encoding"
            ) from None
        text, note = _decode_by_guess(name, data)
        notes.append(note)

    # A file may begin with a byte order mark, and end with DOS's end-of-file mark or with padding.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    first_nul = text.find("\0")
    if first_nul >= 0:
        row_number = len(text[: first_nul + 1].splitlines())
        raise ValueError(
            f"{name}, row {row_number}: a NUL byte, so it is damaged, or is not a text file or a "
            "workbook; save it as CSV or xlsx"
        )
    return text, notes


# Choosing the delimiter

# On a tie the earlier delimiter wins. The comma is last, as the likeliest to be inside a cell.
_DELIMITERS_BUT_COMMA = "\t;|"
_DELIMITERS = _DELIMITERS_BUT_COMMA + ","
_DELIMITER_BY_WORD = {"tab": "\t", "\\t": "\t", "space": " "}
_LONE_COLUMN_DELIMITER = "\t"  # it leaves the commas in a lone column's numbers alone
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 200_000
# If every comma may be a decimal mark, another delimiter needs only this share of the best score.
_SHARE_TO_BEAT_COMMAS = 0.8

# A first line with which a file tells Excel its delimiter, such as: sep=;
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*(?=\r|\n)', re.IGNORECASE)
# A tab, a space, or any ASCII punctuation but the double quote, such as ";" or "|".
_ALLOWED_DELIMITER = re.compile(r"[\t !#-/:-@[-`{-~]")
# A comma with something other than a digit beside it, as in "a,1" but not in "1,5".
_COMMA_OUTSIDE_NUMBER = re.compile(r"\D,|,\D")
# A line of digits and punctuation alone, such as "1,5" or "2025-07-20,3".
_LINE_OF_DIGITS = re.compile(r"\W*\d[\W\d]*")
# A single number with commas in it, such as "1,5", "1.234,5" or "1,500.25".
_NUMBER_WITH_COMMAS = re.compile(r"\s*[-+−]?\d[\d.' \xa0\u202f]*(,\d+)+(\.\d+)?\s*")


def _row_widths(sample: str, delimiter: str, most_rows: int) -> list[int]:
    """How many cells the delimiter splits each of the first rows into. An empty row has none."""
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    widths = []
    with contextlib.suppress(csv.Error):  # a huge cell, after a quote that was left open
        for row in itertools.islice(rows, most_rows):
            widths.append(len(row))
    return widths


def _score(sample: str, delimiter: str, n_lines: int) -> int:
    """The most rows that a delimiter splits into the same number of cells, of two or more."""
    rows_by_width = Counter(_row_widths(sample, delimiter, _SAMPLE_ROWS))
    n_rows = max((count for width, count in rows_by_width.items() if width > 1), default=0)
    # A single row that splits is taken for chance, unless the file has at most three lines.
    return 0 if n_rows == 1 and n_lines > 3 else n_rows


def _is_lone_column_with_commas(lines: list[str]) -> bool:
    """Whether the lines could be one column of numbers, such as 1,5 or 1,500.25."""
    numeric_lines = [line for line in lines if _LINE_OF_DIGITS.fullmatch(line)]
    if not numeric_lines:
        return False
    first_numeric = lines.index(numeric_lines[0])
    heading_has_comma = first_numeric > 0 and "," in lines[first_numeric - 1]
    if heading_has_comma:
        return False
    return all(_NUMBER_WITH_COMMAS.fullmatch(line) for line in numeric_lines if "," in line)


def _guess_delimiter(text: str) -> str:
    """The delimiter that splits the most rows alike, unless it is a comma inside numbers."""
    sample = text[:_SAMPLE_CHARACTERS]
    lines = [line for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()]
    scores = {delimiter: _score(sample, delimiter, len(lines)) for delimiter in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter])
    best_but_comma = max(_DELIMITERS_BUT_COMMA, key=lambda delimiter: scores[delimiter])

    commas_may_be_decimal = not _COMMA_OUTSIDE_NUMBER.search("\n".join(lines))
    is_nearly_as_good = scores[best_but_comma] >= max(1, _SHARE_TO_BEAT_COMMAS * scores[best])
    if commas_may_be_decimal and is_nearly_as_good:
        return best_but_comma
    if best == "," and _is_lone_column_with_commas(lines):
        return _LONE_COLUMN_DELIMITER
    if scores[best] > 0:
        return best
    # No delimiter splits the rows.
    return "," if len(lines) < 2 else _LONE_COLUMN_DELIMITER


def _stated_delimiter(stated: str) -> str:
    """The character that the user's ``--delimiter`` stands for."""
    delimiter = _DELIMITER_BY_WORD.get(stated, str(stated))
    if not _ALLOWED_DELIMITER.fullmatch(delimiter):
        raise ValueError(f"--delimiter takes 'tab', 'space' or a mark such as ';', got {stated!r}")
    return delimiter


# Splitting the rows

_ROWS_TO_MEASURE = 1000
_CHARACTERS_TO_MEASURE = 1_000_000
# A row further down may be wider than the measured rows, so the grid gets spare columns. A long
# file gets fewer, since every row pays for them, but it always gets one.
_MOST_SPARE_COLUMNS = 30
_MOST_SPARE_CELLS = 2_000_000
_UNCOUNTED_ROWS = 200  # a file may be this far over the limits, which leaves room for headings

# Parts of pandas' messages: "EOF inside string starting at row 7" and "in line 9, saw 40".
_UNCLOSED_QUOTE = re.compile(r"inside string starting at row (\d+)")
_TOO_MANY_CELLS = re.compile(r"in line (\d+), saw (\d+)")


def _grid_width(name: str, data: bytes, first_widths: list[int]) -> int:
    """Enough columns for any sensible row. A file past the limits is refused here, unparsed."""
    line_end = b"\n" if b"\n" in data else b"\r"
    n_lines = data.count(line_end)
    widths = [width for width in first_widths if width > 0] or [1]

    # Empty lines don't count towards the limits, up to half of all the lines. They need counting
    # only if the file would otherwise be over the limits.
    n_rows = n_lines
    if n_lines > MAX_ROWS or n_lines * max(first_widths, default=1) > MAX_CELLS:
        n_empty = data.count(line_end * 2) + data.count(b"\n\r\n")
        n_rows = max(n_lines - n_empty, n_lines // 2)
    check_size(name, rows=n_rows - _UNCOUNTED_ROWS, columns=int(np.median(widths)))

    n_spare = max(1, min(_MOST_SPARE_COLUMNS, _MOST_SPARE_CELLS // (n_lines + 1)))
    width = max(widths) + n_spare
    # One wide row widens every row of the grid. The grid may have four times the limit of cells.
    check_size(name, rows=n_lines // 4, columns=width)
    return width


def _split_rows(name: str, data: bytes, delimiter: str, width: int) -> pd.DataFrame:
    """Split UTF-8 into ``width`` columns of text, indexed by row number."""
    # An added first row of full width tells pandas how many columns to expect. It is row 0, so the
    # file's own rows are numbered from 1.
    added_row = delimiter.join(['"0"'] * width).encode() + b"\n"
    try:
        cells = pd.read_csv(
            io.BytesIO(added_row + data),
            sep=delimiter,
            skipinitialspace=True,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(_parser_message(name, str(error))) from None
    return cells.iloc[1:]


def _parser_message(name: str, message: str) -> str:
    """pandas' message about a file that it can't split, in the file's own row numbers."""
    if unclosed := _UNCLOSED_QUOTE.search(message):
        return f"{name}, row {unclosed[1]}: a quotation mark is never closed"
    if too_wide := _TOO_MANY_CELLS.search(message):
        row_number = int(too_wide[1]) - 1  # here pandas counts the added row as line 1
        problem = f"it has {too_wide[2]} cells, more than the rows above; see --delimiter"
        return f"{name}, row {row_number}: {problem}"
    return f"{name}: {message}"


def read_cells(
    name: str, data: bytes, stated_encoding: str | None, stated_delimiter: str | None
) -> ParsedText:
    """Split a text file into cells. The encoding and the delimiter are guessed unless stated.

    Raises:
        ValueError: If the file can't be decoded or split, or is above the limits.
    """
    text, notes = _decode(name, data, stated_encoding)
    hint = _EXCEL_HINT.match(text)
    if hint:
        text = text[hint.end() :]  # the line's end stays, so that the rows keep their numbers

    if stated_delimiter is not None:
        delimiter = _stated_delimiter(stated_delimiter)
    elif hint:
        delimiter = hint[1]
    else:
        delimiter = _guess_delimiter(text)

    first_widths = _row_widths(text[:_CHARACTERS_TO_MEASURE], delimiter, _ROWS_TO_MEASURE)
    utf8 = text.encode(errors="replace")
    del text  # frees a copy of the file before pandas needs the memory
    cells = _split_rows(name, utf8, delimiter, _grid_width(name, utf8, first_widths))
    return ParsedText(cells, delimiter, first_widths, notes)
