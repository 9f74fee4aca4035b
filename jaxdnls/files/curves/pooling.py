"""Warnings that the shots are not one decay curve."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxdnls.files.curves import trends
from jaxdnls.files.curves.blocks import Blocks
from jaxdnls.files.curves.columns import Columns
from jaxdnls.files.curves.labels import label
from jaxdnls.files.curves.quantities import Values
from jaxdnls.files.curves.rows import count_rows
from jaxdnls.files.curves.settings import Value, ascending, levels
from jaxdnls.files.curves.table import Table
from jaxdnls.messages import listing, option, quote

FALSE_ALARMS = 0.003  # the chance that one test warns of a clean file
_MOST_SHOTS, _MOST_GROUPS = 1000, 60  # that are tested
_PASSES = re.compile(r"(?i)pass|loop|sweep|trial|count|iter|minute|hour|day")


class Shots(NamedTuple):
    """The shots that are kept, with the row and the formula that each comes from."""

    ts: Values
    atoms: Values
    rows: NDArray[np.intp]
    formulas: NDArray[np.intp]


class _Setting(NamedTuple):
    title: str
    key: str | None
    values: list[Value | None]
    counts_runs: bool
    follows: bool = False


def before_the_hold(ts: Values) -> Iterator[str]:
    """Negative times, apart from a 0 that was read off a figure."""
    first = ts[ts > 0].min(initial=np.inf)
    if ts.min() < 0 and (ts.min() < -first / 10 or 0 in ts or np.isinf(first)):
        count = np.sum(ts < 0)
        yield (
            f"{count} shot{'s have' if count > 1 else ' has'} a negative time, from before the "
            f"hold began, and may not lie on the decay. {option('time_range', '0:')} leaves "
            f"{'them' if count > 1 else 'it'} out."
        )


def rising(table: Table, columns: Columns, shots: Shots) -> Iterator[str]:
    start, end, chance = trends.trend(shots.ts, shots.atoms)
    steady = len(shots.ts) > 2 and np.all(np.diff(shots.atoms) > 0) and end > 2 * start
    if end > start + 0.02 * abs(start) and (chance < FALSE_ALARMS or steady):
        top, advice = shots.atoms.max(), ""
        if isinstance(column := columns.atoms[0], int) and top < 110:
            whole = f"{1.0 if top < 1.1 else 100.0}-{table.key(column)}"
            advice = f" If they are the part that is lost, give {option('number_column', whole)}."
        yield (
            "The numbers rise with time, which no loss does. "
            f"Check {option('time_column')} and {option('number_column')}.{advice}"
        )
    elif (peak := trends.late_peak(shots.ts, shots.atoms)) is not None:
        yield (
            f"The numbers rise until {peak:g} s, as if the hold had not begun. "
            f"{option('time_range', f'{peak:g}:')} leaves the shots before that out."
        )


def pooled(
    table: Table, columns: Columns, blocks: Blocks, shots: Shots, curves: int
) -> Iterator[str]:
    """Hidden rows, several blocks, and the setting that splits the shots most clearly.

    The `curves` of a scan share one file's allowance of false alarms.
    """
    rows = [table.rows[i] for i in np.unique(shots.rows)]
    hidden = [row for row in rows if row.hidden]
    if 0 < len(hidden) < len(rows):
        yield (
            f"The shots include {count_rows(hidden)} that the sheet hides. "
            f"{option('where', 'hidden == 0')} leaves them out."
        )
    firsts = {blocks.of_line[row.line]: row.line for row in reversed(rows)}
    if blocks.sure and len(firsts) > 1:
        yield (
            f"The shots come from {len(firsts)} blocks, which start in lines "
            f"{listing(sorted(firsts.values()))}, and are taken as one curve. "
            + _ways_out("block", min(firsts))
        )
        return
    chosen = np.random.default_rng(0).permutation(len(shots.ts))[:_MOST_SHOTS]
    ts, atoms, rows_of, formulas = Shots._make(array[chosen] for array in shots)
    settings = list(_settings(table.part(rows_of), columns, blocks, ts, atoms, formulas))
    for setting in settings:
        groups = _numbered(setting)
        few = setting.key and not setting.follows and groups.max() < 4
        if few and (group := trends.calculated_group(ts, atoms, groups)) is not None:
            value = setting.values[int(np.argmax(groups == group))]
            advice = option("where", f"{setting.key} != {value}")
            yield (
                f"{np.sum(groups == group)} of the shots have no scatter, as a fitted curve has, "
                f"and would make the errors too small. {advice} leaves them out."
            )
            return
    chances = [_chance(setting, ts, atoms) for setting in settings]
    if chances and min(chances) * len(chances) * curves < FALSE_ALARMS:
        yield _split(settings[int(np.argmin(chances))])


def _settings(
    table: Table,
    columns: Columns,
    blocks: Blocks,
    ts: Values,
    atoms: Values,
    formulas: NDArray[np.intp],
) -> Iterator[_Setting]:
    """What sorts the shots into a few groups, unless it merely follows the atom number."""
    for j, name in enumerate(table.names):
        cells = set(table.cells(j))
        if j in columns.used or label(name).role == "error" or not 1 < len(cells) < len(ts):
            continue
        values = levels(table, j, table.mark)
        numeric = np.array([not isinstance(value, str | None) for value in values])
        numbers = np.array([value for value in values if not isinstance(value, str | None)], float)
        distinct = np.unique(numbers)
        if not 1 < len(set(values)) <= 0.6 * len(ts):
            continue
        follows = len(distinct) > 1 and trends.follows(ts[numeric], atoms[numeric], numbers)
        if follows and len(distinct) > 2:
            continue
        counter = (label(name).role == "index" and not label(name).subject) or _PASSES.search(name)
        counts_runs = bool(counter and numeric.all() and np.all(np.diff(distinct) == 1))
        yield _Setting(table.title(j), table.key(j), values, counts_runs, follows)
    numbered: list[Value | None] = [blocks.of_line[row.line] for row in table.rows]
    if len(set(numbered)) > 1:
        what = "each gap in the file" if blocks.apart else "each restart of the time"
        yield _Setting(what, "block", numbered, not blocks.apart)
    if len(columns.atoms) > 1:
        yield _Setting("the list of columns", None, (formulas + 1).tolist(), True)


def _numbered(setting: _Setting) -> NDArray[np.intp]:
    """The number of each shot's group, or −1 if that is not among the largest."""
    largest = Counter(setting.values).most_common(_MOST_GROUPS)
    index = {value: i for i, (value, _) in enumerate(largest)}
    return np.array([index.get(value, -1) for value in setting.values])


