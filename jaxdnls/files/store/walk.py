"""Takes a long run one leg at a time, from its start or from the arrays of a checkpoint."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from jaxdnls.files.store.identity import Arrays
from jaxdnls.files.store.layout import per_time
from jaxdnls.files.store.legs import Leg, Legs
from jaxdnls.physics.equation import Equation
from jaxdnls.solver.arguments import initial_state
from jaxdnls.solver.health import Status
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.solve import Save, Underway, follow, set_out
from jaxdnls.space.grid import Grid


class LongRun(NamedTuple):
    """A run whose first state is made only if no checkpoint holds a later one."""

    equation: Equation
    grid: Grid
    make_psi0: Callable[[], Array | np.ndarray]
    dtype: np.dtype
    legs: Legs
    save: Save | None
    devices: tuple[jax.Device, ...]

    @property
    def shapes(self) -> tuple[jax.ShapeDtypeStruct, jax.ShapeDtypeStruct]:
        """Of a time and of a state."""
        t = jax.ShapeDtypeStruct((), np.finfo(self.dtype).dtype)
        return t, jax.ShapeDtypeStruct(self.equation.state_shape(self.grid), self.dtype)

    def unpadded(self, state: Array | np.ndarray) -> Array | np.ndarray:
        """A state without the zeros that make the shares of several devices equal."""
        return state[*(slice(None) for _ in self.equation.components), : self.grid.shape[0]]

    def snapshot(self, t: Array, state: Array) -> PyTree:
        """What the user keeps of a state."""
        return None if self.save is None else self.save(t, jnp.asarray(self.unpadded(state)))


class Piece(NamedTuple):
    """What one call of the solver adds."""

    rows: list[tuple[dict[str, np.ndarray], PyTree]]
    """The `columns` and the snapshot of each time that it measured, until the next piece."""
    solution: Solution
    """Its status and its state are those of the whole run so far."""
    arrays: Arrays
    """All that the next piece needs, with the count of the finished `legs` and the time `t`."""


def columns(solution: Solution) -> dict[str, Array]:
    """The observables that have a row for each time."""
    names = (name for name in per_time(solution) if name not in ("ts", "saved"))
    return {name: getattr(solution, name) for name in names}


def walk(run: LongRun, done: int, arrays: Arrays) -> Iterator[Piece]:
    """The pieces after the first `done`, which left these arrays. There is always one or more."""
    snapshot = jax.jit(run.snapshot)

    def row(solution: Solution, i: int, psi: Array) -> PyTree:
        seen = {name: np.asarray(column)[i] for name, column in columns(solution).items()}
        return seen, snapshot(np.asarray(solution.ts)[i], psi)

    behind = int(arrays.get("legs", done))
    legs = itertools.islice(run.legs, behind, None)
    first = next(legs, Leg(run.legs.ts[-1], run.legs.ts[-1], 0, False))
    underway = _resumed(run, first, arrays) if done else _set_out(run, first, run.make_psi0())
    for leg in itertools.chain([first], legs):
        is_paused = True
        while is_paused:
            psi0 = None if done else underway.runs[1]
            solution, underway = _take(
                run, leg._replace(start=_time(underway, leg.start)), underway
            )
            pace = underway.pace
            is_paused = pace is not None and not pace.has_failed and bool(pace.t < solution.ts[1])
            rows = [] if psi0 is None else [row(solution, 0, psi0)]
            rows += [row(solution, 1, solution.state)] if leg.is_measured and not is_paused else []
            done, behind = done + 1, behind + (not is_paused)
            counters = {
                "legs": np.array(behind, np.int64),
                "t": np.array(_time(underway, leg.end), float),
            }
            yield Piece(rows, solution, _named(underway) | counters)
            rows.clear()  # snapshots can be as large as several states


def _time(underway: Underway, planned: float) -> float:
    return planned if underway.pace is None else float(underway.pace.t)


def outline(run: LongRun) -> PyTree[jax.ShapeDtypeStruct]:
    """One leg's `Solution`, with shapes in place of its arrays."""
    leg = next(iter(run.legs))
    return jax.eval_shape(lambda psi: _take(run, leg, _set_out(run, leg, psi))[0], run.shapes[1])


def _take(run: LongRun, leg: Leg, underway: Underway) -> tuple[Solution, Underway]:
    plan, end = run.legs.plan(leg, run.shapes[0].dtype), run.legs.ts[-1]
    return follow(
        run.equation, run.grid, underway, plan, run.legs.order, devices=run.devices, end=end
    )


def _set_out(run: LongRun, leg: Leg, psi: ArrayLike) -> Underway:
    plan, end = run.legs.plan(leg, run.shapes[0].dtype), run.legs.ts[-1]
    begin = eqx.filter_jit(set_out)
    return begin(run.equation, run.grid, _placed(run, psi), plan, run.legs.order, float(end))


def _placed(run: LongRun, psi: ArrayLike) -> Array:
    return initial_state(psi, run.grid, run.devices, run.equation.components)


def _named(underway: Underway) -> Arrays:
    """Each array by its place in the tree, but for the state, which every release calls psi."""
    pairs = jax.tree.leaves_with_path(underway)
    return {jax.tree_util.keystr(path).replace(".runs[1]", "psi"): leaf for path, leaf in pairs}


def _resumed(run: LongRun, leg: Leg, arrays: Arrays) -> Underway:
    """What another release's checkpoint lacks starts afresh. It may be padded for other devices."""
    fresh, arrays = _set_out(run, leg, run.unpadded(arrays["psi"])), dict(arrays)
    if "health" in arrays:  # from the first release
        arrays[".steps"] = np.array(run.legs.progress(leg.start))
        signs = (f".watch.health.{name}" for name in ("core", "top_modes", "walls"))
        arrays |= dict(zip(signs, arrays["health"], strict=False))
        arrays[".watch.finite"] = np.asarray(arrays["status"] != Status.NON_FINITE)

    def restored(name: str, leaf: Array | np.ndarray) -> Array | np.ndarray:
        if name == "psi" or name not in arrays:
            return leaf
        if name.startswith(".runs"):
            return _placed(run, run.unpadded(arrays[name]))
        return np.asarray(arrays[name], leaf.dtype)

    leaves = itertools.starmap(restored, _named(fresh).items())
    return jax.tree.unflatten(jax.tree.structure(fresh), leaves)
