"""The table among named arrays: those of one length are its columns."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from jaxdnls.files.curves import limits
from jaxdnls.files.curves.cells import Stored
from jaxdnls.files.curves.formats.nested import WIDEST, LazyArray, arrays_in
from jaxdnls.files.curves.header import names_a_curve
from jaxdnls.files.curves.labels import label, time_unit_of
from jaxdnls.files.curves.rows import BadFile, Row
from jaxdnls.files.curves.table import Table, matching_names
from jaxdnls.messages import listing, option, quote

_UNIT_WORD = re.compile(r"(?i)^attrs$|[ _]?units?$|^units?[ _]")
_HEADER = re.compile(r"(?i)col(?:umn)?s?_?(?:names|headers|labels)?|headers?|names|labels")
_NO_UNIT = ("", "1", "none", "dimensionless", "count", "counts", "ct")


def table_of(data: object, wanted: list[str], settings: list[str], unread: Sequence[str]) -> Table:
    """The table in `data`. The user names the columns `wanted` and `settings`.

    `unread` says what the file holds beyond `data`.
    """
    arrays = list(itertools.islice(arrays_in(data), limits.MAX_ARRAYS + 1))
    limits.check(len(arrays), limits.MAX_ARRAYS, "arrays")
    singles = [(array, array.cells().item()) for array in arrays if not array.shape]
    arrays = [array for array in arrays if array.shape and 0 not in array.shape]
    arrays = _unfolded([_with_unit(array, singles) for array in arrays], settings)
    pieces = [*wanted, *(piece.strip() for w in wanted for piece in re.split(r"[-+*,()]", w))]
    by_length: dict[int, list[LazyArray]] = {}
    for array in arrays:
        for column in _columns(array, arrays, pieces):
            by_length.setdefault(column.shape[0], []).append(column)
    columns = _of_one_folder(_chosen(by_length, arrays, pieces, unread), pieces)
    length = columns[0].shape[0]
    limits.check(length, limits.MAX_LINES, "entries", "the arrays have")
    limits.check(len(columns), limits.MAX_COLUMNS, "columns")
    budget, cells = limits.Budget(), []
    budget.check(length * len(columns))
    for column in columns:
        cells.append(column.cells().tolist())
        budget.spend(size=sum(len(cell) for cell in cells[-1] if not isinstance(cell, Stored)))
    rows = [Row(i, list(row), "") for i, row in enumerate(zip(*cells, strict=True), 1)]
    remarks = [
        Row(0, [], f"{'time' if time_unit_of(text) else ''} {single.name} {text}")
        for single, text in singles
        if not time_unit_of(text) or re.search("(?i)unit", "/".join(single.path))
    ]
    table = Table(list(map(_title, columns)), None, rows, remarks, None, paths=_paths(columns))
    others = [a for n, group in by_length.items() if n != length for a in group]
    if missed := [a for a in others if label(a.name).role in ("atoms", "survival", "error")]:
        table.warnings.append(f"Left out {_listed(missed)}: the table has {length} shots.")
    for single, _ in singles:
        if label(single.name).role == "error" and label(single.name).subject <= {"n"}:
            table.warnings.append(f"Left out {quote(single.name)}: each shot needs an error.")
    table.warnings += [f"Left out {listing(unread)}."] if unread else []
    return table


def _title(array: LazyArray) -> str:
    plain = array.unit.strip().lower() in _NO_UNIT
    return array.name if plain else f"{array.name} ({array.unit.strip()})"


def _paths(arrays: list[LazyArray]) -> list[str]:
    return ["/".join(filter(None, array.path)) for array in arrays]


def _listed(arrays: list[LazyArray]) -> str:
    sizes = (" × ".join(f"{size:,}" for size in array.shape) for array in arrays)
    return listing([f"{quote(p)} ({s})" for p, s in zip(_paths(arrays), sizes, strict=True)], 20)


def _matches(text: str, arrays: list[LazyArray]) -> list[int]:
    return matching_names(text, list(map(_title, arrays)), _paths(arrays))


def _with_unit(array: LazyArray, singles: list[tuple[LazyArray, str]]) -> LazyArray:
    """Take the nearest unit that is stored beside the array, as `t_unit` or `units/t`."""
    found = []
    for single, text in singles[:1000] if not array.unit else ():
        parts = [_UNIT_WORD.sub("", part) for part in single.path]
        owner = next(filter(None, reversed(parts)), "")
        timed = label(owner).role == label(array.name).role == "time"
        if "unit" in "".join(single.path[-2:]).lower() and owner and (owner == array.name or timed):
            nearness = sum(a == b for a, b in zip(single.path, array.path, strict=False))
            found.append((owner == array.name, nearness, text))
    return array._replace(unit=max(found)[-1]) if found else array


def _unfolded(arrays: list[LazyArray], settings: list[str]) -> list[LazyArray]:
    """If the user names a setting that is one axis of a grid of shots, list each shot."""
    times = {a.shape for a in arrays if len(a.shape) == 1 and label(a.name).role == "time"}
    axes = {arrays[j].shape for name in settings for j in _matches(name, arrays)} - times
    shapes = {array.shape for array in arrays}
    grid = next((a + t for a in axes for t in times if {a + t, t + a} & shapes), ())
    if len(grid) != 2:
        return arrays

    def listed(array: LazyArray) -> LazyArray:
        if array.shape not in (grid, grid[::-1], grid[:1], grid[1:]):
            return array
        limits.check(math.prod(grid), limits.MAX_LINES, "entries", "the arrays have")
        cells = array.cells().T if array.shape == grid[::-1] else array.cells()
        cells = np.broadcast_to(cells[:, None] if array.shape == grid[:1] else cells, grid)
        return LazyArray.of(cells.ravel(), array.unit, array.path)

    return list(map(listed, arrays))


def _columns(array: LazyArray, arrays: list[LazyArray], wanted: list[str]) -> Iterator[LazyArray]:
    """A vector itself, or the columns of a matrix. Shots run along its times, or its long side."""
    if len(array.shape) == 1 and not _HEADER.fullmatch(array.name):
        yield array
    if len(array.shape) != 2 or min(array.shape) > WIDEST:
        return
    vectors = [a for a in arrays if len(a.shape) == 1 and a.shape[0] in array.shape]
    headers = [a for a in vectors if _HEADER.fullmatch(a.name) and a.shape[0] <= WIDEST]
    times = [a for a in vectors if label(a.name).role == "time" or a.name in wanted]
    length = times[0].shape[0] if times else max(array.shape)
    if headers and not times:
        length = math.prod(array.shape) // headers[0].shape[0]
    width = math.prod(array.shape) // length
    names: list[tuple[str, ...]] = [(f"{array.name}_{j + 1}",) for j in range(width)]
    if headers and headers[0].shape == (width,):
        names = [(array.name, name) for name in headers[0].cells()]
    elif not any(a.shape == (length,) for a in vectors):
        names = [(*name, "") for name in names] if array.name else [("",)] * width
    matrix = cache(array.cells)

    def read(j: int) -> object:
        return matrix()[:, j] if array.shape[0] == length else matrix()[j]

    for j, name in enumerate(names):
        yield LazyArray((length,), partial(read, j), array.unit, (*array.path[:-1], *name))


def _chosen(
    by_length: dict[int, list[LazyArray]],
    arrays: list[LazyArray],
    wanted: list[str],
    unread: Sequence[str],
) -> list[LazyArray]:
    """The arrays of the one length that has the columns asked for, or that names a curve."""

    def rank(columns: list[LazyArray]) -> tuple[int, bool, bool]:
        names = list(map(_title, columns))
        asked = sum(bool(_matches(text, columns)) for text in wanted if not text.isdecimal())
        return asked, names_a_curve(names), any(label(name).role == "time" for name in names)

    tables = [columns for columns in by_length.values() if len(columns) > 1]
    ranks = list(map(rank, tables))
    best = [columns for columns, own in zip(tables, ranks, strict=True) if own == max(ranks)]
    scattered = names_a_curve([a.name for a in arrays if len(a.shape) == 1])
    if len(best) == 1 and (any(max(ranks)[:2]) or not scattered):
        return best[0]
    holds = f"It holds {_listed(arrays) or 'no array'}" + f", and {listing(unread)}" * bool(unread)
    if len(best) > 1:
        flags = f"{option('time_column')} and {option('number_column')}"
        raise BadFile(f"cannot tell which arrays are the curve. {holds}. Name them with {flags}.")
    limits.Budget().check(max((math.prod(array.shape) for array in arrays), default=0))
    raise BadFile(f"there are no times and atom numbers of one length. {holds}.")


def _of_one_folder(columns: list[LazyArray], wanted: list[str]) -> list[LazyArray]:
    """With `run2/N` asked for, a `t` is that of `run2`, if it has one."""
    matches = [_matches(text, columns) for text in wanted]
    folders = {columns[found[0]].path[:-1] for found in matches if len(found) == 1}
    own = {column.name for column in columns if column.path[:-1] in folders}
    return [c for c in columns if c.path[:-1] in folders or c.name not in own or not c.name]
