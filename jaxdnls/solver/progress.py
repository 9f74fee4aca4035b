"""A progress bar that a compiled loop can drive."""

import functools
from typing import Any

import jax
from jax import Array

from jaxdnls.progress import progress_bar

_bars: list[Any] = []


def report_progress(done: Array, total: Array | int, last: Array, unit: str) -> None:
    """From inside a loop, show that `done` of `total` are behind."""
    jax.debug.callback(functools.partial(_show, unit), done, total, last)


def _show(unit: str, done: Array, total: Array, last: Array) -> None:
    if _bars and (_bars[0].total != int(total) or _bars[0].n > int(done)):
        _bars.pop().close()  # left by a run that was interrupted
    if not _bars:
        _bars.append(progress_bar(True, unit, int(total)))
    _bars[0].update(int(done) - _bars[0].n)
    if last:
        _bars.pop().close()
