"""Divides a run into steps, and the steps into stretches that a gradient can recompute.

A stretch is a run of about √steps equal steps inside one interval of `ts`. By default a gradient
stores one state for each stretch, and one for each step of a single stretch.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxdnls.arrays import plain
from jaxdnls.checks import count, fixed_number, is_traced
from jaxdnls.solver.checkpoints import fewest_levels

MOST_STEPS = 2**31 - 1
_SHORTEST_STRETCH = 32  # spreads the cost of setting a stretch up
_BESIDE_STEPS = 4  # states that a stretch stores, beside one for each step
CHECK_STRIDE = 128  # steps; a check costs about as much as two


class Stretches(NamedTuple):
    """Each field has an entry for each stretch."""

    start: Array
    end: Array
    dt: Array
    steps: Array
    slot: Array
    """The index in `ts` of the time that ends this stretch, or len(ts) if none does."""
    checked: Array
    """Whether the state is measured at its end, to be kept or only to judge the run."""


class Timetable(eqx.Module):
    """The stretches of a run. The first has no steps, and ends at `ts[0]`."""

    ts: Array
    stretches: Stretches
    longest: int = eqx.field(static=True)
    checkpoints: int | None = eqx.field(static=True)

    def levels(self, work: int) -> tuple[int, ...]:
        """The levels of checkpoints over the stretches and inside one, if a step stores `work`.

        With none over the stretches, every state is stored and nothing is computed again.
        """
        loops = len(self.stretches.steps), self.longest
        if self.checkpoints is None:
            return fewest_levels(loops, max(2.5 * math.sqrt(math.prod(loops)), 64))
        if loops[0] * (loops[1] + _BESIDE_STEPS) * work <= self.checkpoints:
            return 0, 1
        return fewest_levels(loops, self.checkpoints / work)


def count_steps(ts: Any, dt: Any, steps: Any) -> np.ndarray:
    """Check the times and the step of a call to `solve`, and count the steps in each interval."""
    return _times_and_counts(ts, dt, steps)[1]


def _times_and_counts(ts: Any, dt: Any, steps: Any) -> tuple[Any, np.ndarray]:
    if (dt is None) == (steps is None):
        raise ValueError(
            "Give exactly one of dt (the longest step), steps (per interval) and tolerance."
        )
    ts = checked_times(ts)
    if dt is None:
        counts = np.full(len(ts) - 1, float(count("steps", steps, 1)))
    else:
        counts = _fewest_steps(ts, dt)
    if counts.sum() > MOST_STEPS:
        raise ValueError(
            f"This run would take {counts.sum():.3g} steps. Check that ts and dt share a unit."
        )
    return ts, counts.astype(int)


def make_timetable(
    ts: Any, dt: Any, steps: Any, real: DTypeLike, checkpoints: int | None = None
) -> Timetable:
    """The stretches of a call to `solve`."""
    ts, counts = _times_and_counts(ts, dt, steps)
    counts = np.append(0, counts)
    longest = _longest_stretch(counts)

    pieces = np.maximum(-(-counts // longest), 1)
    interval = np.repeat(np.arange(len(ts)), pieces)
    piece = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    first, last = ((piece + k) * counts[interval] // pieces[interval] for k in (0, 1))
    slot = np.where(piece + 1 == pieces[interval], interval, len(ts))

    begin = ts[np.maximum(interval - 1, 0)]
    size = (ts[interval] - begin) / np.maximum(counts[interval], 1)
    checked = (slot < len(ts)) | (last // CHECK_STRIDE > first // CHECK_STRIDE)
    xp = jnp if is_traced(ts) else np
    end = xp.where(slot < len(ts), ts[interval], begin + last * size)
    times = (jnp.asarray(column, real) for column in (begin + first * size, end, size))
    numbers = (jnp.asarray(column, np.int32) for column in (last - first, slot))
    stretches = Stretches(*times, *numbers, jnp.asarray(checked))  # type: ignore[call-arg]
    return Timetable(jnp.asarray(ts, real), stretches, longest, checkpoints)


def checked_times(ts: Any) -> Any:
    """`ts` as a one-dimensional array, of NumPy's unless it is traced."""
    traced = is_traced(ts)
    ts = jnp.asarray(plain("ts", ts)) if traced else np.asarray(plain("ts", ts))
    if ts.ndim != 1 or ts.size == 0 or ts.dtype.kind not in "iuf":
        raise ValueError(
            "ts must be a list of one or more real times, such as [0.0, 1.0], "
            f"not {ts.dtype} of shape {ts.shape}."
        )
    ts = ts.astype(float) if ts.dtype.kind in "iu" else ts
    if traced:
        return ts
    if not np.isfinite(ts).all():
        raise ValueError("ts must be finite, but it holds NaN or infinity.")
    for i in np.flatnonzero(np.diff(ts) < 0)[:1]:
        raise ValueError(
            f"ts go backwards: ts[{i + 1}] = {ts[i + 1]:g} comes after ts[{i}] = {ts[i]:g}. "
            "Sort them."
        )
    return ts


def _fewest_steps(ts: Any, dt: Any) -> np.ndarray:
    """The fewest steps no longer than dt in each interval, forgiving the rounding of both."""
    if is_traced((ts, dt)):
        raise TypeError(
            "With dt, the number of steps depends on the values of ts and dt, which are traced "
            "here. Pass ts as a list or a NumPy array and dt as a number, or give steps instead. "
            "A tolerance works with traced times too."
        )
    longest = fixed_number("The step dt", dt, positive=True)
    spans = np.diff(ts.astype(float))
    slack = 2 * np.finfo(ts.dtype).eps * (np.abs(ts[1:]) + np.abs(ts[:-1]))
    slack = slack + spans * max(1e-12, float(np.finfo(np.asarray(dt * 1.0).dtype).eps))
    return np.maximum(np.ceil(spans / longest - np.minimum(slack / longest, 0.5)), spans > 0)


def _longest_stretch(counts: np.ndarray) -> int:
    """About √steps, but shorter if most stretches would otherwise be mostly idle."""
    total = int(counts.sum())
    longest = max(math.isqrt(total), _SHORTEST_STRETCH)
    while True:
        pieces = -(-counts // longest)
        longest = max(int(np.max(-(-counts // np.maximum(pieces, 1)))), 1)
        if pieces.sum() * longest <= 2 * total:
            return longest
        longest //= 2
