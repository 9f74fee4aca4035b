"""Turn the chosen columns into seconds and atoms. A missing cell becomes NaN."""

import math
import re
from collections.abc import Callable, Iterator
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from jaxdnls.files.curves.cells import is_missing, number
from jaxdnls.files.curves.labels import Label, kind_of, label, seconds, time_unit_of
from jaxdnls.files.curves.notation import MARKS
from jaxdnls.files.curves.rows import BadFile
from jaxdnls.files.curves.table import Table
from jaxdnls.messages import option, quote

Values = NDArray[np.float64]


def read_times(table: Table, column: int, mark: str, time_unit: str | None) -> Values:
    """Times in the unit beside each number, or else in `time_unit`, the header's, or seconds."""
    name, title = label(table.names[column]), table.title(column)
    stated = None
    if name.unit and not name.doubtful:
        stated = (seconds(name.unit) or 1) * (name.scale or Decimal(1))
    cells = [cell for cell in table.numbers(column) if cell]
    bare = sum(not cell.unit for cell in cells)
    factor, unit = Decimal(1), "the units beside the numbers"
    if time_unit is not None:
        factor, unit = _parse_time_unit(time_unit), f"{time_unit} ({option('time_unit')})"
        if stated not in (None, factor):
            table.warnings.append(
                f"{option('time_unit', time_unit)} overrides the unit of {title}."
            )
    elif stated is not None:
        factor, unit = stated, f"{name.scale:g} {name.unit}" if name.scale else str(name.unit)
    elif bare:
        if name.doubtful or name.scale or bare < len(cells):
            raise BadFile(
                f"the unit of {title} is not clear. Give {option('time_unit')}, such as ms.",
                table.header_line,
            )
        _check_no_unit_elsewhere(table, title)
        table.warnings.append(
            f"The time has no unit: assumed seconds. If not, give {option('time_unit')}."
        )
        unit = "s (assumed)"
    table.notes.append(f"Time: {title}, in {unit}.")

    def factor_of(beside: str) -> Decimal | None:
        return seconds(symbol) if (symbol := time_unit_of(beside)) else None

    return _values(table, column, mark, factor, factor_of)


def read_atoms(
    table: Table, column: int, mark: str, number_scale: float | None
) -> tuple[Values, Decimal]:
    """Atom numbers, and the scale that they were written in."""
    name, title = table.names[column], table.title(column)
    scale = label(name).scale or Decimal(1)
    if number_scale is not None:
        if label(name).scale and float(scale) != number_scale:
            table.warnings.append(f"{option('number_scale')} overrides the scale of {title}.")
        scale = Decimal(repr(number_scale))
    elif label(name).doubtful:
        raise BadFile(
            f"the scale of {title} is not clear. Give {option('number_scale')}: "
            "the number of atoms that a 1 in this column stands for.",
            table.header_line,
        )
    elif "relative" in label(name).kinds or re.search(r"(?i)\ba\.? ?u\b|arb|norm", name):
        table.warnings.append(
            f"The numbers in {title} seem to be relative, and K2 and K3 need absolute ones. "
            f"{option('number_scale')} converts them."
        )
    if number_scale is None and label(name).scale is None:
        _check_no_scale_elsewhere(table, title)
    table.notes.append(f"Atom number: {title}{_times(scale)}.")
    return _values(table, column, mark, scale, _counted(scale)), scale


def read_errors(table: Table, column: int, mark: str, atoms: Values, scale: Decimal) -> Values:
    """Absolute errors. Without a scale of their own they share that of the atom number."""
    name, title = label(table.names[column]), table.title(column)
    way_out = f"or leave the errors out with {option('error_column', 'none')}."
    if name.doubtful:
        raise BadFile(
            f"the scale of {title} is not clear. Write it as in (10^5), {way_out}",
            table.header_line,
        )
    in_cells = {cell.unit == "%" for cell in table.numbers(column) if cell}
    percent = in_cells == {True} or re.search("(?i)[%％]|percent|pct", table.names[column])
    if percent or "relative" in name.kinds:
        factor = Decimal("0.01") if percent else name.scale or Decimal(1)
        errors = _values(table, column, mark, factor, {"%": Decimal("0.01")}.get)
        table.notes.append(f"Error: {title}, {'in percent' if percent else 'as a fraction'} of N.")
        with np.errstate(over="ignore"):
            errors = errors * np.abs(atoms)
    else:
        factor = name.scale or scale
        errors = _values(table, column, mark, factor, _counted(factor))
        table.notes.append(f"Error: {title}{_times(factor)}.")
        if name.scale is None and scale != 1:
            if np.sum(errors > np.abs(atoms)) > np.sum(errors <= np.abs(atoms)):
                raise BadFile(
                    f"in the scale of the atom number, {title} is larger than the atom number. "
                    f"State its own scale, as in (10^0), {way_out}",
                    table.header_line,
                )
            table.warnings.append(f"Assumed the scale of the atom number for {title}.")
    for i in np.flatnonzero(((errors <= 0) | np.isinf(errors)) & ~np.isnan(atoms))[:1]:
        raise BadFile(
            f"an error must be positive and finite, but {title} gives {errors[i]:g}. "
            f"Fix the cell, leave it empty, {way_out}",
            table.rows[i].line,
        )
    return errors