def _chance(setting: _Setting, ts: Values, atoms: Values) -> float:
    groups = _numbered(setting)
    kept = groups >= 0
    # A flag that is set above some atom number cuts the noise in two, which explains 2/π of it.
    # Reference shots go with the time as such a flag does, but are all taken at one time.
    flag = setting.follows and all(np.ptp(ts[groups == i] / 2) for i in (0, 1))
    share = 0.75 if flag else 0.2
    return trends.chance_of_split(ts[kept], atoms[kept], groups[kept], setting.counts_runs, share)


def _split(setting: _Setting) -> str:
    counts = Counter(value for value in setting.values if value is not None)
    values = ascending(set(counts))
    shown = [quote(value) if isinstance(value, str) else value for value in values]
    shown += ["empty"] * (None in setting.values)
    if setting.key is None:
        advice = f"Give {option('number_column')} one at a time."
    elif len(values) == 1 and isinstance(values[0], str):
        advice = f"{option('where', f'{setting.key} != {values[0]}')} leaves the marked ones out."
    else:
        advice = _ways_out(setting.key, max(values, key=lambda v: (v != 0, counts[v])))
    return (
        f"{setting.title[0].upper()}{setting.title[1:]} splits the shots into {len(shown)} groups "
        f"({listing(shown)}) that do not lie on one curve, but are taken as one. {advice}"
    )


def _ways_out(key: str, value: Value) -> str:
    condition = option("where", f"{key} == {value}")
    return f"Fit each with {option('by', key)}, or keep one with {condition}."
