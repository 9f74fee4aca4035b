"""How far a run moves when its step is halved and when its mesh is refined."""

import contextlib
import textwrap
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.analysis.refinement import refined, resample_potential, resample_state
from jaxdnls.checks import is_traced
from jaxdnls.physics.coefficients import as_pytree
from jaxdnls.physics.equation import NLS
from jaxdnls.solver.arguments import check_problem, initial_state
from jaxdnls.solver.health import ADVICE, Status
from jaxdnls.solver.observables import Observables
from jaxdnls.solver.solution import Solution
from jaxdnls.solver.solve import Save, solve
from jaxdnls.space.grid import Grid


class Change(eqx.Module):
    """The absolute change in each field of a `Solution`, in that field's shape.

    `psi` is compared on the original grid, and `status` is that of the refined run.
    """

    norm: Array
    energy: Array
    central_density: Array
    peak_density: Array
    widths: Array
    saved: Any
    psi: Array
    status: Array


class ErrorEstimate(eqx.Module):
    """A run, and how much of it is the doing of its step and its mesh.

    Attributes:
        solution: the run as it was asked for.
        step: the change on halving the step.
        mesh: the change on doubling the cells of every axis, in the same box and at the same step.

    A change has each observable of a `Solution`, `saved` and `psi`, and its own run's `status`.
    """

    solution: Solution
    step: Change
    mesh: Change

    def __repr__(self) -> str:
        status = self.solution.status
        if is_traced(self) or not eqx.is_array(status) or status.ndim or status.dtype.kind != "i":
            return eqx.tree_pformat(self)
        runs = self.solution, self.step, self.mesh
        row = "{:<17}{:>16}{:>16}{:>16}".format
        lines = [row("largest", "value", "change, dt / 2", "change, h / 2")]
        for name in Observables._fields:
            value, *changes = (np.abs(getattr(run, name)).max() for run in runs)
            lines.append(row(name, f"{value:.6g}", *(f"{change:.1e}" for change in changes)))
        statuses = [Status(int(run.status)) for run in runs]
        lines.append(row("status", *(status.name for status in statuses)))
        lines += [
            textwrap.fill(f"{s.name}: {ADVICE[s]}.", 88) for s in dict.fromkeys(statuses) if s
        ]
        return "\n".join(lines)


def estimate_error(
    equation: NLS,
    grid: Grid,
    psi0: ArrayLike | Callable[..., ArrayLike],
    ts: ArrayLike | Sequence[ArrayLike],
    *,
    dt: float | None = None,
    save: Save | None = None,
    **options: Any,
) -> ErrorEstimate:
    """`solve` three times: as asked, with half the step, and with twice the cells on every axis.

    The arguments and options are those of `solve`. Prefer functions for `psi0` and the potential:
    an array is interpolated to the finer mesh, which cannot restore what the grid missed in
    sampling it. `save` always gets ψ on `grid`.

    The step's error is 4/3 of its change at order 2, and 16/15 at order 4. The mesh's error is
    about its change. The box is not varied: `status` watches the walls.
    """
    check_problem(equation, grid)
    fine = refined(grid)
    start = initial_state(psi0, grid, ())
    fine_equation, fine_start = _on_finer_grid(equation, psi0, start, grid, fine)
    solution = solve(equation, grid, start, ts, dt=dt, save=save, **options)

    # dt / 2 alone would not halve the step of an interval that dt does not divide.
    halved = solve(
        equation, grid, start, _with_midpoints(ts), dt=dt and dt / 2, save=save, **options
    )
    fine_save = save and _SaveOnCoarseGrid(as_pytree(save), fine, grid)
    finer = solve(fine_equation, fine, fine_start, ts, dt=dt, save=fine_save, **options)
    return ErrorEstimate(
        solution,
        _change(solution, halved, halved.psi, stride=2),
        _change(solution, finer, resample_state(finer.psi, fine, grid), stride=1),
    )


class _SaveOnCoarseGrid(eqx.Module):
    save: Save
    fine: Grid
    coarse: Grid

    def __call__(self, t: Array, psi: Array) -> Any:
        return self.save(t, resample_state(psi, self.fine, self.coarse))


def _on_finer_grid(
    equation: NLS, psi0: Any, start: Array, grid: Grid, fine: Grid
) -> tuple[NLS, Array]:
    """The equation and the initial state on `fine`: functions evaluated, arrays interpolated."""
    zero = jnp.zeros(())
    values = equation.potential_at(grid, zero)
    if eqx.is_array(equation.potential):
        values = resample_potential(values, grid, fine)
        equation = eqx.tree_at(lambda e: e.potential, equation, values)
    with _explained("The potential V(t, *coords)"):
        equation.potential_at(fine, zero)
    if not callable(psi0):
        return equation, resample_state(start, grid, fine)
    with _explained("The function psi0(*coords)"):
        return equation, initial_state(psi0, fine, ())


@contextlib.contextmanager
def _explained(function: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{function} works on this grid but not on a finer one. Compute it from its "
            "arguments, without arrays that were built for one grid."
        ) from error


def _with_midpoints(ts: Any) -> Any:
    xp = jnp if is_traced(ts) else np
    doubled = xp.repeat(xp.asarray(ts), 2)
    return (doubled[:-1] + doubled[1:]) / 2


def _change(solution: Solution, other: Solution, psi: Array, stride: int) -> Change:
    def distance(ours: Array, theirs: Array) -> Array:
        return jnp.abs(1.0 * theirs[::stride] - ours)

    fields = {
        name: jax.tree.map(distance, getattr(solution, name), getattr(other, name))
        for name in (*Observables._fields, "saved")
    }
    return Change(**fields, psi=jnp.abs(psi - solution.psi), status=other.status)