def _times(scale: Decimal) -> str:
    return "" if scale == 1 else f", times {float(scale):g}"


def _counted(factor: Decimal) -> Callable[[str], Decimal | None]:
    return lambda beside: factor if kind_of(beside.lower()) == "atoms" else None


def _parse_time_unit(text: str) -> Decimal:
    """The seconds in a unit such as "ms", "days" or "10 µs"."""
    multiple = number(text.strip())
    unit = multiple.unit if multiple else text.strip()
    factor = seconds(time_unit_of(unit) or unit) if unit.isalpha() else None
    if factor and multiple:
        factor *= multiple.values.get(".", 0)
    if factor is None or factor <= 0:
        raise BadFile(
            f"{option('time_unit')} {quote(text)} is not a unit of time. Try s, ms, us or min."
        )
    return factor


def _remarks(table: Table) -> Iterator[tuple[int, Label]]:
    """What the phrases above the table say, apart from settings such as "N = 1e5"."""
    for row in table.titles[-100:]:
        for phrase in re.split(r"[,;]", row.text[:500]):
            if not re.search(r"\d", re.sub(r"(?:[(\[/]|\b(?:in|units of) )[x×]?1\S*", "", phrase)):
                yield row.line, label(phrase)


def _check_no_unit_elsewhere(table: Table, title: str) -> None:
    """Seconds must not be assumed under "all times in ms", or beside a column of units."""
    hints = [(line, name.unit) for line, name in _remarks(table) if name.kinds & {"time", "hold"}]
    hints += [(table.rows[0].line, time_unit_of(cell)) for cell in table.rows[0].cells]
    for line, unit in hints:
        if unit not in (None, "s"):
            raise BadFile(
                f"this line speaks of {unit}, but {title} has no unit. "
                f"Give {option('time_unit', unit)} or {option('time_unit', 's')}.",
                line,
            )


def _check_no_scale_elsewhere(table: Table, title: str) -> None:
    """Nor must a scale of 1 be assumed under "N in units of 1e5"."""
    for line, name in _remarks(table):
        if name.role == "atoms" and name.scale and name.scale > 1:
            raise BadFile(
                f"this line speaks of a scale, but {title} has none. "
                f"Give {option('number_scale', float(name.scale))} or {option('number_scale', 1)}.",
                line,
            )


def _values(
    table: Table,
    column: int,
    mark: str,
    factor: Decimal,
    factor_of: Callable[[str], Decimal | None],
) -> Values:
    """Scale in decimal arithmetic, so that 9 ms is the very float that 0.009 s is."""
    values = np.full(len(table.rows), np.nan)
    for i, (row, parsed) in enumerate(zip(table.rows, table.numbers(column), strict=True)):
        cell = row.cell(column)
        if parsed is None and is_missing(cell):
            continue
        scale = factor_of(parsed.unit) if parsed and parsed.unit else factor
        if parsed is None or scale is None:
            problem = "is not a number. Fix the cell, leave it empty, or start the line with #"
        elif mark not in parsed.values:
            problem = (
                f"is not a number with a decimal {MARKS[mark]}. Fix the cell or {option('decimal')}"
            )
        elif math.isinf(value := float(parsed.values[mark] * scale)):
            problem = "is too large. Fix the cell or leave it empty"
        else:
            values[i] = value
            continue
        raise BadFile(f"{quote(cell)} in {table.title(column)} {problem}.", row.line)
    return values
