"""A line on the terminal that says what a long calculation is doing."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdnls.progress import progress_bar

# Not a context variable: the callbacks of compiled programs run in threads of their own.
_bars: list[Any] = []


@contextlib.contextmanager
def shown(wanted: bool) -> Iterator[None]:
    """Show the stages within this block, if `wanted`."""
    if not wanted:
        yield
        return
    with progress_bar(True, "run", leave=False, bar_format="{desc}[{elapsed}{postfix}]") as bar:
        _bars.append(bar)
        try:
            yield
        finally:
            _bars.remove(bar)


def is_shown() -> bool:
    """Whether anyone is watching."""
    return bool(_bars)


def stage(name: str) -> None:
    """Say what comes next."""
    for bar in _bars[-1:]:
        bar.set_postfix_str("", refresh=False)
        bar.set_description(name)


def followed(part: ArrayLike) -> None:
    """Say what part of its hold time a run has followed."""
    for bar in _bars[-1:]:
        bar.set_postfix_str(f"this run at {min(np.min(part), 1):.0%}", refresh=False)
        bar.update()
