"""The time loop."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.physics.coefficients import as_pytree, check_takes
from jaxdnls.physics.equation import NLS
from jaxdnls.solver.arguments import (
    check_problem,
    devices_of,
    function_key,
    in_precision,
    initial_state,
)
from jaxdnls.solver.health import Health, Status, blow_up_limit, diagnose
from jaxdnls.solver.observables import measure
from jaxdnls.solver.progress import report_progress
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.stepper import Stepper
from jaxdnls.solver.timetable import Stretch, Timetable, make_timetable
from jaxdnls.space.grid import Grid
from jaxdnls.space.slabs import Slabs
from jaxdnls.space.tuned import TunedGrid

Save = Callable[[Array, Array], Any]

# For each order, runs with the step divided by so much, and their weights in the answer. Strang's
# error is even in dt, so Richardson's extrapolation gains two orders with no negative step.
_EXTRAPOLATION = {2: {1: 1.0}, 4: {1: -1 / 3, 2: 4 / 3}}


def solve(
    equation: NLS,
    grid: Grid,
    psi0: ArrayLike | Callable[..., ArrayLike],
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
            The run has its precision.
        ts: times that never go backwards. They may be uneven, or repeated.
        dt: each interval takes the fewest equal steps no longer than this.
        steps: or each takes exactly this many, which also works for traced `ts`.
        order: 2 for the paper's scheme. 4 extrapolates from it at dt and at dt / 2, for three
            times the work.
        save: a function `save(t, psi)`, whose result at each time is kept in `saved`.
        progress: show a bar. It is a host callback, which blocks export and the persistent cache.
        devices: divide the grid among these, such as `jax.devices()`. By default, those that
            `psi0` is divided among, which `jit` hides.

    The run always reaches the end. `Solution.status` says whether the grid and the box hold it;
    only `estimate_error` says whether the step is short enough.
    """
    check_problem(equation, grid)
    if order not in _EXTRAPOLATION:
        raise ValueError(f"order must be 2 or 4, not {order!r}.")
    if save is not None:
        check_takes(save, "save", "save", ["t", "psi"])
        save = as_pytree(save)
    devices = devices_of(psi0, grid) if devices is None else tuple(devices)
    psi0 = initial_state(psi0, grid, devices)
    real = jnp.finfo(psi0.dtype).dtype
    timetable = make_timetable(ts, dt, steps, real)
    equation = in_precision(equation, real)
    key = function_key(equation, grid, real, save)
    return _solve(equation, grid, psi0, timetable, order, save, bool(progress), devices, key)


class _Carry(NamedTuple):
    runs: dict[int, Array]
    """The state of each run that is extrapolated from."""
    records: Any
    """The observables and what the user saves, with a row for each of `ts`."""
    health: Health
    status: Array


@eqx.filter_jit
def _solve(
    equation: NLS,
    grid: Grid,
    psi0: Array,
    timetable: Timetable,
    order: int,
    save: Save | None,
    progress: bool,
    devices: tuple[jax.Device, ...],
    _key: Hashable,
) -> Solution:
    ts, table, weights = timetable.ts, timetable.stretches, _EXTRAPOLATION[order]
    space = Slabs(grid, devices) if devices else TunedGrid(grid)
    stepper = Stepper(equation, space, ts[0])
    psi0 = psi0[: grid.shape[0]]

    def answer(runs: dict[int, Array]) -> Array:
        return runs[1] if order == 2 else jnp.asarray(sum(weights[k] * runs[k] for k in runs))

    def look(psi: Array, t: Array) -> tuple[Any, Health]:
        seen = measure(equation, space, psi, t)
        saved = None if save is None else jax.tree.map(jnp.asarray, save(t, psi))
        health = Health(stepper.core(psi, t), seen.top_modes, seen.walls)
        return (seen.observables, saved), jax.lax.stop_gradient(health)

    def run_stretch(carry: _Carry, stretch: Stretch) -> tuple[_Carry, None]:
        start, dt, steps, slot, checked = stretch
        runs, cores = {}, []
        for k, psi in carry.runs.items():
            runs[k], core = stepper.advance(psi, start, dt / k, steps * k, timetable.longest * k)
            cores.append(core)
        t = jnp.where(slot < len(ts), ts[jnp.minimum(slot, len(ts) - 1)], start + steps * dt)
        record, health = jax.lax.cond(checked, look, lambda *_: _zeros(shapes), answer(runs), t)
        records = jax.tree.map(
            lambda rows, row: rows.at[slot].set(row, mode="drop"), carry.records, record
        )
        health = Health(jnp.max(jnp.stack([health.core, *cores])), health.top_modes, health.walls)
        health = jax.tree.map(jnp.fmax, carry.health, health)
        finite = jnp.isfinite(record[0].norm) & jnp.isfinite(record[0].energy)
        finite &= carry.status != Status.NON_FINITE
        status = diagnose(carry.status, health, finite, blow_up_limit(grid))
        return _Carry(runs, records, health, status), None

    @jax.checkpoint
    def run_group(carry: _Carry, group: Stretch) -> _Carry:
        if len(group.steps) == 1:
            return run_stretch(carry, Stretch(*(column[0] for column in group)))[0]
        return jax.lax.scan(jax.checkpoint(run_stretch), carry, group)[0]

    done = jnp.cumsum(table.steps.sum(axis=1))

    def run_and_report(carry: _Carry, n: Array) -> tuple[_Carry, None]:
        carry = run_group(carry, Stretch(*(column[n] for column in table)))
        if progress:
            report_progress(done[n], done[-1], n == len(done) - 1)
        return carry, None

    shapes = jax.eval_shape(look, psi0, ts[0])
    first = _Carry(
        dict.fromkeys(weights, psi0), _zeros(shapes[0], len(ts)), _zeros(shapes[1]), jnp.int32(0)
    )
    last, _ = jax.lax.scan(run_and_report, first, jnp.arange(len(done)))
    observables, saved = last.records
    psi = answer(last.runs)
    return Solution(
        ts=ts,
        **observables._asdict(),
        saved=saved,
        state=space.pad(psi) if isinstance(space, Slabs) else psi,
        status=jnp.where(jnp.any(jnp.diff(ts) < 0), Status.TIMES_GO_BACKWARDS, last.status),
        health=last.health,
        grid=grid,
    )


def _zeros(shapes: Any, *leading: int) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros((*leading, *leaf.shape), leaf.dtype), shapes)
