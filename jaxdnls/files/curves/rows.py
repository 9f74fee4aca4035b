"""The rows of a file, and how a message points into them."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxdnls.messages import listing


class Row(NamedTuple):
    """A line of text or a row of a sheet. A comment has lost its marker.

    `copies` has the columns that only repeat a cell which is merged with the one above.
    """

    line: int
    cells: list[str]
    text: str
    comment: bool = False
    copies: frozenset[int] = frozenset()
    hidden: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class BadFile(ValueError):
    """What is wrong and what to do about it; `read_decay` adds the file's name."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def count_rows(rows: Sequence[Row]) -> str:
    """As in "2 rows (lines 4, 9)"."""
    s = "s" if len(rows) > 1 else ""
    return f"{len(rows)} row{s} (line{s} {listing([row.line for row in rows])})"


def unsaved(title: str, line: int) -> BadFile:
    return BadFile(
        f"{title} has formulas with no saved value. Open the workbook in a spreadsheet program, "
        "and save it again.",
        line,
    )
