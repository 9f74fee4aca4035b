"""A run that streams to a file, and resumes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.arrays import plain
from jaxdnls.checks import is_traced
from jaxdnls.files.store.disk import PathLike
from jaxdnls.files.store.earlier import Earlier, agree
from jaxdnls.files.store.identity import Identity, digest, digest_of_program
from jaxdnls.files.store.journal import Journal, Request
from jaxdnls.files.store.layout import Layout, per_time
from jaxdnls.files.store.legs import Leg, Legs
from jaxdnls.files.store.processes import on_host
from jaxdnls.physics.coefficients import check_takes
from jaxdnls.physics.equation import NLS, Harmonic
from jaxdnls.progress import progress_bar
from jaxdnls.solver.arguments import check_problem, devices_of, initial_state
from jaxdnls.solver.health import Status, diagnose
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.solve import Save, solve
from jaxdnls.solver.step import step
from jaxdnls.space.grid import Grid
from jaxdnls.tracing import trace

State = dict[str, Any]
"""The arrays of a checkpoint."""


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
    legs = Legs(plain("ts", ts), dt, steps, math.prod(grid.shape))
    run = Run(equation, grid, lambda: state, state.dtype, legs, save, devices)
    psi, t = _shapes(run)
    scheme = trace(lambda psi, t: step(equation, grid, psi, t, t), psi, t)
    computed = {
        "equation": digest_of_program(*scheme, psi, t),
        "grid": digest(repr(grid)),
        "psi0": digest(_whole(run, state)),
        "save": digest_of_program(*trace(_snapshot(run), t, psi), t, psi),
    }
    layout, names = lay_out(run)
    data = {"ts or the step": digest(legs.ts, np.array(legs.counts))}
    identity = Identity(data, computed, functools.partial(_reproduces, run, names))
    with Journal(Request(path, overwrite, restart), identity, layout) as journal:
        if not journal.is_finished:
            carry_out(run, journal, names, progress)


def lay_out(run: Run) -> tuple[Layout, Solution]:
    """The layout of a run's file, and a `Solution` of the names of its variables."""
    psi, t = _shapes(run)

    def rows(shape: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((len(run.legs.ts), *shape), dtype)

    leg = jax.eval_shape(lambda psi: _take(run, next(iter(run.legs)), psi), psi)
    saved = jax.eval_shape(_snapshot(run), t, psi)
    whole = dataclasses.replace(
        leg,
        **{name: rows(column.shape[1:], column.dtype) for name, column in _columns(leg).items()},
        ts=run.legs.ts.astype(t.dtype),
        saved=jax.tree.map(lambda leaf: rows(leaf.shape, leaf.dtype), saved),
        state=psi,
    )
    layout = Layout()
    return layout, layout.add("result", whole)


def carry_out(run: Run, journal: Journal, names: Solution, progress: bool) -> None:
    """Take the legs that the journal has not seen, and finish its file."""
    behind = sum(leg.steps for leg in itertools.islice(run.legs, journal.done))
    with progress_bar(progress, "step", sum(run.legs.counts), initial=behind) as bar:
        for leg, rows, state in _walk(run, journal.done, journal.state):
            for row in rows:
                journal.append((_columns(names), names.saved), row)
            journal.advance(journal.done + 1, state)
            if state["status"] != Status.OK:
                bar.set_postfix_str(Status(int(state["status"])).name, refresh=False)
            bar.update(leg.steps)
    state = journal.state
    last = _whole(run, state["psi"]), state["status"], *state["health"]
    journal.append((names.state, names.status, names.health), last)
    journal.finish()


def _walk(run: Run, done: int, state: State) -> Iterator[tuple[Leg, list[Any], State]]:
    """Each leg after the first `done`, the rows that it adds, and the state that it leaves."""
    state = state or {"psi": run.make_psi0(), "health": np.zeros(0), "status": np.int32(Status.OK)}
    if done:  # a checkpoint may be padded for other devices
        state = state | {"psi": _whole(run, state["psi"])}
    state = state | {"psi": initial_state(state["psi"], run.grid, run.devices)}
    snapshot = _snapshot(run)

    def row(solution: Solution, i: int, psi: Array) -> Any:
        seen = {name: np.asarray(column)[i] for name, column in _columns(solution).items()}
        return seen, snapshot(np.asarray(solution.ts)[i], psi)

    for number, leg in itertools.islice(enumerate(run.legs), done, None):
        solution = _take(run, leg, state["psi"])
        rows = [row(solution, 0, state["psi"])] if number == 0 else []
        rows += [row(solution, 1, solution.state)] if leg.is_measured else []
        status, health = map(np.asarray, _verdict(state["status"], state["health"], solution))
        state = {"psi": solution.state, "health": health, "status": status}
        yield leg, rows, state


def _reproduces(run: Run, names: Solution, earlier: Earlier, done: int | None, last: State) -> bool:
    """Whether this run gives the earlier one's numbers.

    A twentieth of the way shows that for a constant equation. Any other may differ only later.
    """
    behind = sum(leg.steps for leg in itertools.islice(run.legs, done))
    enough = math.inf if _may_vary(run.equation) else behind / 20
    times = steps = 0
    for number, (leg, rows, state) in enumerate(_walk(run, 0, {}), 1):
        for row in rows:
            if not earlier.holds((_columns(names), names.saved), on_host(row), (times,)):
                return False
            times += 1
        steps += leg.steps
        if number == done:
            return agree([(_whole(run, state["psi"]), _whole(run, last["psi"]))])
        if leg.is_measured and steps > enough:
            break
    return True


def _may_vary(equation: NLS) -> bool:
    """Whether it holds a schedule or a function."""
    parts = jax.tree.leaves(equation, lambda node: callable(node) and type(node) is not Harmonic)
    return any(map(callable, parts))


def _columns(solution: Solution) -> dict[str, Any]:
    """The observables that have a row for each time."""
    columns = {name: getattr(solution, name) for name in per_time(solution)}
    return {name: column for name, column in columns.items() if name not in ("ts", "saved")}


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
    figures, structure = jax.tree.flatten(leg.health)
    worst = jnp.pad(worst.astype(figures[0].dtype), (0, len(figures) - len(worst)))
    worst = jnp.fmax(worst, jnp.stack(figures))
    finite = (status != Status.NON_FINITE) & (leg.status != Status.NON_FINITE)
    return diagnose(jax.tree.unflatten(structure, worst), finite, leg.grid), worst
