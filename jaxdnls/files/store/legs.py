"""Divides a long run into legs: calls of `solve` that are short enough to checkpoint between.

The division depends on the run alone, never on the clock, so a resumed run repeats its arithmetic.
A checkpoint counts legs: raise the journal's version with any change to them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxdnls.solver.timetable import Timetable, count_steps, make_timetable

_WORK = 2**25  # points × steps in a leg: about a second of a CPU
_STEP_OVERHEAD = 256  # in points
_FEWEST_STEPS = 64  # spreads the cost of the measurements at a leg's ends
_MOST_LENGTHS = 4  # each length of leg is compiled


class Leg(NamedTuple):
    start: float
    end: float
    steps: int
    is_measured: bool
    """Whether it ends on one of `ts`."""


class Legs:
    """The legs of a run on so many points, with the same steps as one call of `solve` takes."""

    def __init__(
        self, ts: Any, dt: float | None, steps: int | None, points: int, order: float = 2
    ) -> None:
        if order not in (2, 4):
            raise ValueError(f"order must be 2 or 4, not {order!r}.")
        self.order = int(order)
        self.counts: list[int] = count_steps(ts, dt, steps).tolist()
        self.ts = np.asarray(ts, float)
        if len(self.ts) < 2:
            raise ValueError("ts must hold two or more times, such as [0.0, 1.0].")
        self._longest = max(_WORK // (points + _STEP_OVERHEAD), _FEWEST_STEPS)
        self._is_uneven = len({n % self._longest for n in self.counts}) > _MOST_LENGTHS

    def progress(self, legs: int) -> int:
        """How far the first so many legs get."""
        return sum(leg.steps for leg in itertools.islice(self, legs))

    def plan(self, leg: Leg, real: np.dtype) -> Timetable:
        """A leg as the solver takes it."""
        dt, steps = (None, leg.steps) if leg.steps else (1.0, None)
        return make_timetable([leg.start, leg.end], dt, steps, real)

    def __iter__(self) -> Iterator[Leg]:
        for start, end, steps in zip(self.ts[:-1], self.ts[1:], self.counts, strict=True):
            if steps == 0:
                yield Leg(start, end, 0, True)
            done, dt = 0, (end - start) / max(steps, 1)
            while done < steps:
                length = min(steps - done, self._longest)
                if self._is_uneven:
                    length = 4 ** (int(math.log2(length)) // 2)
                first, done = done, done + length
                last = end if done == steps else start + done * dt
                yield Leg(start + first * dt, last, length, done == steps)
