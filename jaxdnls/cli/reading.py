"""The flags that say how to read decay files, and the reading itself."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jaxdnls import bec
from jaxdnls.cli.per_file import PER_FILE, add_group, of_file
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


def read_decays(arguments: Namespace, by: str | None = None) -> tuple[list[Any], list[str]]:
    """What `read_decay` gives for each of the files, and their names."""
    files, count = arguments.files, len(arguments.files)
    if len({Path(file).resolve() for file in files}) < count and not any(
        len(getattr(arguments, name) or ()) > 1 for name in READING
    ):
        raise ValueError("A file is named twice, which would count each of its shots twice.")
    keywords = (
        {name: of_file(arguments, name, i, count) for name in READING} for i in range(count)
    )
    decays = [
        read_decay(file, **own, where=arguments.where, by=by)
        for file, own in zip(files, keywords, strict=True)
    ]
    return decays, [visible(Path(file).name) for file in files]


def read_curves(
    arguments: Namespace, condensates: Sequence[bec.Condensate | bec.ThermalCloud | None]
) -> tuple[list[bec.Curve], list[str], list[str]]:
    """The curves in the files, which have one condensate each, and the notes and warnings."""
    read = list(zip(*read_decays(arguments), condensates, strict=True))
    curves = [decay.curve(condensate, name) for decay, name, condensate in read]
    return curves, [f"{name}: {' '.join(decay.notes)}" for decay, name, _ in read], []
