"""Divides a long run into legs: calls of `solve` that are short enough to checkpoint between.

The division depends on the run alone, never on the clock, so a resumed run repeats its arithmetic.
A checkpoint counts legs: raise the journal's version with any change to them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxdnls.solver.controller import MAX_STEPS, Goal, make_goal
from jaxdnls.solver.solve import check_stepping
from jaxdnls.solver.timetable import Timetable, count_steps, make_timetable

_WORK = 2**25  # points × steps in a leg: about a second of a CPU
_STEP_OVERHEAD = 256  # in points
_FEWEST_STEPS = 64  # spreads the cost of the measurements at a leg's ends
_MOST_LENGTHS = 4  # each length of leg is compiled


class Leg(NamedTuple):
    start: float
    end: float
    steps: int
    """0 where no time passes, and with a tolerance."""
    is_measured: bool
    """Whether it ends on one of `ts`."""


class Legs:
    """The legs of a run on so many points, with the same steps as one call of `solve` takes.

    With a tolerance, each interval of `ts` is one leg, and the solver pauses within it.
    """

    def __init__(
        self,
        ts: ArrayLike,
        dt: float | None,
        steps: int | None,
        points: int,
        order: float = 2,
        tolerance: float | None = None,
        max_steps: float = MAX_STEPS,
    ) -> None:
        check_stepping(dt, steps, order, tolerance)
        self.order, self.tolerance, self._max_steps = int(order), tolerance, max_steps
        if tolerance is None:
            self.counts: list[int] = count_steps(ts, dt, steps).tolist()
        else:
            self.counts = [0] * (len(make_goal(ts, tolerance, max_steps, float).ts) - 1)
        self.ts = np.asarray(ts, float)
        if len(self.ts) < 2:
            raise ValueError("ts must hold two or more times, such as [0.0, 1.0].")
        self._longest = max(_WORK // (points + _STEP_OVERHEAD), _FEWEST_STEPS)
        self._is_uneven = len({n % self._longest for n in self.counts}) > _MOST_LENGTHS
        self._behind = np.cumsum([0, *self.counts])

    @property
    def settings(self) -> dict[str, str]:
        """What decides the steps, beyond the `counts` that the first release knew."""
        if self.tolerance is not None:
            return {"tolerance": f"{self.tolerance:.15g}", "max_steps": f"{self._max_steps:.15g}"}
        return {} if self.order == 2 else {"order": str(self.order)}

    def progress(self, t: float) -> int:
        """The steps up to time t, or with a tolerance the percentage of the way."""
        if self.tolerance is None:
            return round(np.interp(t, self.ts, self._behind))
        return round(np.interp(t, self.ts[[0, -1]], [0, 100]))

    def plan(self, leg: Leg, real: np.dtype) -> Timetable | Goal:
        """A leg as the solver takes it."""
        ts = [leg.start, leg.end]
        if self.tolerance is not None:
            return make_goal(ts, self.tolerance, self._max_steps, real, pause=self._longest)
        return make_timetable(ts, None if leg.steps else 1.0, leg.steps or None, real)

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
