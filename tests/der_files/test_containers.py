"""Workbooks' odd cells, archives, and their size limits."""

import gzip
import io
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt

from der_env import read_fleet, read_requests

CASES = Path(__file__).parent / "cases"
HEADINGS = ["kW", "kWh", "Departure (h)"]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (["#N/A"] * 3, r"cell A3.*'#N/A'"),
        ([1, 2, "#DIV/0!"], r"cell C3.*'#DIV/0!'"),
        ([1, 2, "=A3+1"], r"cell C3.*FORMULA WITH NO SAVED VALUE"),
        (["=A2", "=B2"], r"cell A3.*FORMULA"),
    ],
)
def test_a_cell_with_no_value_is_named(book, last, message):
    with pytest.raises(ValueError, match=message):
        read_fleet(book(Fleet=[HEADINGS, [1, 2, 3], last]))


def test_an_error_cell_in_an_xls(tmp_path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("Fleet")
    for column, (heading, value) in enumerate(zip(HEADINGS, [1, 2, None], strict=True)):
        sheet.write(0, column, heading)
        sheet.write(1, column, value) if value else sheet.row(1).set_cell_error(column, 7)
    workbook.save(tmp_path / "fleet.xls")
    with pytest.raises(ValueError, match=r"cell C2.*'#DIV/0!'"):
        read_fleet(tmp_path / "fleet.xls")


def ods(cell, row=""):
    """The stored case, with one more row."""
    changed = io.BytesIO()
    with zipfile.ZipFile(CASES / "demand.ods") as old, zipfile.ZipFile(changed, "w") as new:
        for name in old.namelist():
            more = f"<table:table-row{row}>{cell}</table:table-row></table:table>"
            new.writestr(name, old.read(name).replace(b"</table:table>", more.encode()))
    changed.seek(0)
    return changed


def test_odd_cells_in_an_ods():
    error = '<table:table-cell office:value-type="string" office:string-value="" '
    error += 'calcext:value-type="error">'
    with pytest.raises(ValueError, match=r"cell A10.*#REF!"):
        read_requests(ods(f"{error}<text:p>#REF!</text:p></table:table-cell>"))
    wide = '<table:table-cell table:number-columns-repeated="1000" {}/>'
    repeated = ' table:number-rows-repeated="1000000"'
    assert len(read_requests(ods(wide.format(""), repeated))) == 8
    with pytest.raises(ValueError, match="above the limit"):
        read_requests(ods(wide.format('office:value-type="float" office:value="1"'), repeated))


def test_durations_and_a_number_too_large_to_be_one(book, capfd):
    path = book(Fleet=[[*HEADINGS, "Notes"], [1, 2, 1.25, 1.7e9]])
    workbook = openpyxl.load_workbook(path)
    for cell in ("C2", "D2"):
        workbook["Fleet"][cell].number_format = "[h]:mm"
    workbook.save(path)
    assert read_fleet(path).departure_hours == 30 and not capfd.readouterr().err


@pytest.mark.slow
def test_limits_hold_unpacked_and_before_parsing(monkeypatch, file):
    monkeypatch.setattr(pd, "read_csv", None)
    with pytest.raises(ValueError, match="60,000,000 cells"):
        read_fleet(file(gzip.compress((b"1;" * 99 + b"1\n") * 610_000, 1)))
    monkeypatch.setattr("der_files.tables.source.MAX_FILE_BYTES", 1000)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a.csv", b"1\n" * 1000)
    for content in (gzip.compress(b"1\n" * 1000), archive.getvalue()):
        with pytest.raises(ValueError, match="above the limit"):
            read_fleet(file(content))
    monkeypatch.undo()
    monkeypatch.setattr("der_files.tables.text.MAX_ROWS", 5)
    with pytest.raises(ValueError, match="above the limit"):
        read_requests(CASES / "demand.parquet")


def test_a_damaged_or_crowded_archive_names_the_cause(file):
    with pytest.raises(ValueError, match="not a readable"):
        read_requests(file((CASES / "demand.csv.gz").read_bytes()[:-12]))
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for name in ("a.csv", "b.csv", "readme.txt"):
            packed.writestr(name, "kW\n1\n")
    with pytest.raises(ValueError, match=r"holds 2 files \(a.csv, b.csv\)"):
        read_requests(file(archive.getvalue()))
