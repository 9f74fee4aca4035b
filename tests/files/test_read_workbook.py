"""Workbooks give the numbers that their cells hold."""

import datetime
import zipfile

import openpyxl
import pytest

from jaxdnls import read_decay

CURVE = [["t (ms)", "N"], [0, 1234.567], [1.125, 900]]


def save(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        CURVE,
        [["Decay", datetime.date(2024, 1, 7)], [], *([None, None, *row] for row in CURVE)],
        [[None, "N", "t (ms)"], [0, 900, 1.125], [1, 1234.567, 0], [2, "#N/A", 5]],
        [["time", "N"], ["ms", None], ["0", "1234,567"], ["# skipped", 3], [1.125, "900"]],
        [["t (ms)", "N", None, "slope"], [0, 1234.567, None, 3.5], [1.125, 900]],
    ],
)
def test_layouts_of_a_sheet(tmp_path, rows):
    decay = read_decay(save(tmp_path / "saved as.csv", {"Notes": [["He"]], "Run": rows}))
    assert decay.ts.tolist() == [0, 0.001125]
    assert decay.atoms.tolist() == [1234.567, 900]
    assert decay.sigma is None
    assert 'Workbook, sheet "Run".' in decay.notes


def test_two_curves_need_a_sheet(tmp_path):
    path = save(tmp_path / "runs.xlsx", {"A": CURVE, "B": [["t_s", "N"], [0, 5], [1, 4]]})
    for sheet in (None, "C", 3):
        with pytest.raises(ValueError, match=r'`sheet.*"A", "B"|"A", "B".*`sheet'):
            read_decay(path, sheet=sheet)
    for sheet in ("b", 2, "2"):
        assert read_decay(path, sheet=sheet).atoms.tolist() == [5, 4]


def test_a_cell_shown_in_percent_is_not_divided_twice(tmp_path):
    path = save(
        tmp_path / "a.xlsx", {"A": [["t_s", "N", "err (%)"], [0, 400, 0.05], [1, 200, 0.1]]}
    )
    book = openpyxl.load_workbook(path)
    book["A"]["C2"].number_format = book["A"]["C3"].number_format = "0%"
    book.save(path)
    assert read_decay(path).sigma.tolist() == [20, 20]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*CURVE, [datetime.datetime(2024, 5, 1), 800]], 'line 4: "2024-05-01'),
        ([*CURVE, [2, True]], 'line 4: "True"'),
        ([["t", "N"], [0, "=1+1"], [1, "=2+2"]], "formulas"),
    ],
)
def test_cells_that_are_no_numbers(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        read_decay(save(tmp_path / "a.xlsx", {"A": rows}))


def test_a_workbook_that_unpacks_beyond_the_limit(tmp_path):
    path = save(tmp_path / "a.xlsx", {"A": CURVE})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/media/image1.bmp", bytes(50_000_001))
    with pytest.raises(ValueError, match="limit of 50 MB"):
        read_decay(path)
