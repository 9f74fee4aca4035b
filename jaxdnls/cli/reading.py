"""The flags that say how to read decay files, and the reading itself."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from jaxdnls import bec
from jaxdnls.cli.per_file import PER_FILE, add_group, of_file
from jaxdnls.files.curves.read_decay import read_decay
from jaxdnls.messages import visible

# Each keyword of `read_decay`, with a name for its value and its help.
READING = {
    "time_column": ("C", "the column of hold times, by name or by position from 1"),
    "number_column": ("C", "the column of atom numbers"),
    "error_column": ("C", 'the column of their errors, or "none"'),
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


def read_curves(
    arguments: Namespace, condensates: Sequence[bec.Condensate | None]
) -> tuple[list[bec.Curve], list[str], list[str]]:
    """The curves in the files, which have one condensate each, and the notes and warnings."""
    files, count = arguments.files, len(arguments.files)
    if len({Path(file).resolve() for file in files}) < count and not any(
        len(getattr(arguments, name) or ()) > 1 for name in READING
    ):
        raise ValueError("A file is named twice, which would count each of its shots twice.")

    curves, notes, warnings = [], [], []
    for i, (file, condensate) in enumerate(zip(files, condensates, strict=True)):
        data = read_decay(file, **{name: of_file(arguments, name, i, count) for name in READING})
        name = visible(Path(file).name)
        curves.append(data.curve(condensate, name))
        notes.append(f"{name}: {' '.join(data.notes)}")
        warnings += [f"{name}: {warning}" for warning in data.warnings]
    return curves, notes, warnings
