"""Chooses the length and the order of each window, for a tolerance.

What is tested is the error of the order below the one that is kept. A window's share of the
tolerance has three parts. One goes by its length. One falls as 1 / n with the number of tries, so
that the many short windows of a collapse are not held to nothing. The third is a credit, for the
order kept being better than the one tested. It runs out after about 64 tries: in a long run, modes
that resonate have time to grow, and for them no order is better than another.
"""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxdnls.checks import count, fixed_number, is_traced
from jaxdnls.solver.extrapolation import COUNTS
from jaxdnls.solver.health import ERROR_LIMIT
from jaxdnls.solver.timetable import MOST_STEPS, checked_times
from jaxdnls.space.transforms import constant

MAX_STEPS = 10**6

# For each order: 4, 6 and 8.
_RUNS = np.arange(2, len(COUNTS) + 1)
_STEPS = np.cumsum(COUNTS)[1:]
_CREDIT = np.array([10.0, 1.0, 1.0])  # in tolerances
_WORTH_TRYING = np.array([1e-4, 1e-7, 0.0])  # the next order, if a window may err by less

_AIM = 0.4  # the part of its allowance that a window should use
_GROWTH = 0.1, 4.0
_PATIENCE = 10_000  # steps after a blow-up, or before a run is found to be hopeless


class Goal(eqx.Module):
    """What a run with a tolerance has in place of a timetable."""

    ts: Array
    tolerance: Array
    pause: Array
    """Return after about so many steps, to be called again."""
    max_steps: int = eqx.field(static=True)
    checkpoints: int | None = eqx.field(static=True)


def make_goal(
    ts: Any,
    tolerance: Any,
    max_steps: Any,
    real: DTypeLike,
    checkpoints: int | None = None,
    pause: int = MOST_STEPS,
) -> Goal:
    """Check the times and the tolerance of a call to `solve`."""
    if is_traced(tolerance) and np.ndim(tolerance):
        raise TypeError(f"tolerance must be one number, not of shape {np.shape(tolerance)}.")
    if not is_traced(tolerance):
        tolerance = fixed_number("tolerance", tolerance, positive=True)
        if tolerance >= 1:
            raise ValueError(
                f"tolerance is a relative error, such as 1e-6, so it must be below 1, "
                f"not {tolerance:g}."
            )
    max_steps = count("max_steps", max_steps, 1)
    if max_steps > MOST_STEPS // 2:
        raise ValueError(f"max_steps can be at most {MOST_STEPS // 2}, not {max_steps:g}.")
    ts, tolerance = jnp.asarray(checked_times(ts), real), jnp.asarray(tolerance, real)
    return Goal(ts, tolerance, jnp.int32(pause), max_steps, checkpoints)


class Window(NamedTuple):
    """The next 1 / `pieces` of the way to a stop, by so many `runs`."""

    pieces: Array
    runs: Array

    def end(self, t: Array, stop: Array) -> Array:
        """Where it ends, if it begins at t."""
        return jnp.where(self.pieces == 1, stop, t + (stop - t) / self.pieces)

    @property
    def steps(self) -> Array:
        """Those of all its runs."""
        return jnp.array(np.cumsum([0, *COUNTS]), jnp.int32)[self.runs]


class Pace(NamedTuple):
    """What the controller knows. No gradient flows through it."""

    t: Array
    """Where the run stands."""
    begin: Array
    duration: Array
    """Of the whole run."""
    spans: Array
    """For each order, the longest window that should pass."""
    tries: Array
    error: Array
    """An estimate of the errors made so far, rounding included."""
    sound_steps: Array
    """Those taken before a blow-up."""
    has_failed: Array

    @classmethod
    def first(cls, begin: Array, end: Array) -> Self:
        """Before the first window."""
        begin, end = jax.lax.stop_gradient((begin, end))
        spans = (end - begin) / 64 * constant(_RUNS == 2, begin)
        zero = jnp.int32(0)
        return cls(begin, begin, end - begin, spans, zero, 0 * begin, zero, jnp.asarray(False))

    def propose(self, goal: Goal, stop: Array, longest: float) -> Window:
        """The order that gets to `stop` in the fewest steps, and now and then the next one.

        No window is longer than the part `longest` of the run.
        """
        spans = jnp.clip(self.spans, self._shortest(stop), None)
        spans = jnp.minimum(spans, jnp.maximum(longest * self.duration, self._shortest(stop)))
        pieces = jnp.maximum(jnp.ceil((stop - self.t) / spans), 1)
        best = jnp.argmin(pieces * constant(_STEPS, pieces))
        is_time = (self.tries < 4) | (self.tries % 8 == 0)
        is_tight = (self._allowances(goal, spans[best]) < constant(_WORTH_TRYING, spans))[best]
        runs = best + 2 + (is_time & is_tight & (pieces[best] > 1))
        return Window(pieces[best], runs.astype(jnp.int32))

    def judge(self, goal: Goal, window: Window, stop: Array, errors: Array) -> tuple["Pace", Array]:
        """The pace after a window with these errors, and whether the window stands."""
        end, eps = window.end(self.t, stop), jnp.finfo(errors.dtype).eps
        length = end - self.t
        # Below rounding, a shorter window would gain nothing.
        allowed = jnp.fmax(self._allowances(goal, length), 100 * eps)
        growth = (_AIM * allowed / errors) ** constant(1 / (2 * _RUNS - 1), errors)
        spans = length * jnp.fmin(jnp.fmax(growth, _GROWTH[0]), _GROWTH[1])
        # A window that a stop cut short says nothing against longer ones.
        spans = jnp.where(growth > _GROWTH[1], jnp.maximum(spans, self.spans), spans)

        error = errors[window.runs - 2]
        stands = (error <= allowed[window.runs - 2]) | ~(length > 2 * self._shortest(stop))
        error = error / 10 + eps * window.steps.astype(error.dtype)
        pace = self._replace(
            t=jnp.where(stands, end, self.t),
            spans=jnp.where(window.runs >= _RUNS, spans, self.spans),
            tries=self.tries + 1,
            error=self.error + jnp.where(stands, error, 0),
        )
        return pace, stands

    def after(self, goal: Goal, steps: Array, has_blown_up: Array) -> "Pace":
        """The pace once so many steps are taken in all. It fails where going on is of no use."""
        sound_steps = jnp.where(has_blown_up, self.sound_steps, steps)
        done = (self.t - self.begin) / self.duration
        is_hopeless = (steps > _PATIENCE) & (steps / 100 > done * goal.max_steps)
        is_lost = ~(self.error < 1 + ERROR_LIMIT * goal.tolerance)
        is_spent = (steps >= goal.max_steps) | (steps - sound_steps > _PATIENCE)
        has_failed = is_lost | ((is_hopeless | is_spent) & (done < 1))
        return self._replace(sound_steps=sound_steps, has_failed=has_failed)

    def excess(self, goal: Goal) -> Array:
        """The estimated error over the tolerance, or infinity if the run has failed."""
        is_known = (goal.tolerance > 0) & ~self.has_failed
        return jnp.where(is_known, self.error / goal.tolerance, jnp.inf)

    def _allowances(self, goal: Goal, length: Array) -> Array:
        n = self.tries.astype(length.dtype)
        credit = constant(_CREDIT, n) / 64 / (1 + (n / 64) ** 4)
        return goal.tolerance * ((length / self.duration + 1 / (32 + n)) / 2 + credit)

    def _shortest(self, stop: Array) -> Array:
        limits = jnp.finfo(stop.dtype)
        return 8 * limits.eps * jnp.maximum(abs(self.t), abs(stop)) + limits.tiny
