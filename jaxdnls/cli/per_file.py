"""Flags that may be given once for all files, or once for each."""

import argparse
from argparse import Namespace

from jaxdnls.messages import flag

PER_FILE = "With several files, give each of these once for all, or once for each file in order."


def add_group(
    parser: argparse.ArgumentParser, title: str, note: str, flags: dict[str, tuple[str, str]]
) -> None:
    """Add `flags`, which has a name for each one's value and its help, under one title."""
    group = parser.add_argument_group(title, note)
    for name, (metavar, text) in flags.items():
        group.add_argument(flag(name), action="append", metavar=metavar, help=text)


def of_file(arguments: Namespace, name: str, index: int, count: int) -> str | None:
    """The value of a flag for one of `count` files, or None."""
    given = getattr(arguments, name) or [None]
    if len(given) not in (1, count):
        remedy = "once" if count == 1 else f"once, or once for each of the {count} files"
        raise ValueError(f"{flag(name)} is given {len(given)} times. Give it {remedy}.")
    return given[index % len(given)]
