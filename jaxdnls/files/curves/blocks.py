"""Blocks: the parts of a file between gaps, or between restarts of the time."""

from itertools import pairwise
from typing import NamedTuple

from jaxdnls.files.curves.cells import Number
from jaxdnls.files.curves.labels import seconds, time_unit_of
from jaxdnls.files.curves.table import Table


class Blocks(NamedTuple):
    """The number of the block that each line is in.

    Blocks are `apart` if gaps separate them, and not just a time that starts again. They are
    `sure` if they are plainly several curves.
    """

    of_line: dict[int, int]
    apart: bool
    sure: bool


def find_blocks(table: Table, time: int) -> Blocks:
    """Split the rows at blank lines, comments and repeated headers, or else at restarts."""
    cells = zip(table.rows, table.numbers(time), strict=True)
    shots = [(row.line, _rough_time(n, table.mark)) for row, n in cells if n]
    lines = {row.line for row in table.rows}
    gaps = [i for i in range(1, len(shots)) if shots[i][0] - 1 not in lines]
    ts = [t for _, t in shots]
    starts, sure = [0], False
    for start, end in pairwise([*gaps, len(ts)] if len(gaps) < 1000 else []):
        before, after = ts[max(starts[-1], start - 1000) : start], ts[start:end]
        overlap = min(after) < max(before) and min(before) < max(after)
        wide = shots[start][0] - 2 not in lines
        if min(len(set(before)), len(set(after))) > 1 and (overlap or wide):
            starts.append(start)
            ordered = all(sorted(part) in (part, part[::-1]) for part in (before, after))
            sure |= overlap and (wide or ordered)
    apart = len(starts) > 1
    if not apart:
        restarts = [0, *(i for i in range(1, len(ts)) if ts[i] < ts[i - 1])]
        if all(len(set(ts[a:b])) > 2 for a, b in pairwise([*restarts, len(ts)])):
            starts = restarts
    firsts = {shots[i][0] for i in starts[1:]}
    of_line, count = {}, 1
    for row in table.rows:
        count += row.line in firsts
        of_line[row.line] = count
    return Blocks(of_line, apart, sure)


def _rough_time(cell: Number, mark: str) -> float:
    unit = cell.unit and time_unit_of(cell.unit)
    return cell.rough(mark) * float((unit and seconds(unit)) or 1)
