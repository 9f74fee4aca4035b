"""Read a decay curve from a laboratory's file."""

import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxdnls.bec.experiment import Condensate, Curve
from jaxdnls.files.curves.columns import choose_columns
from jaxdnls.files.curves.notation import MARKS, check_unsplit, decimal_mark, proven_mark
from jaxdnls.files.curves.quantities import read_atoms, read_errors, read_times
from jaxdnls.files.curves.rows import BadFile, count_rows
from jaxdnls.files.curves.source import read_table
from jaxdnls.files.curves.table import Table
from jaxdnls.messages import option, quote, visible


@dataclass(frozen=True, eq=False)
class Decay:
    """Atom numbers and their errors at the sorted times `ts`, in seconds.

    `notes` says which columns and units were used, `warnings` what was assumed or skipped.
    """

    ts: NDArray[np.float64]
    atoms: NDArray[np.float64]
    sigma: NDArray[np.float64] | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def curve(self, condensate: Condensate | None = None, name: str = "") -> Curve:
        """These shots of this condensate, for `bec.fit`."""
        return Curve(self.ts, self.atoms, self.sigma, condensate=condensate, name=name)


def read_decay(
    path: str | os.PathLike[str],
    *,
    time_column: str | int | None = None,
    number_column: str | int | None = None,
    error_column: str | int | None = None,
    time_unit: str | None = None,
    number_scale: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Decay:
    """Read times, atom numbers and perhaps their errors from a text table or an .xlsx workbook.

    The keywords settle what the file leaves open. Columns and the sheet are given by name or by
    position from 1, and `error_column="none"` leaves the errors out. `time_unit` ("ms") and
    `number_scale` (1e5) replace what the header says. `decimal` is "point" or "comma".

    Raises ValueError for a file that is malformed, ambiguous or larger than 20 MB, and OSError
    for one that cannot be opened.
    """
    choices = (time_column, number_column, error_column)
    try:
        mark, scale = _mark(decimal), _scale(number_scale)
        table = read_table(path, encoding, sheet, [str(c) for c in choices if c is not None])
        table.mark = mark or proven_mark(table) or table.mark
        time, number, error = choose_columns(table, *choices)
        columns = [j for j in (time, number, error) if j is not None]
        check_unsplit(table, columns)
        mark = mark or decimal_mark(table, columns)
        if mark == ",":
            table.notes.append("The decimal mark is a comma.")
        ts = read_times(table, time, mark, time_unit)
        atoms, unit = read_atoms(table, number, mark, scale)
        sigma = None if error is None else read_errors(table, error, mark, atoms, unit)
        return _complete_shots(table, ts, atoms, sigma)
    except BadFile as problem:
        where = f", line {problem.line}" if problem.line else ""
        raise ValueError(f"{visible(os.fsdecode(path))}{where}: {problem}") from None


def _mark(decimal: str | None) -> str | None:
    for mark, name in MARKS.items():
        if decimal in (mark, name):
            return mark
    if decimal is not None:
        raise BadFile(f"{option('decimal')} must be point or comma, not {quote(str(decimal))}.")
    return None


def _scale(number_scale: float | None) -> float | None:
    if number_scale is None:
        return None
    try:
        scale = float(number_scale)
    except ValueError:
        scale = math.nan
    if not 0 < scale < math.inf:
        raise BadFile(f"{option('number_scale')} must be a positive number, not {number_scale}.")
    return scale


def _complete_shots(
    table: Table,
    ts: NDArray[np.float64],
    atoms: NDArray[np.float64],
    sigma: NDArray[np.float64] | None,
) -> Decay:
    """The shots that lack no value, in order of time."""
    missing = np.isnan(ts) | np.isnan(atoms) | (False if sigma is None else np.isnan(sigma))
    if missing.all():
        raise BadFile(
            "no row has a number in every chosen column. "
            f"Check {option('time_column')}, {option('number_column')} and "
            f"{option('error_column')}.",
            table.rows[0].line,
        )
    if missing.any():
        skipped = [table.rows[i] for i in np.flatnonzero(missing)]
        table.warnings.append(f"Skipped {count_rows(skipped)} with an empty or NaN cell.")
    kept = np.flatnonzero(~missing)
    kept = kept[np.argsort(ts[kept], kind="stable")]
    if ts[kept[0]] > 1e8:
        raise BadFile(
            f"a time of {ts[kept[0]]:g} s is a clock reading, not a hold time. "
            f"Check {option('time_column')} and {option('time_unit')}.",
            table.rows[kept[0]].line,
        )
    errors = None if sigma is None else sigma[kept]
    return Decay(ts[kept], atoms[kept], errors, tuple(table.notes), tuple(table.warnings))
