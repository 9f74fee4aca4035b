"""The flags that say how to read decay files, and the reading itself."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxdnls import bec
from jaxdnls.bec.scan import Setting
from jaxdnls.cli.per_file import PER_FILE, add_group, of_file
from jaxdnls.files.curves.decay import Decay
from jaxdnls.files.curves.read_decay import read_decay
from jaxdnls.messages import visible

# Each keyword of `read_decay`, with a name for its value and its help.
READING = {
    "time_column": ("C", "the column of hold times, by name or by position from 1"),
    "number_column": ("C", "the column of atom numbers; or a+b, a-b, a/b, or a,b for repeats"),
    "error_column": ("C", 'the column of their errors, or "none"'),
    "temperature_column": ("C", 'the column of temperatures, or "none"'),
    "temperature_error_column": ("C", 'the column of their errors, or "none"'),
    "temperature_unit": ("UNIT", "the unit of the temperatures, such as uK"),
    "time_range": ("FIRST:LAST", "the hold times to keep, such as 0:2s; either may be left out"),
    "time_unit": ("UNIT", "the unit of the times, such as ms"),
    "number_scale": ("FACTOR", "what to multiply the atom numbers by, such as 1e5"),
    "decimal": ("MARK", "the decimal mark: point or comma"),
    "encoding": ("NAME", "the text encoding, such as cp1252"),
    "sheet": ("SHEET", "the sheet of a workbook, by name or by position from 1"),
}


def add_flags(parser: ArgumentParser) -> None:
    """Add the flags for reading to a command that takes `files`."""
    add_group(
        parser, "reading files", f"Needed only where a file is ambiguous. {PER_FILE}", READING
    )
    group = parser.add_argument_group("choosing shots", "These hold for every file.")
    group.add_argument(
        "--where",
        action="append",
        metavar="CONDITION",
        help="keep the shots that meet a condition such as 'rf_amp != 0'; may be repeated",
    )
    group.add_argument(
        "--by",
        action="append",
        metavar="C",
        help="one fit for each value of this column. A flag of the cloud, or --set, may then take "
        "a value from another, as in --scattering-length column:a or --trap column:fr,column:fr,47",
    )
    group.add_argument(
        "--csv", nargs="?", const="-", metavar="FILE", help="save or print the table of --by as CSV"
    )


def read_curves(
    arguments: Namespace, clouds: Sequence[bec.Condensate | bec.ThermalCloud | None]
) -> tuple[list[bec.Curve], list[str]]:
    """The curves in the files, which have one cloud each, and a note on how each was read."""
    decays = [read_decay(file, by=None, **own) for file, own in _requests(arguments)]
    return curves_of(decays, clouds, arguments.files)


def read_scans(arguments: Namespace) -> list[dict[Setting, Decay]]:
    """The groups of each file, by the column of --by."""
    if len(arguments.by) > 1:
        raise ValueError("--by takes one column. Fix the other setting with --where.")
    by: str = arguments.by[0]
    return [read_decay(file, by=by, **own) for file, own in _requests(arguments)]


def curves_of(
    decays: Sequence[Decay],
    clouds: Sequence[bec.Condensate | bec.ThermalCloud | None],
    files: Sequence[str],
) -> tuple[list[bec.Curve], list[str]]:
    """Each file's curve, and the note on how it was read."""
    names = [visible(Path(file).name) for file in files]
    read = list(zip(decays, clouds, names, strict=True))
    curves = [decay.curve(cloud, name) for decay, cloud, name in read]
    return curves, [f"{name}: {' '.join(decay.notes)}" for decay, _, name in read]


def _requests(arguments: Namespace) -> Iterator[tuple[str, dict[str, object]]]:
    """Each file, with its keywords for `read_decay`."""
    files, count = arguments.files, len(arguments.files)
    if len({Path(file).resolve() for file in files}) < count and not any(
        len(getattr(arguments, name) or ()) > 1 for name in READING
    ):
        raise ValueError("A file is named twice, which would count each of its shots twice.")
    for i, file in enumerate(files):
        own = {name: of_file(arguments, name, i, count) for name in READING}
        yield file, own | {"where": arguments.where}
