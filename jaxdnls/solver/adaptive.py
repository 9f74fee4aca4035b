"""The time loop of a run with a tolerance.

It searches for its windows in a `while_loop`, which reverse mode cannot pass, and keeps a list of
those that stand. Derivatives come from going through that list again, in loops of fixed length.
Where no derivative is asked for, the compiler drops the list and the second pass.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.physics.coefficients import Schedule
from jaxdnls.solver.arguments import has_functions
from jaxdnls.solver.checkpoints import fewest_levels, loop, split
from jaxdnls.solver.controller import Goal, Pace, Window
from jaxdnls.solver.course import Course, Underway
from jaxdnls.solver.extrapolation import COUNTS, cross, roughness
from jaxdnls.solver.health import blow_up_limit
from jaxdnls.solver.progress import report_progress
from jaxdnls.solver.timetable import CHECK_STRIDE
from jaxdnls.tracing import any_in_batch, depends_on, frozen, with_derivative_of

_CHECKPOINTS = 200  # three levels for a million steps


class _Stops(NamedTuple):
    """The times to land on, in order: `ts`, and the corners of schedules between them."""

    times: Array
    slots: Array
    """The index of each in `ts`, or one beyond it for a corner."""
    count: Array  # type: ignore[assignment]


class _Route(NamedTuple):
    """The windows that stand, and the index of the stop that each leads towards."""

    windows: Window
    stops: Array
    length: Array

    def then(self, window: Window, stop: Array, stands: Array) -> "_Route":
        """The route with one more window, if that stands."""
        at = jnp.where(stands, self.length, len(self.stops))
        windows, stops = jax.tree.map(
            lambda column, x: column.at[at].set(x, mode="drop"), self[:2], (window, stop)
        )
        return _Route(windows, stops, self.length + stands)


class _Search(NamedTuple):
    run: Underway
    pace: Pace
    route: _Route
    next_stop: Array
    dt: Array
    """The last step."""


def run_to_tolerance(
    course: Course, goal: Goal, start: Underway, is_differentiable: bool
) -> tuple[Underway, Any]:
    """Where the run stands at the end, and its records. Those that it never reached are NaN."""
    stops = _stops(course, goal.ts)
    run, records, route = frozen(lambda: _search(course, goal, stops, start))
    if is_differentiable:
        again = _retrace(course, goal, stops, start, route)
        runs, absorbed, records = with_derivative_of((run.runs, run.absorbed, records), again)
        run = run._replace(runs=runs, absorbed=absorbed)
    return run, records


def _stops(course: Course, ts: Array) -> _Stops:
    parts = jax.tree.leaves(course.equation, lambda node: isinstance(node, Schedule))
    corners = jnp.concatenate([ts[:0], *(p.times for p in parts if isinstance(p, Schedule))])
    is_inside = (ts[0] < corners) & (corners < ts[-1])
    times = jnp.concatenate([ts, jnp.where(is_inside, corners, jnp.max(ts))])
    order = jnp.argsort(times, stable=True).astype(jnp.int32)
    return _Stops(times[order], order, len(ts) + jnp.sum(is_inside, dtype=jnp.int32))


def _search(
    course: Course, goal: Goal, stops: _Stops, start: Underway
) -> tuple[Underway, Any, _Route]:
    """Under `vmap` the loops go on until the last member is done, and the others idle."""
    stepper, ts = course.stepper, goal.ts
    packed = stepper.pack(start.runs[1])
    may_jump = has_functions(course.equation) and (
        callable(course.equation.rotation)
        or depends_on(lambda t: stepper.flow(packed, t, None, ts[0]), ts[0])
    )

    def stop(search: _Search) -> Array:
        return stops.times[jnp.minimum(search.next_stop, stops.count - 1)]

    def may_step(search: _Search) -> Array:
        return ~search.pace.has_failed & (search.run.steps - start.steps < goal.pause)

    def has_arrived(search: _Search) -> Array:
        return (search.next_stop < stops.count) & ~(search.pace.t < stop(search))

    def is_unfinished(search: _Search) -> Array:
        return has_arrived(search) | ((search.next_stop < stops.count) & may_step(search))

    def is_active(checked_at: Array, search: _Search) -> Array:
        is_due = search.run.steps - checked_at >= CHECK_STRIDE
        return is_unfinished(search) & ~has_arrived(search) & ~is_due

    def try_window(checked_at: Array, search: _Search) -> _Search:
        run, pace, route, next_stop, _ = search
        active, psi = is_active(checked_at, search), run.runs[1]
        window = pace.propose(goal, stop(search), 1 / 32 if may_jump else 1)
        window = window._replace(runs=jnp.where(active, window.runs, 0))
        end = window.end(pace.t, stop(search))
        psi_new, tally, errors = cross(stepper, psi, pace.t, end, window.runs)
        if may_jump:
            errors += roughness(stepper, psi, pace.t, end)
        judged, stands = pace.judge(goal, window, stop(search), errors)
        stands &= active

        moved = run._replace(
            runs={1: psi_new},
            absorbed=run.absorbed + tally.absorbed,
            watch=run.watch.after_steps(tally),
        )
        run = _select(stands, moved, run)._replace(steps=run.steps + window.steps)
        core = jnp.fmax(run.watch.health.core, run.watch.unchecked.core)
        judged = judged.after(goal, run.steps, core > blow_up_limit(course.grid))
        dt = (end - pace.t) / jnp.array(COUNTS, end.dtype)[window.runs - 1]
        route = route.then(window, next_stop, stands)
        pace, dt = _select(active, judged, pace), jnp.where(stands, dt, search.dt)
        return _Search(run, pace, route, next_stop, dt)

    def step_and_look(carry: tuple[_Search, Any]) -> tuple[_Search, Any]:
        search, records = carry
        # Two stops at one time part if either moves, so a derivative needs a window between them.
        empty = Window(jnp.ones_like(search.dt), jnp.minimum(search.next_stop, 1))
        route = search.route.then(empty, search.next_stop, has_arrived(search))
        search = jax.lax.while_loop(
            lambda s: any_in_batch(is_active(search.run.steps, s)),
            functools.partial(try_window, search.run.steps),
            search._replace(route=route),
        )
        run, pace, arrived = search.run, search.pace, has_arrived(search)
        row, watch = course.look(run.runs[1], run.absorbed, run.watch, pace.t, search.dt)
        slot = jnp.where(arrived, stops.slots[search.next_stop], len(ts))
        search = search._replace(
            run=run._replace(watch=watch), next_stop=search.next_stop + arrived
        )
        if course.progress:
            done = jnp.nan_to_num(100 * (pace.t - pace.begin) / pace.duration).astype(jnp.int32)
            report_progress(done, 100, ~is_unfinished(search), "%")
        return search, course.record(records, slot, row)

    assert start.pace is not None
    size = goal.max_steps // sum(COUNTS[:2]) + 1 + len(stops.times)
    blank = jnp.zeros(size, jnp.int32)
    route = _Route(Window(jnp.ones(size, ts.dtype), blank), blank, jnp.int32(0))
    first = _Search(
        start._replace(pace=None), start.pace, route, jnp.int32(0), jnp.zeros_like(ts[0])
    )
    last, records = jax.lax.while_loop(
        lambda carry: any_in_batch(is_unfinished(carry[0])),
        step_and_look,
        (first, course.blank_records(jnp.nan)),
    )
    return last.run._replace(pace=last.pace), records, last.route


def _retrace(
    course: Course, goal: Goal, stops: _Stops, start: Underway, route: _Route
) -> tuple[dict[int, Array], Array, Any]:
    """The states, the absorbed norm and the records along a route. Its windows move with stops."""

    def follow_window(carry: tuple[Any, ...], n: Array) -> tuple[Any, ...]:
        psi, absorbed, records, t = carry
        window, stop = jax.tree.map(lambda column: column[n], route[:2])
        end = jnp.where(n < route.length, window.end(t, stops.times[stop]), t)
        psi, tally, _ = cross(course.stepper, psi, t, end, window.runs)
        absorbed += tally.absorbed
        slot = jnp.where((n < route.length) & (window.pieces == 1), stops.slots[stop], len(goal.ts))
        row = jax.lax.cond(
            any_in_batch(slot < len(goal.ts)),
            lambda: course.look(psi, absorbed, start.watch, end, end)[0],
            course.blank_row,
        )
        return psi, absorbed, course.record(records, slot, row), end

    size = len(route.stops)
    (levels,) = fewest_levels([size], goal.checkpoints or _CHECKPOINTS)
    first = start.runs[1], start.absorbed, course.blank_records(), goal.ts[0]
    psi, absorbed, records, _ = loop(follow_window, first, route.length, split(size, levels))
    return {1: psi}, absorbed, records


def _select(condition: Array, chosen: Any, other: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), chosen, other)
