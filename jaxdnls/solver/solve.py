"""The time loop."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.insulation import insulated
from jaxdnls.physics.coefficients import as_pytree, check_takes
from jaxdnls.physics.equation import Equation
from jaxdnls.solver.arguments import (
    State,
    check_problem,
    devices_of,
    function_key,
    initial_state,
    prepared,
)
from jaxdnls.solver.health import Status, diagnose
from jaxdnls.solver.inspection import inspect_equation, inspect_jumps, inspect_state
from jaxdnls.solver.observables import measure
from jaxdnls.solver.progress import report_progress
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.stepper import Stepper
from jaxdnls.solver.timetable import Stretch, Timetable, make_timetable
from jaxdnls.solver.watch import Watch
from jaxdnls.space.grid import Grid
from jaxdnls.space.slabs import Slabs
from jaxdnls.space.tuned import TunedGrid

Save = Callable[[Array, Array], Any]

# For each order, runs with the step divided by so much, and their weights in the answer. Strang's
# error is even in dt, so Richardson's extrapolation gains two orders with no negative step.
_EXTRAPOLATION = {2: {1: 1.0}, 4: {1: -1 / 3, 2: 4 / 3}}


@insulated
def solve(
    equation: Equation,
    grid: Grid,
    psi0: State,
    ts: ArrayLike | Sequence[ArrayLike],
    *,
    dt: float | None = None,
    steps: int | None = None,
    order: int = 2,
    save: Save | None = None,
    progress: bool = False,
    devices: Sequence[jax.Device] | None = None,
) -> Solution:
    """Evolve `psi0` from `ts[0]`, and measure it at each of `ts`.

    Args:
        equation: the equation.
        grid: the grid.
        psi0: the state at `ts[0]`, real or complex, or a function `psi0(*coords)` for it.
            The run has its precision. A `Mixture` takes a list of those, or one array.
        ts: times that never go backwards. They may be uneven, or repeated.
        dt: each interval takes the fewest equal steps no longer than this.
        steps: or each takes exactly this many, which also works for traced `ts`.
        order: 2 for the paper's scheme. 4 extrapolates from it at dt and at dt / 2, for three
            times the work.
        save: a function `save(t, psi)`, whose result at each time is kept in `saved`.
        progress: show a bar. It is a host callback, which blocks export and the persistent cache.
        devices: divide the grid among these, such as `jax.devices()`. By default, those that
            `psi0` is divided among, which `jit` hides.

    The run always reaches the end. `Solution.status` says whether something went grossly wrong;
    only `estimate_error` says how large the error is.
    """
    check_problem(equation, grid)
    devices = devices_of(psi0, grid) if devices is None else tuple(devices)
    state = initial_state(psi0, grid, devices, equation.components)
    timetable = make_timetable(ts, dt, steps, jnp.finfo(state.dtype).dtype)
    inspect_state("psi0", psi0, grid)
    inspect_equation(equation, grid, ts)
    inspect_jumps(equation, ts)
    return follow(equation, grid, state, timetable, order, save, progress, devices)[0]


class Underway(NamedTuple):
    """All that a run needs to go on from where it stands. It is a tree of arrays."""

    runs: dict[int, Array]
    """The state of each run that is extrapolated from, stored as `Solution.state` is."""
    absorbed: Array
    watch: Watch


def follow(
    equation: Equation,
    grid: Grid,
    start: Array | Underway,
    timetable: Timetable,
    order: int = 2,
    save: Save | None = None,
    progress: bool = False,
    devices: tuple[jax.Device, ...] = (),
    end: float | None = None,
) -> tuple[Solution, Underway]:
    """`solve` without its warnings, from an `initial_state` or from where an earlier call stopped.

    The status, the health and the absorbed norm are those of the whole run so far. `end` is the
    last time of the whole run, if that lies beyond this timetable.
    """
    if order not in _EXTRAPOLATION:
        raise ValueError(f"order must be 2 or 4, not {order!r}.")
    if save is not None:
        check_takes(save, "save", "save", ["t", "psi"])
        save = as_pytree(save)
    real = timetable.ts.dtype
    equation = prepared(equation, grid, real)
    key = function_key(equation, grid, real, save)
    last = None if end is None else jnp.asarray(end, real)
    return _solve(equation, grid, start, timetable, last, order, save, bool(progress), devices, key)


@eqx.filter_jit
def _solve(
    equation: Equation,
    grid: Grid,
    start: Array | Underway,
    timetable: Timetable,
    end: Array | None,
    order: int,
    save: Save | None,
    progress: bool,
    devices: tuple[jax.Device, ...],
    _key: Hashable,
) -> tuple[Solution, Underway]:
    ts, table, weights = timetable.ts, timetable.stretches, _EXTRAPOLATION[order]
    space = Slabs(grid, devices) if devices else TunedGrid(grid)
    unpad = equation.by_component(lambda psi: psi[: grid.shape[0]])
    pad = equation.by_component(space.pad) if isinstance(space, Slabs) else lambda psi: psi
    if not isinstance(start, Underway):
        watch = Watch.first(equation, grid, unpad(start), ts[0])
        start = Underway(dict.fromkeys(weights, start), watch.unchecked.absorbed, watch)
    start = start._replace(runs=jax.tree.map(unpad, start.runs))
    stepper = Stepper(equation, space, start.runs[1], ts[0])
    latest = _just_before(ts[-1] if end is None else end, ts[0])

    def answer(runs: dict[int, Array]) -> Array:
        return runs[1] if order == 2 else jnp.asarray(sum(weights[k] * runs[k] for k in runs))

    def look(run: Underway, t: Array, dt: Array) -> tuple[Any, Watch]:
        psi, inside = answer(run.runs), _no_later(t, latest)
        seen = measure(equation, space, psi, inside)
        saved = None if save is None else jax.tree.map(jnp.asarray, save(t, psi))
        watch = run.watch.after_check(equation, grid, psi, inside, dt, seen, stepper.is_driven)
        return (seen.observables, seen.angular_momentum, run.absorbed, saved), watch

    def run_stretch(carry: tuple[Underway, Any], stretch: Stretch) -> tuple[Any, None]:
        (run, records), (begin, dt, steps, slot, checked) = carry, stretch
        t = jnp.where(slot < len(ts), ts[jnp.minimum(slot, len(ts) - 1)], begin + steps * dt)
        runs, tallies = {}, {}
        for k, psi in run.runs.items():
            runs[k], tallies[k] = stepper.advance(
                psi, begin, _no_later(t, latest), dt / k, steps * k, timetable.longest * k
            )
        absorbed = run.absorbed + answer({k: tally.absorbed for k, tally in tallies.items()})
        core = jnp.max(jnp.stack([tally.core for tally in tallies.values()]))
        run = Underway(
            runs, absorbed, run.watch.after_steps(tallies[max(runs)]._replace(core=core))
        )
        row, watch = jax.lax.cond(checked, look, lambda *_: (_zeros(shapes), run.watch), run, t, dt)
        records = jax.tree.map(lambda rows, x: rows.at[slot].set(x, mode="drop"), records, row)
        return (run._replace(watch=watch), records), None

    @jax.checkpoint
    def run_group(carry: tuple[Underway, Any], group: Stretch) -> tuple[Underway, Any]:
        if len(group.steps) == 1:
            return run_stretch(carry, Stretch(*(column[0] for column in group)))[0]
        return jax.lax.scan(jax.checkpoint(run_stretch), carry, group)[0]

    done = jnp.cumsum(table.steps.sum(axis=1))

    def run_and_report(carry: tuple[Underway, Any], n: Array) -> tuple[Any, None]:
        carry = run_group(carry, Stretch(*(column[n] for column in table)))
        if progress:
            report_progress(done[n], done[-1], n == len(done) - 1)
        return carry, None

    look = jax.jit(look)  # so that it is traced once
    shapes = jax.eval_shape(look, start, ts[0], ts[0])[0]
    first = start, _zeros(shapes, len(ts))
    (last, (observables, turning, absorbed, saved)), _ = jax.lax.scan(
        run_and_report, first, jnp.arange(len(done))
    )
    status = diagnose(last.watch.health, last.watch.finite, grid)
    solution = Solution(
        ts=ts,
        **observables._asdict(),
        saved=saved,
        state=pad(answer(last.runs)),
        status=jnp.where(jnp.any(jnp.diff(ts) < 0), Status.TIMES_GO_BACKWARDS, status),
        health=last.watch.health,
        grid=grid,
        angular_momentum=turning,
        absorbed=absorbed,
    )
    return solution, last._replace(runs=jax.tree.map(pad, last.runs))


def _just_before(end: Array, start: Array) -> Array:
    """The last time at which a coefficient is read. At T itself, 1 − t / T can round below 0."""
    return jax.lax.stop_gradient(jnp.maximum(end - 4 * jnp.finfo(end.dtype).eps * abs(end), start))


def _no_later(t: Array, latest: Array) -> Array:
    """min(t, latest), with the gradient of t."""
    return t - jax.lax.stop_gradient(jnp.maximum(t - latest, 0))


def _zeros(shapes: Any, *leading: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros((*leading, *leaf.shape), leaf.dtype), shapes)
