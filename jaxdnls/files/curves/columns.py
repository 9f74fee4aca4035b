"""Choose the columns of time, atom number and error."""

import re
from collections.abc import Callable
from statistics import median

from jaxdnls.files.curves.labels import kind_of, label
from jaxdnls.files.curves.rows import BadFile
from jaxdnls.files.curves.table import Table
from jaxdnls.messages import listing, option, quote

Choice = str | int | None
_SIDE_RESULTS = {"fit", "fitted", "model", "theory", "thermal", "th", "bg", "background"}


def choose_columns(
    table: Table, time_column: Choice, number_column: Choice, error_column: Choice
) -> tuple[int, int, int | None]:
    """Indices of the three columns: as asked for, or by name, or by position."""
    no_error = isinstance(error_column, str) and error_column.lower() == "none"
    time = _asked(table, time_column, option("time_column"))
    atoms = _asked(table, number_column, option("number_column"))
    error = None if no_error else _asked(table, error_column, option("error_column"))
    asked = [j for j in (time, atoms, error) if j is not None]
    if len(set(asked)) < len(asked):
        raise BadFile(
            f"{option('time_column')}, {option('number_column')} and {option('error_column')} must "
            "be different columns."
        )
    if time is None:
        time = _named_time(table, [atoms, error])
    if atoms is None:
        atoms = _named_atoms(table, [time, error])
    spare = [j for j in _unnamed(table) if j not in (time, atoms, error)]
    if time is None or atoms is None:
        time, atoms, spare = _by_position(table, time, atoms, spare, error is None)
    if error is None and not no_error:
        error = _named_error(table, time, atoms)
        guessed = number_column is None and label(table.names[atoms]).role != "atoms"
        if error is None and (guessed or not any(table.names)):
            error = _third_column(table, time, atoms, spare)
        elif error is None and len(spare) == 1 and number_column is None:
            table.warnings.append(
                f"Left out {table.title(spare[0])}. "
                f"If it holds the errors, give {option('error_column')}."
            )
    if error is not None and error_column is None and not table.sample(error):
        table.warnings.append(f"Left out {table.title(error)}, which holds no numbers.")
        error = None
    return time, atoms, error


def _asked(table: Table, choice: Choice, flag: str) -> int | None:
    if choice is None:
        return None
    text = str(choice).strip()
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(table.names):
        return int(text) - 1
    spellings: list[Callable[[str], str]] = [
        str,
        str.casefold,
        lambda name: re.split(r"[(\[/]", name)[0].strip().casefold(),  # without its unit
    ]
    for spell in spellings:
        wanted = text if spell is str else text.casefold()
        found = [j for j, name in enumerate(table.names) if name and spell(name) == wanted]
        if len({tuple(row.cell(j) for row in table.rows) for j in found}) > 1:
            raise _several(table, found, quote(text), flag)
        if found:
            return found[0]
    raise BadFile(
        f"there is no column {quote(text)}. Give {flag} {_choices(table)}.", table.header_line
    )


def _choices(table: Table) -> str:
    names = [quote(name) for name in table.names if name]
    positions = f"a position from 1 to {len(table.names)}"
    return f"{positions} or a name: {listing(names, 60)}" if names else positions


def _several(table: Table, found: list[int], what: str, flag: str) -> BadFile:
    return BadFile(
        f"{what} could be any of {listing([table.title(j) for j in found])}. "
        f"Choose one with {flag}, by name or position.",
        table.header_line,
    )


def _with_role(table: Table, role: str, taken: list[int | None]) -> list[int]:
    return [j for j, name in enumerate(table.names) if label(name).role == role and j not in taken]


def _single(
    table: Table, found: list[int], preferences: list[Callable[[int], object]], what: str, flag: str
) -> int | None:
    """The one column that is left after each preference has narrowed the field."""
    found = [j for j in found if table.sample(j)] or found
    best = found
    for preferred in preferences:
        best = [j for j in best if preferred(j)] or best
    if len(best) > 1:
        raise _several(table, best, what, flag)
    if len(found) > 1:
        others = listing([table.title(j) for j in found if j not in best])
        table.warnings.append(
            f"Took {table.title(best[0])} for {what}, not {others}; {flag} overrides this."
        )
    return best[0] if best else None


def _named_time(table: Table, taken: list[int | None]) -> int | None:
    names = table.names
    preferences: list[Callable[[int], object]] = [
        lambda j: names[j] != "T",  # beside another time, the temperature
        lambda j: "hold" in label(names[j]).kinds,
        lambda j: "time" in label(names[j]).kinds or "hold" in label(names[j]).kinds,
    ]
    found = _with_role(table, "time", taken)
    return _single(table, found, preferences, "the time", option("time_column"))


