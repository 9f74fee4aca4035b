"""Pieces of messages about files."""

import math
from collections.abc import Sequence


def quote(text: str) -> str:
    """Text from a file, made short and harmless to a terminal."""
    shown = "".join(c if c.isprintable() else " " for c in text[:60])
    return f'"{shown}…"' if len(text) > 60 else f'"{shown}"'


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def in_units(size: float) -> str:
    """A number of bytes, as in "1.6 GB"."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size * 1.001, 1))) // 3, len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"
