"""The tabs of an .xls workbook, by xlrd."""

import datetime
import io
import re
from functools import partial

from jaxdnls.files.curves.formats.number_formats import cell_text
from jaxdnls.files.curves.formats.sheets import Sheet, Tab


def tabs(data: bytes) -> list[Tab]:
    import xlrd.compdoc

    document = xlrd.compdoc.CompDoc(data, io.StringIO())
    for stream in document.dirlist:  # xlrd would follow a damaged chain of sectors for ever
        sector, seen = stream.first_SID, set()
        while stream.tot_size < document.min_size_std_stream and 0 <= sector < len(document.SSAT):
            if sector in seen:
                raise ValueError("a chain of sectors runs in a circle")
            seen.add(sector)
            sector = document.SSAT[sector]
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )

    def text(cell: xlrd.sheet.Cell) -> str:
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        number_format = (style and style.format_str) or ""
        if cell.ctype == xlrd.XL_CELL_DATE:
            if cell.value < 1 / 24 or re.match(r"\[[hms]+\]", number_format):
                return cell_text(datetime.timedelta(days=cell.value))
            return cell_text(xlrd.xldate_as_datetime(min(cell.value, 2e6), book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        is_truth = cell.ctype == xlrd.XL_CELL_BOOLEAN
        return cell_text(bool(cell.value) if is_truth else cell.value, number_format)

    def fill(index: int, sheet: Sheet) -> None:
        page = book.sheet_by_index(index)
        for i in range(page.nrows):
            sheet.add(i + 1, [text(cell) if cell.value != "" else "" for cell in page.row(i)])
        sheet.hidden.update(i + 1 for i, row in page.rowinfo_map.items() if row.hidden)
        for first, end, column, _ in page.merged_cells:
            sheet.merge(first + 1, end, column)
        book.unload_sheet(index)

    # Only these private lists know the charts, and what is hidden, before a sheet is loaded.
    return [
        Tab(book.sheet_names()[i], not book._sheet_visibility[i], partial(fill, i))
        if i >= 0
        else Tab(f"tab {position}", True, None)
        for position, i in enumerate(book._all_sheets_map or range(book.nsheets), 1)
    ]
