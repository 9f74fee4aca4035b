"""The arrays within dicts, lists of records, structs and data frames, each with its path."""

import datetime
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from jaxdnls.arrays import split_unit, unmasked
from jaxdnls.files.curves import limits
from jaxdnls.files.curves.cells import Stored, is_text
from jaxdnls.files.curves.formats.number_formats import cell_text
from jaxdnls.files.curves.header import names_a_curve

Keys = tuple[str, ...]
_SINGLE = (str, bytes, int, float, type(None), np.number, np.bool_)
_WRAPPED = ("value", "values", "data", "magnitude")
_MOST_LEVELS = 20
WIDEST = 100  # a matrix with more entries than this on both sides is an image


class LazyArray(NamedTuple):
    """An array that is read only if it is needed. Its `shape` has no axis of length 1."""

    shape: tuple[int, ...]
    read: Callable[[], object]
    unit: str = ""
    path: Keys = ()

    @classmethod
    def of(cls, values: object, unit: str = "", path: Keys = ()) -> "LazyArray":
        return cls(squeezed(getattr(values, "shape", ())), lambda: values, unit, path)

    @property
    def name(self) -> str:
        return self.path[-1] if self.path else ""

    def cells(self) -> NDArray[np.object_]:
        """The entries as the cells of a table."""
        limits.Budget().check(math.prod(self.shape))
        if isinstance(held := self.read(), _SINGLE):
            return np.array([_cell(held)], object).reshape(())
        values, missing = unmasked(held)
        cells = np.fromiter(map(_cell, values.flat), object)
        cells[missing.ravel()] = ""
        return cells.reshape(self.shape)


