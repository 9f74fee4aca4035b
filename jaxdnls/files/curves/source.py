"""Open a text file or a workbook and hand back its table."""

import os

from jaxdnls.files.curves.decoding import decode
from jaxdnls.files.curves.delimited import SEPARATORS, split_text
from jaxdnls.files.curves.header import names_a_curve
from jaxdnls.files.curves.rows import BadFile, Row
from jaxdnls.files.curves.table import Table, find_table
from jaxdnls.files.curves.workbook import read_sheets
from jaxdnls.messages import listing, option, quote, visible

MAX_BYTES = 20_000_000
MAX_LINES = 500_000
MAX_COLUMNS = 2_000


def is_path(source: object) -> bool:
    return isinstance(source, str | bytes | os.PathLike)


def read_table(
    path: str | os.PathLike[str], encoding: str | None, sheet: str | int | None, wanted: list[str]
) -> Table:
    """The file's content decides how it is read, not its name."""
    data = _read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _only_table(read_sheets(data, sheet), wanted)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadFile("this is an .xls or an encrypted workbook. Save it as plain .xlsx or CSV.")
    if sheet is not None:
        raise BadFile(f"this is not a workbook. Leave out {option('sheet')}.")
    text, encoding = decode(data, encoding)
    if not text.strip():
        raise BadFile("the file is empty. Export the data again.")
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        raise BadFile(f"the file has more than the limit of {MAX_LINES:,} lines. Save fewer shots.")
    rows, separator = split_text(text, any(w.isdecimal() and w not in "12" for w in wanted))
    table = find_table(_narrow(rows), separator, wanted)
    table.notes.insert(0, f"Text in {encoding}, separated by {SEPARATORS[separator]}.")
    return table


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        message = (
            f"{visible(os.fsdecode(path))}: cannot be read ({error.strerror}). Check the path."
        )
        raise type(error)(message) from None
    if len(data) > MAX_BYTES:
        raise BadFile(
            f"the file is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Save only the columns of the decay curve."
        )
    return data


def _narrow(rows: list[Row]) -> list[Row]:
    for row in rows:
        if len(row.cells) > MAX_COLUMNS and any(row.cells[MAX_COLUMNS:]):
            raise BadFile(
                f"this row has more than the limit of {MAX_COLUMNS:,} cells. Save one shot a row.",
                row.line,
            )
        del row.cells[MAX_COLUMNS:]
    return rows


def _only_table(sheets: dict[str, list[Row]], wanted: list[str]) -> Table:
    """The one sheet that holds a curve; notes and settings on other sheets do not count."""
    tables, problems = {}, []
    for title, rows in sheets.items():
        try:
            tables[title] = find_table(_narrow(rows), None, wanted)
        except BadFile as problem:
            problems.append(problem)
    if not tables:
        raise (
            problems[0]
            if problems
            else BadFile(f"no sheet is visible. Choose one with {option('sheet')}.")
        )
    curves = [title for title, table in tables.items() if names_a_curve(table.names)]
    curves = curves or list(tables)
    if len(curves) > 1:
        titles = listing([quote(title) for title in curves])
        raise BadFile(f"the sheets {titles} each hold a table. Choose one with {option('sheet')}.")
    table = tables.pop(curves[0])
    table.notes.insert(0, f"Workbook, sheet {quote(curves[0])}.")
    if tables:
        others = listing([quote(title) for title in tables])
        table.warnings.append(
            f"Read sheet {quote(curves[0])}, not {others}; see {option('sheet')}."
        )
    return table
