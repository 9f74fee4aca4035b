"""The tabs of an OpenDocument workbook.

The libraries that read .ods drop the number formats, or expand repeated rows without a limit.
"""

import datetime
import re
from functools import partial
from xml.etree.ElementTree import Element, fromstring

from jaxdnls.files.curves.cells import UNSAVED, as_ascii, number_in
from jaxdnls.files.curves.formats.number_formats import cell_text
from jaxdnls.files.curves.formats.sheets import Sheet, Tab

_OFFICE, _STYLE, _TABLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "style", "table")
)
_SHOWN = re.compile(r"\D*?(\d(?:[\d.,']| (?=\d))*(?:[eE][-+]\d+)?)(.*)")


def tabs(content: bytes) -> list[Tab]:
    root = fromstring(content)
    hiding = root.iterfind(f".//{_STYLE}table-properties[@{_TABLE}display='false']/..")
    hidden = {style.get(f"{_STYLE}name") for style in hiding}
    return [
        Tab(
            page.get(f"{_TABLE}name", ""),
            page.get(f"{_TABLE}style-name") not in hidden,
            partial(_fill, page),
        )
        for page in root.iterfind(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    ]


def _count(node: Element, name: str) -> int:
    return max(int(node.get(f"{_TABLE}number-{name}", 1)), 1)


def _fill(page: Element, sheet: Sheet) -> None:
    """Empty cells and rows are repeated up to the edge of the sheet, and cost nothing."""
    line, merged = 1, []
    for row in page.iter(f"{_TABLE}table-row"):
        cells: list[str] = []
        column, repeats = 0, _count(row, "rows-repeated")
        for cell in row:
            width = _count(cell, "columns-repeated")
            if text := cell.tag == f"{_TABLE}table-cell" and _text(cell):
                # At once, and before anything is repeated. `add` counts the rest.
                sheet.budget.check((column + width) * repeats, len(text) * width * repeats)
                cells += [""] * (column - len(cells)) + [text] * width
                if (height := _count(cell, "rows-spanned")) > 1:
                    merged += [(line, line + height - 1, column + j) for j in range(width)]
            column += width
        for copy in range(line, line + repeats * bool(cells)):
            sheet.add(copy, [*cells])
            if row.get(f"{_TABLE}visibility", "visible") != "visible":
                sheet.hidden.add(copy)
        line += repeats
    for cells_merged in merged:
        sheet.merge(*cells_merged)


def _text(cell: Element) -> str:
    text = cell_text(" ".join("".join(part.itertext()) for part in cell.iterfind("{*}p")))
    kind, value = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_OFFICE}value")
    if cell.get(f"{_TABLE}formula"):
        if text.startswith(("#", "Err:")):
            return "#N/A"
        if not (kind or text or len(cell)) or (kind == "float" and value is None):
            return UNSAVED
    if span := re.fullmatch(r"PT0+H(\d+)M([\d.]+)S", cell.get(f"{_OFFICE}time-value", "")):
        return cell_text(datetime.timedelta(minutes=int(span[1]), seconds=float(span[2])))
    if value is None or kind == "string":
        return cell.get(f"{_OFFICE}boolean-value") or text
    return cell_text(float(value), "0%" if kind == "percentage" else _format(float(value), text))


def _format(value: float, text: str) -> str:
    """The number format that shows `value` as `text`, as far as its unit and scale go."""
    match = _SHOWN.fullmatch(as_ascii(text[:100]))
    digits = match and number_in(match[1])
    if not (match and digits):
        return ""
    thousands = (
        count
        for count in range(4)
        for reading in digits.values.values()
        if abs(abs(value) / 1000**count - float(reading))
        <= float(f"0.51e{reading.as_tuple().exponent}")
    )
    return f'0{"," * next(thousands, 0)}"{match[2]}"'
