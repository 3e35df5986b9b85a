"""The rows of a delimited text file."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = "\t;|,"  # on a tie the earlier wins: a comma is the likeliest to be inside a cell
_SAMPLE_ROWS = 200
_COMMA_NUMBER = re.compile(r"\s*[-+−]?\d[\d.' \xa0\u202f]*(,\d+)+(\.\d+)?\s*")


def _decode_unmarked(path: Path, data: bytes, notes: list[str]) -> str:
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


def _decode(path: Path, encoding: str | None, notes: list[str]) -> str:
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        marked = "utf-8"
    if not (marked or encoding) and data[:2000].count(0) * 4 > len(data[:2000]):
        marked = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if marked or encoding:
            raise ValueError(
                f"{path} is not valid {marked or encoding} at byte {error.start}; see --encoding"
            ) from None
        text = _decode_unmarked(path, data, notes)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file or a workbook; save it as CSV or xlsx")
    return text


def _lines(text: str) -> io.StringIO:
    return io.StringIO(text, newline="")


def _delimiter(text: str) -> str:
    """The delimiter that splits the most rows into the same number of cells."""
    sample = text[:200_000]
    lines = [line for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()]

    def agreement(delimiter: str) -> int:
        try:
            rows = csv.reader(_lines(sample), delimiter=delimiter, skipinitialspace=True)
            widths = Counter(len(row) for row in itertools.islice(rows, _SAMPLE_ROWS))
        except csv.Error:
            return 0
        count = max((count for width, count in widths.items() if width > 1), default=0)
        return count if 3 * count >= len(lines) or count >= 2 else 0

    best = max(_DELIMITERS, key=agreement)
    words = [line for line in lines if re.search(r"[^\W\d]", line)]
    numbers = [line for line in lines if line not in words]
    commas_in_numbers = all(_COMMA_NUMBER.fullmatch(line) for line in numbers if "," in line)
    if best == "," and numbers and commas_in_numbers and not (words and "," in words[-1]):
        return "\t"  # a lone column such as 1,5 or 1,500.25
    return best if agreement(best) else "," if len(lines) < 2 else "\t"


def read_rows(
    path: Path, encoding: str | None, notes: list[str]
) -> tuple[Iterator[list[str]], str]:
    """Every row, empty ones included, and the delimiter."""
    text = _decode(path, encoding, notes)
    declared = re.match(r'"?sep=(.)"?[,;\t]*(?=\r|\n)', text, re.IGNORECASE)  # Excel's hint
    text = text[declared.end() :] if declared else text
    delimiter = declared[1] if declared else _delimiter(text)

    def rows() -> Iterator[list[str]]:
        ended = False

        def lines() -> Iterator[str]:
            nonlocal ended
            yield from _lines(text)
            ended = True

        reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
        number = 0
        try:
            for number, row in enumerate(reader, 1):
                if ended:  # the reader ran off the end while inside quotes
                    raise ValueError(f"{path}, row {number}: a quotation mark is never closed")
                yield row
        except csv.Error as error:
            raise ValueError(f"{path}, row {number + 1}: {error}; is a quote left open?") from None

    return rows(), delimiter
