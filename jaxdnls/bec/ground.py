"""Ground states of norm 1, as functions of the interaction g = 4πNa, in oscillator units."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import variational
from jaxdnls.bec.groups import POWERS, Failed
from jaxdnls.bec.mesh import Mesh, resting_mesh
from jaxdnls.physics.equation import NLS, Harmonic
from jaxdnls.solver.ground_state import ground_state
from jaxdnls.space.grid import Grid


class Rest(NamedTuple):
    """A ground state in the mesh's units, dψ/dg if asked for, and log ∫ρ² and log ∫ρ³."""

    psi: Array
    slope: Array
    moments: Array


@functools.partial(jax.jit, static_argnames="sloped")
def _rest(grid: Grid, trap: Array, length: Array, g: Array, sloped: bool) -> tuple[Rest, Array]:
    def state(g: Array) -> tuple[Array, Array]:
        found = ground_state(NLS(-g / length, potential=Harmonic(*trap)), grid)
        return found.psi, found.converged

    if sloped:
        psi, slope, converged = jax.jvp(state, (g,), (jnp.ones_like(g),), has_aux=True)
    else:
        psi, converged = state(g)
        slope = jnp.zeros_like(psi)
    rho = psi.real**2
    moments = jnp.log(grid.integrate(jnp.stack([rho**2, rho**3]))) - 3 * POWERS * jnp.log(length)
    return Rest(psi, slope, moments), converged


def rest(mesh: Mesh, g: float, sloped: bool = False) -> Rest | None:
    """The ground state, or None if there is none. Its slope doubles the time to compile."""
    state, converged = _rest(mesh.grid, mesh.trap, np.float64(mesh.length), np.float64(g), sloped)
    return state if converged else None


@functools.cache
def _critical(gammas: tuple[float, ...]) -> float:
    gaussian = variational.critical_interaction(gammas)
    mesh = resting_mesh(gammas, gaussian)
    stable, unstable = 0.8 * gaussian, gaussian
    for _ in range(7):
        middle = (stable + unstable) / 2
        stable, unstable = (middle, unstable) if rest(mesh, middle) else (stable, middle)
    return stable


def attraction_limit(gammas: Sequence[float], g: float) -> float:
    """The most negative g that has a ground state: to 0.2%, unless `g` is far from it."""
    safe = 0.8 * variational.critical_interaction(gammas)
    return safe if g > safe else _critical(tuple(gammas))


class GroundStateMoments:
    """∫ρ² and ∫ρ³ of the true ground states from g = 0 to `reach`.

    Their logarithms are a spline in z = log(1 + g / g₁), continued as a straight line.
    In z they are smooth up to the Thomas–Fermi limit, and up to the collapse at g = −g₁.
    """

    def __init__(self, gammas: Sequence[float], mesh: Mesh, reach: float) -> None:
        limit = -attraction_limit(gammas, reach)
        self._scale = 1.005 * limit if reach < 0 else min(limit, 15 * min(gammas) ** 0.5)
        self._least = -self._scale / 1.005
        end = np.log1p(max(reach, -limit * 0.995) / self._scale)
        zs = np.linspace(min(end, 0), max(end, 0.05), 6 + int(abs(end) / 0.4))
        gs = self._scale * np.expm1(zs)
        values = [np.asarray(state.moments, float) for g in gs if (state := rest(mesh, g))]
        if len(values) < len(gs):
            raise ValueError(
                "The condensate's ground state was not found on the grid. Check the scattering "
                "length, the trap and the atom numbers, or use the thomas-fermi model."
            )
        self._spline = CubicSpline(zs, values)

    def __call__(self, g: float) -> tuple[Floats, Floats]:
        """The two moments, and the derivatives of their logarithms with respect to g."""
        if g < self._least:
            raise Failed
        z = np.log1p(g / self._scale)
        inside = min(max(z, self._spline.x[0]), self._spline.x[-1])
        slope = self._spline(inside, 1)
        return np.exp(self._spline(inside) + slope * (z - inside)), slope / (g + self._scale)


def thomas_fermi_potential(gammas: Sequence[float], g: float) -> float:
    """μ = ½ (15 γ₁γ₂γ₃ g / 4π)^(2/5)."""
    return float(np.power(15 * math.prod(gammas) * g / (4 * np.pi), 0.4) / 2)


def thomas_fermi_moments(gammas: Sequence[float], g: float) -> tuple[Floats, Floats]:
    """∫ρ² = 4ρ₀/7 and ∫ρ³ = 8ρ₀²/21 with ρ₀ = μ / g, and their logarithms' derivatives."""
    peak = thomas_fermi_potential(gammas, g) / g
    return np.array([4 / 7, 8 / 21]) * peak**POWERS, -0.6 * POWERS / g
