"""`solve`: checks its arguments, runs one of the two time loops, and puts the result together."""

import dataclasses
from collections.abc import Hashable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.checks import count, is_traced
from jaxdnls.insulation import insulated
from jaxdnls.physics.coefficients import as_pytree, check_takes
from jaxdnls.physics.equation import Equation
from jaxdnls.solver.adaptive import run_to_tolerance
from jaxdnls.solver.arguments import (
    State,
    check_problem,
    devices_of,
    function_key,
    initial_state,
    prepared,
)
from jaxdnls.solver.controller import MAX_STEPS, Goal, Pace, make_goal
from jaxdnls.solver.course import Course, Save, Underway, answer
from jaxdnls.solver.fixed_steps import run_timetable
from jaxdnls.solver.health import Status, diagnose
from jaxdnls.solver.inspection import inspect_equation, inspect_jumps, inspect_state
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.timetable import Timetable, make_timetable
from jaxdnls.solver.watch import Watch
from jaxdnls.space.grid import Grid
from jaxdnls.space.slabs import Slabs
from jaxdnls.space.tuned import TunedGrid

__all__ = ["Save", "Underway", "check_stepping", "follow", "set_out", "solve"]

_RUNS = {2: (1,), 4: (1, 2)}  # for each order, the numbers that divide the step of each run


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
    tolerance: ArrayLike | None = None,
    max_steps: int = MAX_STEPS,
    checkpoints: int | None = None,
) -> Solution:
    """Evolve `psi0` from `ts[0]`, and measure it at each of `ts`.

    Give one of `dt`, `steps` and `tolerance`.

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
        tolerance: the solver picks its steps and an order from 4 to 8, aiming at this relative
            error of ψ at each of `ts`. It lands on every time of a `Schedule`. Derivatives treat
            the steps as fixed.
        max_steps: a run with a tolerance gives up after so many steps, or sooner once it has blown
            up or cannot arrive. It is NaN from there on, and `status` says why.
        checkpoints: a gradient stores about so many states, besides a few dozen that it works on.
            Fewer cost more time. The default is about 2 √steps, or 200 with a tolerance. With room
            for every fixed step, nothing is computed again.

    `Solution.status` says whether something went grossly wrong. `estimate_error` says how large the
    error is, that of the grid included.

    Example:
        grid = dn.Grid(dn.Even(12, 128))
        soliton = dn.solve(dn.NLS(1.0), grid, lambda x: 1 / jnp.cosh(x), [0, 1], tolerance=1e-5)
        print(soliton.peak_density, soliton.steps)
    """
    check_problem(equation, grid)
    check_stepping(dt, steps, order, tolerance)
    devices = devices_of(psi0, grid) if devices is None else tuple(devices)
    state = initial_state(psi0, grid, devices, equation.components)
    real = jnp.finfo(state.dtype).dtype
    checkpoints = None if checkpoints is None else count("checkpoints", checkpoints, 1)
    plan: Timetable | Goal
    if tolerance is None:
        plan = make_timetable(ts, dt, steps, real, checkpoints)
        inspect_jumps(equation, ts)
    else:
        plan = make_goal(ts, tolerance, max_steps, real, checkpoints)
    inspect_state("psi0", psi0, grid)
    inspect_equation(equation, grid, ts)
    return follow(equation, grid, state, plan, order, save, progress, devices)[0]


def check_stepping(dt: object, steps: object, order: object, tolerance: object) -> None:
    """Refuse ways of choosing the steps that do not go together."""
    if sum(way is not None for way in (dt, steps, tolerance)) != 1:
        raise ValueError(
            "Give exactly one of dt (the longest step), steps (per interval) and tolerance."
        )
    if order not in _RUNS:
        raise ValueError(f"order must be 2 or 4, not {order!r}.")
    if tolerance is not None and order != 2:
        raise ValueError("With a tolerance the solver picks the order. Leave order out.")


def set_out(
    equation: Equation,
    grid: Grid,
    state: Array,
    plan: Timetable | Goal,
    order: int = 2,
    end: ArrayLike | None = None,
) -> Underway:
    """A run before its first step, from an `initial_state`. The arguments are those of `follow`."""
    t, psi = plan.ts[0], equation.by_component(lambda psi: psi[: grid.shape[0]])(state)
    watch = Watch.first(prepared(equation, grid, t.dtype), grid, psi, t)
    last = plan.ts[-1] if end is None else jnp.asarray(end, t.dtype)
    pace = Pace.first(t, last) if isinstance(plan, Goal) else None
    runs = dict.fromkeys(_RUNS[order], state)
    return Underway(runs, watch.unchecked.absorbed, watch, jnp.int32(0), pace)


def follow(
    equation: Equation,
    grid: Grid,
    start: Array | Underway,
    plan: Timetable | Goal,
    order: int = 2,
    save: Save | None = None,
    progress: bool = False,
    devices: tuple[jax.Device, ...] = (),
    end: float | None = None,
) -> tuple[Solution, Underway]:
    """`solve` without its warnings, from an `initial_state` or from where an earlier call stopped.

    The status, the health, the steps and the absorbed norm are those of the whole run so far. `end`
    is the last time of the whole run, if that lies beyond this plan.
    """
    if save is not None:
        check_takes(save, "save", "save", ["t", "psi"])
        save = as_pytree(save)
    real = plan.ts.dtype
    equation = prepared(equation, grid, real)
    key = function_key(equation, grid, real, save)
    last = None if end is None else jnp.asarray(end, real)
    # A function may close over something that is being differentiated.
    is_differentiable = isinstance(plan, Goal) and (
        key is not None or is_traced((equation, start, plan, save))
    )
    how = order, bool(progress), devices, is_differentiable
    return _solve(equation, grid, start, plan, last, save, *how, key)


@eqx.filter_jit
def _solve(
    equation: Equation,
    grid: Grid,
    start: Array | Underway,
    plan: Timetable | Goal,
    end: Array | None,
    save: Save | None,
    order: int,
    progress: bool,
    devices: tuple[jax.Device, ...],
    is_differentiable: bool,
    _key: Hashable,
) -> tuple[Solution, Underway]:
    ts, space = plan.ts, Slabs(grid, devices) if devices else TunedGrid(grid)
    unpad = equation.by_component(lambda psi: psi[: grid.shape[0]])
    pad = equation.by_component(space.pad) if isinstance(space, Slabs) else lambda psi: psi
    if not isinstance(start, Underway):
        start = set_out(equation, grid, start, plan, order, end)
    start = start._replace(runs=jax.tree.map(unpad, start.runs))
    course = Course(equation, space, save, progress, start, ts, ts[-1] if end is None else end)
    if isinstance(plan, Goal):
        last, records = run_to_tolerance(course, plan, start, is_differentiable)
    else:
        last, records = run_timetable(course, plan, start)

    psi, health = answer(last.runs), last.watch.health
    if isinstance(plan, Goal) and last.pace is not None:
        psi = jnp.where(last.pace.has_failed, jnp.nan, psi)
        health = dataclasses.replace(health, error=last.pace.excess(plan))
    status = diagnose(health, last.watch.finite, grid)
    observables, angular_momentum, absorbed, saved = records
    solution = Solution(
        ts=ts,
        **observables._asdict(),
        saved=saved,
        state=pad(psi),
        status=jnp.where(jnp.any(jnp.diff(ts) < 0), Status.TIMES_GO_BACKWARDS, status),
        health=health,
        grid=grid,
        angular_momentum=angular_momentum,
        absorbed=absorbed,
        steps=last.steps,
    )
    return solution, last._replace(runs=jax.tree.map(pad, last.runs))
