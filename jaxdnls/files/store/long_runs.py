"""A run that streams to a file, and resumes."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.checks import is_traced
from jaxdnls.files.store.disk import PathLike
from jaxdnls.files.store.identity import digest, digest_of_program
from jaxdnls.files.store.journal import Journal, Request
from jaxdnls.files.store.layout import Layout
from jaxdnls.files.store.legs import Leg, Legs
from jaxdnls.files.store.processes import on_host
from jaxdnls.physics.coefficients import check_takes
from jaxdnls.physics.equation import NLS
from jaxdnls.progress import progress_bar
from jaxdnls.solver.arguments import check_problem, devices_of, initial_state
from jaxdnls.solver.health import Health, Status, blow_up_limit, diagnose
from jaxdnls.solver.observables import Observables
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.solve import Save, solve
from jaxdnls.space.grid import Grid
from jaxdnls.tracing import trace

_ROWS = ("ts", *Observables._fields)


class Run(NamedTuple):
    """A run whose first state is made only if no checkpoint holds a later one."""

    equation: NLS
    grid: Grid
    make_psi0: Callable[[], Array | np.ndarray]
    dtype: np.dtype
    legs: Legs
    save: Save | None
    devices: tuple[Any, ...]


def solve_to_file(
    path: PathLike,
    equation: NLS,
    grid: Grid,
    psi0: ArrayLike | Callable[..., ArrayLike],
    ts: ArrayLike | Sequence[ArrayLike],
    *,
    dt: float | None = None,
    steps: int | None = None,
    save: Save | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool = False,
    overwrite: bool = False,
    restart: bool = False,
) -> None:
    """Write what `solve` returns to a file, for `load`, a time at a time and with checkpoints.

    After an interruption the same call goes on from the last checkpoint, and once the file is
    finished it does nothing. It refuses to go on if the problem has changed.

    Args:
        path: the HDF5 file.
        equation, grid, psi0, ts, dt, steps, save, devices, progress: as for `solve`.
        overwrite: replace a file that exists, once the new one is finished.
        restart: discard the checkpoint.
    """
    check_problem(equation, grid)
    if is_traced((equation, psi0, ts, dt)):
        raise TypeError("solve_to_file writes a file, so call it outside jit, grad and vmap.")
    if save is not None:
        check_takes(save, "save", "save", ["t", "psi"])
    devices = devices_of(psi0, grid) if devices is None else tuple(devices)
    state = initial_state(psi0, grid, devices)
    legs = Legs(ts, dt, steps, math.prod(grid.shape))
    run = Run(equation, grid, lambda: state, state.dtype, legs, save, devices)
    psi, t = _shapes(run)
    flow = trace(lambda psi, t: equation.local_flow(grid, psi, t, t), psi, t)
    identity = {
        "equation": digest(digest_of_program(*flow, psi, t), equation.dispersion),
        "grid": digest(repr(grid)),
        "psi0": digest(_whole(run, state)),
        "ts or the step": digest(legs.ts, np.array(legs.counts)),
        "save": digest_of_program(*trace(_snapshot(run), t, psi), t, psi),
    }
    layout, names = lay_out(run)
    with Journal(Request(path, overwrite, restart), identity, layout) as journal:
        if not journal.is_finished:
            carry_out(run, journal, names, progress)


def lay_out(run: Run) -> tuple[Layout, Solution]:
    """The layout of a run's file, and a `Solution` of the names of its variables."""
    psi, t = _shapes(run)
    times = len(run.legs.ts)

    def rows(leaf: Any, *more: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((times, *leaf.shape, *more), leaf.dtype)

    shapes: dict[str, Any] = dict.fromkeys(Observables._fields, rows(t)) | {
        "ts": run.legs.ts.astype(t.dtype),
        "widths": rows(t, psi.ndim),
        "saved": jax.tree.map(rows, jax.eval_shape(_snapshot(run), t, psi)),
        "state": psi,
        "status": jax.ShapeDtypeStruct((), np.int32),
        "health": Health(t, t, t),
    }
    layout = Layout()
    return layout, layout.add("result", Solution(**shapes, grid=run.grid))


def carry_out(run: Run, journal: Journal, names: Solution, progress: bool) -> None:
    """Take the legs that the journal has not seen, and finish its file."""
    state = journal.state or {
        "psi": run.make_psi0(),
        "health": np.zeros(3, np.finfo(run.dtype).dtype),
        "status": np.int32(Status.OK),
    }
    if journal.done:  # a checkpoint may be padded for other devices
        state = state | {"psi": _whole(run, state["psi"])}
    state = state | {"psi": initial_state(state["psi"], run.grid, run.devices)}
    legs, snapshot = iter(run.legs), _snapshot(run)
    behind = sum(leg.steps for leg in itertools.islice(legs, journal.done))

    def record(solution: Solution, row: int, psi: Array) -> None:
        seen = {name: np.asarray(getattr(solution, name))[row] for name in _ROWS}
        saved = snapshot(seen.pop("ts"), psi)
        journal.append(({name: getattr(names, name) for name in seen}, names.saved), (seen, saved))

    with progress_bar(progress, "step", sum(run.legs.counts), initial=behind) as bar:
        for leg in legs:
            solution = _take(run, leg, state["psi"])
            if journal.done == 0:
                record(solution, 0, state["psi"])
            if leg.is_measured:
                record(solution, 1, solution.state)
            status, health = _verdict(state["status"], state["health"], solution)
            state = {
                "psi": solution.state,
                "health": np.asarray(health),
                "status": np.asarray(status),
            }
            journal.advance(journal.done + 1, state)
            if state["status"] != Status.OK:
                bar.set_postfix_str(Status(int(state["status"])).name, refresh=False)
            bar.update(leg.steps)
    last = _whole(run, state["psi"]), state["status"], *state["health"]
    journal.append((names.state, names.status, names.health), last)
    journal.finish()


def _take(run: Run, leg: Leg, psi: Array) -> Solution:
    how: dict[str, Any] = {"steps": leg.steps} if leg.steps else {"dt": 1.0}
    return solve(run.equation, run.grid, psi, [leg.start, leg.end], devices=run.devices, **how)


def _shapes(run: Run) -> tuple[Any, Any]:
    """Of a state and of a time."""
    real = np.finfo(run.dtype).dtype
    return jax.ShapeDtypeStruct(run.grid.shape, run.dtype), jax.ShapeDtypeStruct((), real)


def _whole(run: Run, state: Array) -> np.ndarray:
    return np.asarray(on_host(state))[: run.grid.shape[0]]


def _snapshot(run: Run) -> Save:
    return jax.jit(lambda t, state: run.save and run.save(t, state[: run.grid.shape[0]]))


@jax.jit
def _verdict(status: Array, worst: Array, leg: Solution) -> tuple[Array, Array]:
    """The status and the health of the whole run, after one more leg."""
    worst = jnp.fmax(worst, jnp.stack(jax.tree.leaves(leg.health)))
    finite = (status != Status.NON_FINITE) & (leg.status != Status.NON_FINITE)
    before = jnp.where(status == Status.OK, leg.status, status)
    return diagnose(before, Health(*worst), finite, blow_up_limit(leg.grid)), worst
