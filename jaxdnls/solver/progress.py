"""A progress bar that a compiled loop can drive."""

from typing import Any

import jax
from jax import Array

from jaxdnls.progress import progress_bar

_bars: list[Any] = []


def report_progress(done: Array, total: Array, last: Array) -> None:
    """From inside a loop, show that `done` of `total` steps are taken."""
    jax.debug.callback(_show, done, total, last)


def _show(done: Array, total: Array, last: Array) -> None:
    if _bars and (_bars[0].total != int(total) or _bars[0].n > int(done)):
        _bars.pop().close()  # left by a run that was interrupted
    if not _bars:
        _bars.append(progress_bar(True, "step", int(total)))
    _bars[0].update(int(done) - _bars[0].n)
    if last:
        _bars.pop().close()
