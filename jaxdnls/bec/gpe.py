"""The Gross–Pitaevskii evolution with loss, and its forward-mode derivatives.

While the loss is slow against the trap, multiplying every K by s and dividing time by s changes
N(t) only at second order in ε = s · rate / ω. So s is chosen to hold ε constant. The run is cut
into legs of a few steps, each with its own s, and N between their ends comes from a spline. One
compiled leg then serves any times, step and compression.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import make_interp_spline

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.ground import rest
from jaxdnls.bec.groups import G0, Failed, G, Path
from jaxdnls.bec.mesh import Mesh
from jaxdnls.bec.progress import Progress
from jaxdnls.physics.equation import NLS, Harmonic
from jaxdnls.physics.laws import Loss
from jaxdnls.solver.health import blow_up_limit
from jaxdnls.solver.solve import solve
from jaxdnls.space.grid import Grid

LEG = 16
_FEWEST_LEGS = 24


class Collapse(Failed):
    """The cloud's core became too narrow for the grid."""


@jax.jit
def _leg(
    grid: Grid, trap: Array, dt: Array, start: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array, Array, Array]:
    """From (ψ, the coefficients) and their tangents: ψ, its tangents, a row of a `Path`, βρh²."""

    def run(psi: Array, coefficients: Array) -> tuple[tuple[Array, Array], Array]:
        g, *losses = coefficients
        equation = NLS(-g, potential=Harmonic(*trap), damping=Loss(*losses))
        end = solve(equation, grid, psi, dt * np.array([0, LEG]), steps=LEG)
        return (end.psi, jnp.log(end.norm[1:])), end.health.core

    if not len(tangents[0]):
        (psi, log_norm), core = run(*start)
        return psi, tangents[0], log_norm, core
    push = functools.partial(jax.jvp, run, start, has_aux=True)
    (psi, log_norm), (dpsi, dlog), core = jax.vmap(push, out_axes=(None, 0, None))(tangents)
    return psi, dpsi, jnp.concatenate([log_norm, dlog[:, 0]]), core


@dataclass(frozen=True, eq=False)
class Evolution:
    """Runs over a span of `end` oscillator times, with the compression `factors[j]` in leg j."""

    mesh: Mesh
    end: float
    dt: float
    factors: Floats
    progress: Progress

    @property
    def steps(self) -> int:
        return LEG * len(self.factors)

    def __call__(self, groups: Floats, tangents: Floats) -> Path:
        mesh, length = self.mesh, self.mesh.length
        found = rest(mesh, groups[G0], sloped=len(tangents) > 0)
        if found is None:
            raise Collapse if groups[G0] < 0 else Failed
        psi, slope = np.asarray(found.psi), np.asarray(found.slope)
        dpsi = np.multiply.outer(tangents[:, G0], slope).astype(psi.dtype)
        grid, trap, dt = mesh.grid, mesh.trap, np.float64(self.dt / length**2)
        loss_units = length ** np.array([2.0, -1.0, -4.0]) / self.end
        sharpest = blow_up_limit(grid) / 2
        rows = [np.zeros(1 + len(tangents))]
        for factor in self.factors:
            units = np.array([1 / length, *(factor * loss_units)])
            start, along = (psi, groups[G:] * units), (dpsi, tangents[:, G:] * units)
            psi, dpsi, row, core = _leg(grid, trap, dt, start, along)
            rows.append(np.asarray(row, float))
            if float(core) > sharpest:
                raise Collapse
            if not np.isfinite(rows[-1]).all():
                raise Failed
            self.progress.advance(LEG)
        times = np.cumsum(np.append(0, self.factors)) * LEG * self.dt / self.end
        return make_interp_spline(times, rows)


def plan(
    mesh: Mesh,
    end: float,
    rate: Callable[[float], float] | None,
    max_work: float,
    progress: Progress,
) -> Evolution | None:
    """An evolution on `mesh`, or None if its points × steps would exceed `max_work`.

    `rate(t / T)` is the expected −d log N / d(t / T). Without it, time is not compressed.
    """
    dt = min(mesh.dt, end / (LEG * _FEWEST_LEGS * mesh.caution))
    most_legs = max_work / (LEG * max(mesh.points, 256))  # a leg has a fixed cost too
    legs = math.ceil(end / (LEG * dt))
    factors = [] if rate is None else _compression(mesh, end, LEG * dt, rate, most_legs)
    if factors and 2 * len(factors) < legs:  # a smaller gain is not worth an approximation
        return Evolution(mesh, end, dt, np.array(factors), progress)
    return Evolution(mesh, end, dt, np.ones(legs), progress) if legs <= most_legs else None


def _compression(
    mesh: Mesh, end: float, leg: float, rate: Callable[[float], float], most_legs: float
) -> list[float]:
    """s for each leg, or nothing if there are too many."""
    omega = min(mesh.gammas)
    factors: list[float] = []
    elapsed = 0.0
    while elapsed < end:
        if len(factors) >= most_legs:
            return []
        # Rising over one breathing period, the compression sets off no breathing of its own.
        rise = math.sin(min((len(factors) + 0.5) * leg * omega / 4, 1) * math.pi / 2) ** 2
        full = max(mesh.epsilon * omega * end / (rate(elapsed / end) + 1), 1.0)
        factors.append(1 + (full - 1) * rise)
        elapsed += factors[-1] * leg
    return factors
