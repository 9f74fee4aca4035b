"""The rows of the sheets of an .xlsx workbook."""

import io
import math
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from jaxdnls.files.curves.delimited import COMMENT
from jaxdnls.files.curves.rows import BadFile, Row
from jaxdnls.messages import listing, option, quote

MAX_UNPACKED_BYTES = 50_000_000
_MAX_CELLS = 5_000_000


def read_sheets(data: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """The rows of the sheet asked for, or else of every visible sheet, by title."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise BadFile(
                    f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6}"
                    " MB. Save the sheet with the decay curve on its own."
                )
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return {page.title: _rows(page) for page in _select(book.worksheets, sheet)}
    except BadFile:
        raise
    except Exception:  # zipfile, the XML parser and openpyxl each have errors of their own
        raise BadFile(
            "this is a damaged workbook, or an archive of another kind. "
            "Save the table as .xlsx or CSV."
        ) from None


def _select(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    named = [page for page in pages if page.title.casefold() == str(sheet).casefold()]
    counted = [page for i, page in enumerate(pages, 1) if str(i) == str(sheet)]
    if not named + counted:
        titles = listing([quote(page.title) for page in pages])
        raise BadFile(
            f"there is no sheet {quote(str(sheet))}. Give {option('sheet')} one of {titles}."
        )
    return named or counted


def _rows(page: Any) -> list[Row]:
    page.reset_dimensions()  # some writers record a wrong size
    rows, size = [], 0
    for line, stored in enumerate(page.iter_rows(), 1):
        size += len(stored) + 1
        if size > _MAX_CELLS:
            raise BadFile(
                f"sheet {quote(page.title)} spans more than the limit of {_MAX_CELLS:,} cells. "
                "Copy the decay curve to a new workbook."
            )
        cells = [_text(cell) for cell in stored]
        if any(cells):
            marker = COMMENT.match(cells[0])
            cells[0] = cells[0][marker.end() :] if marker else cells[0]
            rows.append(Row(line, cells, " ".join(cells).strip(), marker is not None))
    return rows


def _text(cell: Any) -> str:
    """A cell as text. A number is spelled without a decimal mark, so that no locale touches it."""
    value = cell.value
    if type(value) not in (int, float) or not math.isfinite(value):
        return "" if value is None else " ".join(str(value).split())
    percent = cell.number_format.endswith("%")
    sign, digits, exponent = Decimal(repr(value)).scaleb(2 * percent).as_tuple()
    return "-" * sign + "".join(map(str, digits)) + f"e{exponent}" * bool(exponent) + "%" * percent
