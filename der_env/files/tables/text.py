"""The cells of a delimited text file."""

import codecs
import contextlib
import csv
import io
import itertools
import re
from collections import Counter

import numpy as np
import pandas as pd

MAX_ROWS = 5_000_000
MAX_CELLS = 60_000_000
_MARKS = dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32")
_MARKS |= dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16")
_MARKS[codecs.BOM_UTF8] = "utf-8"
_DELIMITERS = "\t;|,"  # on a tie the earlier wins: a comma is the likeliest to be inside a cell
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_SAMPLE_ROWS = 200
_COMMA_NUMBER = re.compile(r"\s*[-+−]?\d[\d.' \xa0\u202f]*(,\d+)+(\.\d+)?\s*")


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise ValueError(f"{name} is above the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def _decode_unmarked(path: str, data: bytes, notes: list[str]) -> str:
    """Text that isn't UTF-8. Digits and units are the same in every code page; names are not."""
    text = data.decode("utf-8", errors="replace")
    sample = text[:1_000_000]
    if len(re.findall(r"[^\x00-\x7f\ufffd]", sample)) > 2 * sample.count("\ufffd") > 0:
        notes.append("a few bytes are not UTF-8, and appear as \ufffd (see --encoding)")
        return text
    if other_script := re.search(rb"[\x80-\xff]{4}", data):
        raise ValueError(
            f"{path}, row {len(data[: other_script.end()].splitlines())}: the text is in a code "
            "page that the file doesn't name; give it with --encoding, e.g. cp1251, gbk or cp932"
        )
    notes.append("not UTF-8, so read as Windows-1252 (if names look wrong, give --encoding)")
    return data.decode("cp1252", errors="replace")


def _decode(path: str, data: bytes, encoding: str | None, notes: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not (marked or encoding) and data[:2000].count(0) * 4 > len(data[:2000]):
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            problem = f"is not valid {marked or encoding} at byte {error.start}"
            raise ValueError(f"{path} {problem}; see --encoding") from None
        text = _decode_unmarked(path, data, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if (nul := text.find("\0")) >= 0:
        problem = f"row {len(text[: nul + 1].splitlines())}: a NUL byte, so it is damaged, or is"
        raise ValueError(f"{path}, {problem} not a text file or a workbook; save it as CSV or xlsx")
    return text


def _widths(sample: str, delimiter: str, most: int) -> list[int]:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    widths = []
    with contextlib.suppress(csv.Error):  # a huge cell, after a quote that was left open
        for row in itertools.islice(rows, most):
            widths.append(len(row))
    return widths


def _delimiter(text: str) -> str:
    """The delimiter that splits the most rows into the same number of cells."""
    sample = text[:200_000]
    lines = [line for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(_widths(sample, delimiter, _SAMPLE_ROWS))
        count = max((count for width, count in widths.items() if width > 1), default=0)
        return count if 3 * count >= len(lines) or count >= 2 else 0

    best = max(_DELIMITERS, key=agreement)
    other = max(_DELIMITERS[:-1], key=agreement)
    only_decimal_commas = not re.search(r"\D,|,\D", "\n".join(lines))
    if only_decimal_commas and agreement(other) >= max(1, 0.8 * agreement(best)):
        return other
    numbers = [line for line in lines if re.fullmatch(r"\W*\d[\W\d]*", line)]
    words = lines[: lines.index(numbers[0])] if numbers else []
    commas_in_numbers = all(_COMMA_NUMBER.fullmatch(line) for line in numbers if "," in line)
    if best == "," and numbers and commas_in_numbers and not (words and "," in words[-1]):
        return "\t"  # a lone column such as 1,5 or 1,500.25
    return best if agreement(best) else "," if len(lines) < 2 else "\t"


def _width(name: str, data: bytes, widths: list[int]) -> int:
    """Enough columns for any sensible row. A file past the limits is refused here, unparsed."""
    end = b"\n" if b"\n" in data else b"\r"
    lines = data.count(end)
    crowded = lines > MAX_ROWS or lines * max(widths, default=1) > MAX_CELLS
    filled = lines - data.count(end * 2) - data.count(b"\n\r\n") if crowded else lines
    counts = [width for width in widths if width] or [1]
    check_size(name, max(filled, lines // 2) - _SAMPLE_ROWS, int(np.median(counts)))
    spare = max(1, min(30, 2_000_000 // (lines + 1)))  # for stray cells further down
    check_size(name, lines // 4, max(counts) + spare)
    return max(counts) + spare


def read_cells(
    name: str, data: bytes, encoding: str | None, given: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str, list[int]]:
    """Every row as text, empty ones included; the delimiter; and the first rows' own widths."""
    text = _decode(name, data, encoding, notes)
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=\r|\n)', text, re.IGNORECASE)  # Excel's hint
    text = text[declared.end() :] if declared else text
    if given is None:
        delimiter = declared[1] if declared else _delimiter(text)
    elif not re.fullmatch(r"[\t !#-/:-@[-`{-~]", delimiter := _SPELLED.get(given, str(given))):
        raise ValueError(f"--delimiter takes 'tab', 'space' or a mark such as ';', got {given!r}")
    data, widths = text.encode(errors="replace"), _widths(text[:1_000_000], delimiter, 1000)
    del text
    width = _width(name, data, widths)
    as_it_is = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "header": None}
    as_it_is["low_memory"] = False
    # A first row of full width tells pandas how many columns to expect, and is row 0.
    ruled = io.BytesIO(delimiter.join(['"0"'] * width).encode() + b"\n" + data)
    try:
        cells = pd.read_csv(ruled, sep=delimiter, skipinitialspace=True, **as_it_is)
    except pd.errors.ParserError as error:
        if quote := re.search(r"inside string starting at row (\d+)", str(error)):
            raise ValueError(f"{name}, row {quote[1]}: a quotation mark is never closed") from None
        if wide := re.search(r"in line (\d+), saw (\d+)", str(error)):
            problem = f"it has {wide[2]} cells, more than the rows above; see --delimiter"
            raise ValueError(f"{name}, row {int(wide[1]) - 1}: {problem}") from None
        raise ValueError(f"{name}: {error}") from None
    return cells.iloc[1:], delimiter, widths
