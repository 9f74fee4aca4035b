"""The tabs of an .xlsx workbook, by openpyxl."""

import io
import re
from functools import partial
from typing import TYPE_CHECKING
from xml.etree.ElementTree import iterparse

from jaxdnls.files.curves.cells import UNSAVED
from jaxdnls.files.curves.formats.number_formats import cell_text
from jaxdnls.files.curves.formats.sheets import Sheet, Tab

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def tabs(data: bytes, members: dict[str, bytes]) -> list[Tab]:
    """`members` are the parts of the archive `data`."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), True, data_only=True, keep_links=False)
    stale = bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', members.get("xl/workbook.xml", b"")))

    def fill(page: "ReadOnlyWorksheet", sheet: Sheet) -> None:
        page.reset_dimensions()  # some writers record a wrong size
        for line, row in enumerate(page.iter_rows(), 1):
            sheet.add(
                line, ["" if c.value is None else cell_text(c.value, c.number_format) for c in row]
            )
        _add_layout(members[page._worksheet_path], stale, sheet)

    return [
        Tab(page.title, page.sheet_state == "visible", partial(fill, page) if has_cells else None)
        for page in map(book.__getitem__, book.sheetnames)
        for has_cells in [hasattr(page, "iter_rows")]
    ]


def _add_layout(xml: bytes, stale: bool, sheet: Sheet) -> None:
    """What openpyxl leaves out when it streams: unsaved formulas, hidden rows and merged cells.

    A writer that cannot calculate saves no value, or saves 0 and marks the workbook as `stale`.
    """
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    formulas, merged, line = {}, [], 0
    for _, node in iterparse(io.BytesIO(xml)):
        tag = node.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merged.append(range_boundaries(node.get("ref")))
        elif tag == "row":
            line, column = int(float(node.get("r", line + 1))), 0
            if node.get("hidden") in ("1", "true"):
                sheet.hidden.add(line)
            for cell in node:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find("{*}f") is not None and cell.get("t") not in ("str", "inlineStr"):
                    formulas[line, column - 1] = cell.findtext("{*}v")
            node.clear()
    zeros = stale and set(formulas.values()) == {"0"}
    for place, value in formulas.items():
        if zeros or not value:
            sheet.put(*place, UNSAVED)
    for column, first, _, last in merged:
        sheet.merge(first, last, column - 1)