def squeezed(shape: Iterable[int]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def _cell(value: object) -> str:
    if isinstance(value, np.timedelta64):
        return "" if np.isnat(value) else Stored(f"{value / np.timedelta64(1, 's')} s")
    if isinstance(value, np.floating):
        return cell_text(float(str(value)))  # a float32 keeps the few digits that it was given
    if isinstance(value, np.integer | np.bool_):
        return cell_text(value.item())
    if isinstance(value, bytes):
        return cell_text(value.decode(errors="replace"))
    if not isinstance(value, (*_SINGLE, datetime.timedelta, np.generic)):
        bare, unit = split_unit("A column", value)
        if unit is not None or getattr(bare, "shape", None) == ():
            cell = "" if bare is np.ma.masked else _cell(np.asarray(bare)[()])
            return Stored(f"{cell} {unit}") if unit and isinstance(cell, Stored) else cell
    return value if isinstance(value, Stored) else cell_text(value)


def arrays_in(node: object, path: Keys = (), level: int = 0) -> Iterator[LazyArray]:
    """Every array and single value in `node`."""
    limits.check(level, _MOST_LEVELS, "levels", "the data are nested in")
    if isinstance(node, LazyArray):
        yield node._replace(path=path)
    elif isinstance(node, _SINGLE):
        yield LazyArray.of(node, "", path)
    elif isinstance(node, list | tuple | range):
        yield from _in_list(node, path, level)
    elif (members := _members(node)) is not None:
        yield from _in_members(members, path, level)
    else:
        values, unit = split_unit("A column", node)
        if isinstance(values, np.ndarray) and values.dtype == object:
            yield from arrays_in(values.tolist(), path, level + 1)
        else:
            yield LazyArray.of(values, "" if unit is None or "{" in str(unit) else str(unit), path)


def _members(node: object) -> list[tuple[str, object]] | None:
    """The named parts of a dict, a struct or a frame. A library is known by its attributes."""
    if hasattr(node, "index") and hasattr(node, "attrs") and hasattr(node, "columns"):  # pandas
        index, labelled = node.index, type(node.columns).__name__ != "RangeIndex"
        pairs = [(name or "", index.get_level_values(i)) for i, name in enumerate(index.names)]
        pairs *= any(index.names) or index.dtype.kind in "fm"  # else it only counts the rows
        pairs += [(key if labelled else "", column) for key, column in node.items()]  # type: ignore[attr-defined]
        pairs.append(("attrs", node.attrs))
    elif hasattr(node, "data_vars") and hasattr(node, "variables"):  # xarray
        pairs = [(key, node[key]) for key in node.variables]  # type: ignore[index]
    elif isinstance(node, Mapping):
        pairs = list(node.items())
    else:
        fields = getattr(getattr(node, "dtype", None), "names", None)  # NumPy and astropy
        fields = fields or getattr(node, "column_names", getattr(node, "columns", None))
        if fields is None:
            return None
        pairs = [(field, node[field]) for field in fields]  # type: ignore[index]
    return [
        (" ".join(map(str, key)).strip() if isinstance(key, tuple) else str(key), member)
        for key, member in pairs
    ]


def _is_single(node: object) -> bool:
    return isinstance(node, _SINGLE) or (isinstance(node, LazyArray) and not node.shape)


def _is_record(node: object) -> TypeGuard[Mapping[object, object]]:
    """Whether this is a dict of single values, and perhaps of images."""
    parts = node.values() if isinstance(node, Mapping) else ()
    kept = [part for part in parts if not _is_image(part)]
    return bool(kept) and all(map(_is_single, kept))


def _is_image(node: object) -> bool:
    shape = getattr(node, "shape", ())
    return len(shape) > 1 and sorted(shape)[-2] > WIDEST


def _in_members(members: list[tuple[str, object]], path: Keys, level: int) -> Iterator[LazyArray]:
    records = [member for _, member in members if _is_record(member)]
    if len(records) == len(members) > 1:
        index = list(dict.fromkeys(key for record in records for key in record))
        limits.Budget().check(len(index) * len(records))
        if all(re.fullmatch(r"[-\d.]+", str(key)) for key in index):  # as pandas writes JSON
            for (key, _), column in zip(members, records, strict=True):
                yield from _in_list([column.get(i) for i in index], (*path, key), level)
            return
        if len({re.sub(r"\d+", "", key) for key, _ in members}) == 1:  # shot_1, shot_2, …
            yield from _by_field(records, path, level)
            return
    many = [key for key, member in members if not _is_single(member)]
    for key, member in members:
        wrapped = path and many == [key] and key in _WRAPPED  # "t": {"unit": …, "values": …}
        yield from arrays_in(member, path if wrapped else (*path, key), level + 1)


def _in_list(items: Sequence[object], path: Keys, level: int) -> Iterator[LazyArray]:
    """A list of records, of rows that may start with a header, or of values."""
    limits.Budget().check(len(items))
    if held := [item for item in items if isinstance(item, LazyArray)]:  # MATLAB's cell arrays
        if max(len(array.shape) for array in held) > 1 or max(a.shape for a in held) > (1000,):
            return
        items = [item.cells()[()] if isinstance(item, LazyArray) else item for item in items]
    if items and all(isinstance(item, Mapping) for item in items):
        yield from _by_field(items, path, level)
    elif any(map(_is_row, items)):
        rows = [item if _is_row(item) else [item] for item in items]
        limits.Budget().check(len(rows) * max(map(len, rows)))
        columns = list(itertools.zip_longest(*rows))
        names = [name for name in rows[0] if isinstance(name, str) and (is_text(name) or not name)]
        if len(names) == len(columns) > 1:
            for name, (_, *column) in zip(names, columns, strict=True):
                yield LazyArray.of(np.fromiter(column, object), "", (*path, name))
        else:
            cells = np.fromiter(itertools.chain(*columns), object)
            yield LazyArray.of(cells.reshape(len(columns), len(rows)).T, "", path)
    else:
        yield LazyArray.of(np.fromiter(items, object), "", path)


def _is_row(item: object) -> TypeGuard[Sequence[object]]:
    return isinstance(item, list | tuple) or len(getattr(item, "shape", ())) > 0


def _by_field(records: Sequence[object], path: Keys, level: int) -> Iterator[LazyArray]:
    """Records as columns. Each is one shot, unless it holds a whole curve beside its settings."""
    limits.check(len(records), limits.MAX_LINES, "records")
    columns: dict[tuple[Keys, str], list[str]] = {}
    count = 0
    for record in records:
        fields = [field for field in arrays_in(record, path, level + 1) if len(field.shape) < 2]
        lengths = {field.shape[0] for field in fields if field.shape}
        curves = (n for n in lengths if names_a_curve([f.name for f in fields if f.shape == (n,)]))
        shots = min(curves, default=1)
        parts = [field for field in fields if field.shape in ((), (shots,))]
        for field in fields if shots == 1 else ():  # such as the repeats of one shot
            for j, cell in enumerate(field.cells() if () < field.shape <= (WIDEST,) else (), 1):
                parts.append(
                    LazyArray.of(cell, field.unit, (*field.path[:-1], f"{field.name}_{j}"))
                )
        for part in parts:
            column = columns.setdefault((part.path, part.unit), [])
            limits.Budget().check((count + shots) * len(columns))
            column += [""] * (count - len(column))
            column += part.cells().ravel().tolist() * (1 if part.shape else shots)
        count += shots
    for (where, unit), column in columns.items():
        yield LazyArray.of(np.array(column + [""] * (count - len(column)), object), unit, where)