def _named_atoms(table: Table, taken: list[int | None]) -> int | None:
    preferences: list[Callable[[int], object]] = [
        lambda j: not table.counts_rows(j),
        lambda j: not label(table.names[j]).subject & _SIDE_RESULTS,
    ]
    found = _with_role(table, "atoms", taken)
    atoms = _single(table, found, preferences, "the atom number", option("number_column"))
    rivals = [j for j in _unnamed(table) if j not in taken and table.names[j]]
    if atoms is not None and rivals:
        name = label(table.names[atoms])
        # An "n" may count shots or repeats, and a log may hold several kinds of N.
        if table.counts_rows(atoms) or len(set(table.sample(atoms))) == 1:
            raise _several(
                table, sorted([atoms, *rivals]), "the atom number", option("number_column")
            )
        if any(kind_of(word) is None for word in name.subject):
            table.warnings.append(
                f"Took {table.title(atoms)} for the atom number; "
                f"{option('number_column')} overrides this."
            )
    return atoms


def _unnamed(table: Table) -> list[int]:
    """The columns of numbers whose names say nothing, without a leading index."""
    found = [j for j in _with_role(table, "unknown", []) if table.sample(j)]
    first = label(table.names[0])
    if first.role == "other" and first.unit and not _with_role(table, "time", []):
        found.insert(0, 0)  # as in "time after ramp (ms)"
    numeric = sum(bool(table.sample(j)) for j in range(len(table.names)))
    if numeric > 2 and not table.names[0] and (any(table.names) or table.starts_with_index()):
        return [j for j in found if j != 0]
    return found


def _by_position(
    table: Table, time: int | None, atoms: int | None, spare: list[int], room_for_error: bool
) -> tuple[int, int, list[int]]:
    """Fill in what no name settles, if the columns can only be time, atoms and perhaps error."""
    missing = {"the time": option("time_column")} if time is None else {}
    missing |= {"the atom number": option("number_column")} if atoms is None else {}
    room = len(missing) + (room_for_error and not _with_role(table, "error", []))
    settled = len(missing) <= len(spare) <= room
    if settled and time is None:
        time, *spare = spare
        settled = atoms is None or time < atoms or not any(table.names)
    if settled and atoms is None:
        atoms, *spare = spare
    if not settled or time is None or atoms is None:
        sideways = len(table.rows) <= 3 < len(table.names) and not any(table.names)
        raise BadFile(
            f"cannot tell which column holds {' and '.join(missing)}. "
            f"Give {' and '.join(missing.values())} {_choices(table)}."
            + " If each quantity is a row, save them as columns."
            * sideways,
            table.header_line or table.rows[0].line,
        )
    columns = {"the time": time, "the atom number": atoms}
    taken = " and ".join(f"{table.title(columns[what])} for {what}" for what in missing)
    table.warnings.append(f"Took {taken}, by position; see {' and '.join(missing.values())}.")
    return time, atoms, spare


def _named_error(table: Table, time: int, atoms: int) -> int | None:
    """The error column that belongs to the atom number, and not to another quantity."""
    labels = [label(name) for name in table.names]
    errors = _with_role(table, "error", [time, atoms])
    rivals = [j for j in _with_role(table, "atoms", [atoms]) if not table.counts_rows(j)]

    def fits(j: int) -> bool:
        subject = labels[j].subject
        if subject:
            general = all(kind_of(word) in ("atoms", "number") for word in subject)
            mine = general or subject <= labels[atoms].subject
            return mine and (j == atoms + 1 or not rivals) and not labels[j].unit
        if labels[j].scale and labels[j].scale == labels[atoms].scale and not rivals:
            return not labels[j].unit
        # A bare "error" belongs to the quantity on its left.
        owners = [k for k in range(j) if k not in errors and k != time and table.sample(k)]
        owners = [k for k in owners if labels[k].role != "index" and (k or table.names[k])]
        return not labels[j].unit and (not owners or owners[-1] == atoms)

    found = [j for j in errors if labels[j].subject and labels[j].subject == labels[atoms].subject]
    found = found or [j for j in errors if fits(j)]
    if errors and not found:
        table.warnings.append(
            f"Left out {listing([table.title(j) for j in errors])}. "
            f"If the errors of the atom number are there, give {option('error_column')}."
        )
    return _single(table, found, [], "the error", option("error_column"))


def _third_column(table: Table, time: int, atoms: int, spare: list[int]) -> int | None:
    """The last of three columns without telling names, if it can be an error."""
    if len(spare) != 1 or not time < atoms < spare[0]:
        return None
    errors, numbers = table.sample(spare[0]), table.sample(atoms)
    if not numbers or median(errors) > median(map(abs, numbers)) / 2:
        raise BadFile(
            f"{table.title(spare[0])} is too large for the error of {table.title(atoms)}. Say what "
            f"the columns hold with {option('time_column')}, {option('number_column')} and "
            f"{option('error_column')} (or none).",
            table.header_line or table.rows[0].line,
        )
    table.warnings.append(
        f"Took {table.title(spare[0])} for the error, by position; "
        f"{option('error_column', 'none')} leaves it out."
    )
    return spare[0]
