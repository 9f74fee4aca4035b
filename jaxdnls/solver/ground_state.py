"""Ground states."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.checks import fixed_number, is_traced
from jaxdnls.physics.coefficients import coefficient
from jaxdnls.physics.equation import Equation
from jaxdnls.solver.arguments import check_problem, prepared
from jaxdnls.solver.energy_surface import Descent, EnergySurface, dot, unit
from jaxdnls.solver.health import Health, diagnose, verdict
from jaxdnls.solver.observables import is_at_edge
from jaxdnls.space.grid import Grid
from jaxdnls.space.real_modes import is_top_mode, to_real_modes
from jaxdnls.space.transforms import along

# An attractive state has collapsed if the top modes hold this share of its norm,
_TOP_SHARE = 1e-4
# or if it moves this far under a penalty on high modes: then the grid is what holds it up.
_GRID_SHIFT = 1e-2
# Any state lies on a few cells if they hold this share.
_TOP_SHARE_OF_ANY = 1e-2


class GroundState(eqx.Module):
    """A stationary state of least energy.

    Attributes:
        psi: the state: a complex array, like any other state, with real values.
        energy: its energy, as `Solution.energy` defines it.
        chemical_potential: μ, with which it evolves as exp(−iμt).
        converged: whether it is a minimum that the grid resolves. If not, trust nothing else.
        residual: the length of the preconditioned Hψ − μψ, about the relative error of `psi`.
        collapsed: whether it fell onto a few cells, because no ground state exists or the grid is
            too coarse for it.
        status: as for a run, `Status.AT_WALLS` if the box squeezes it, `UNDER_RESOLVED` if it needs
            more cells, and otherwise `OK`.
    """

    psi: Array
    energy: Array
    chemical_potential: Array
    converged: Array
    residual: Array
    collapsed: Array
    status: Array

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.converged) or self.converged.ndim:
            return eqx.tree_pformat(self)
        if self.collapsed:
            return (
                "No ground state: it collapsed onto a few cells. Either none exists for this "
                "attraction and norm, or it is too narrow for the grid."
            )
        return (
            f"Ground state{'' if self.converged else ', NOT CONVERGED'}: "
            f"energy {self.energy:.10g}, chemical potential {self.chemical_potential:.10g}, "
            f"residual {self.residual:.1e}" + (f"\n{verdict(self.status)}" if self.status else "")
        )


def ground_state(
    equation: Equation, grid: Grid, norm: ArrayLike = 1.0, *, t: ArrayLike = 0.0
) -> GroundState:
    """The state of least energy with ∫|ψ|² = `norm`, for the coefficients at time t.

    Damping and the imaginary part of the dispersion are ignored. An attractive gas may have only
    a local minimum, and that is the one found. Gradients come from the implicit function theorem,
    not from the iterations. The precision is JAX's default.
    """
    check_problem(equation, grid)
    if equation.components or equation.terms or equation.rotation is not None:
        raise ValueError("ground_state takes one component, without terms or rotation.")
    if not is_traced(norm):
        fixed_number("norm", norm, positive=True)
    if not is_traced(equation.dispersion) and np.real(np.asarray(equation.dispersion)) <= 0:
        raise ValueError("A ground state needs a dispersion whose real part is positive.")
    real = jnp.result_type(float)
    equation = prepared(equation, grid, real)
    t = coefficient("t", t).astype(real)
    return _ground_state(
        grid,
        equation.dispersion.real,
        equation.potential_at(grid, t),
        equation.beta_at(t),
        coefficient("norm", norm).astype(real),
        equation.sigma,
    )


@functools.partial(jax.jit, static_argnames="sigma")
def _ground_state(
    grid: Grid, dispersion: Array, potential: Array, beta: Array, norm: Array, sigma: float
) -> GroundState:
    weights = _product(grid, [axis.weights for axis in grid.axes], potential)
    surface = EnergySurface(grid, dispersion, potential, beta, norm / weights, sigma)
    tolerance = float(jnp.finfo(norm.dtype).eps) ** 0.8
    found, shifted = _minimise(jax.lax.stop_gradient(surface), tolerance)
    walls = _share(found.u**2, [axis.has_walls & is_at_edge(axis) for axis in grid.axes])
    health = Health(jnp.zeros_like(walls), _top_share(grid, found.u), walls)
    collapsed = (beta > 0) & (shifted | (health.top_modes > _TOP_SHARE))
    collapsed |= health.top_modes > _TOP_SHARE_OF_ANY
    u = surface.attach_gradients(found.u, tolerance)
    energy = surface.energy(u)
    return GroundState(
        psi=u * jnp.sqrt(surface.scale) + 0j,
        energy=norm * energy,
        chemical_potential=energy - sigma / (sigma + 1) * dot(u * u, surface.attraction(u)),
        converged=(found.residual <= tolerance) & ~collapsed & (norm > 0) & (dispersion > 0),
        residual=found.residual,
        collapsed=collapsed,
        status=diagnose(health, jnp.isfinite(found.residual), grid),
    )


def _minimise(surface: EnergySurface, tolerance: float) -> tuple[Descent, Array]:
    """The minimum, and whether a penalty on high modes shifts it.

    The first descent is from a symmetric start, and a repulsive gas needs no other. Attraction can
    make its end a saddle, so a second starts from a tilt. A third sees whether the grid matters.
    """

    def attempt(best: Array, n: Array) -> tuple[Array, tuple[Descent, Array]]:
        trial = dataclasses.replace(surface, penalty=(n == 2).astype(best.dtype))
        start = jnp.where(n == 1, _tilt(surface.grid, best), best)
        found = trial.descend(start, tolerance, skip=(n > 0) & (surface.beta <= 0))
        old, new = jax.vmap(surface.energy)(jnp.stack([best, found.u]))
        lower = (new < old - 100 * tolerance * jnp.abs(old)) & (found.residual <= tolerance)
        better = (n == 0) | ((n == 1) & lower & (_top_share(surface.grid, found.u) < _TOP_SHARE))
        return jnp.where(better, found.u, best), (found, better)

    found: Descent
    better: Array
    u, (found, better) = jax.lax.scan(attempt, _guess(surface), jnp.arange(3))
    shift = found.u[2] - u
    best = jax.tree.map(lambda each: jnp.where(better[1], each[1], each[0]), found)
    return best, dot(shift, shift) > _GRID_SHIFT**2


def _guess(surface: EnergySurface) -> Array:
    """The best of the states exp(−V / T), on the wide side of any attractive state."""
    grid, like = surface.grid, surface.scale
    # A slight hump lets an attractive gas leave the uniform state of a periodic box.
    hump = [
        np.sqrt(axis.weights) * (np.cos(np.pi / 2 * axis.outwardness) + (not axis.has_walls))
        for axis in grid.axes
    ]
    height = surface.potential - jnp.min(surface.potential)
    height /= jnp.maximum(jnp.max(height), jnp.finfo(like.dtype).tiny)
    repulsive = dataclasses.replace(surface, beta=jnp.minimum(surface.beta, 0))

    def state(coldness: Array) -> Array:
        return unit(_product(grid, hump, like) * jnp.exp(-coldness * height))

    coldness = jnp.geomspace(0.1, 1e9, 24, dtype=like.dtype)
    energies = jax.lax.map(lambda c: repulsive.energy(state(c)), coldness)
    return state(coldness[jnp.nanargmin(energies)])


def _tilt(grid: Grid, u: Array) -> Array:
    """u, leaning by about a hundredth along each axis."""
    for i, axis in enumerate(grid.axes):
        x = along(axis.points / axis.spacing, u, i)
        x -= jnp.sum(x * u * u)
        u = unit(u * (1 + 0.01 * jnp.tanh(x / jnp.sqrt(1 + jnp.sum(x * x * u * u)))))
    return u


def _top_share(grid: Grid, u: Array) -> Array:
    tops = [is_top_mode(axis.eigenvalues) for axis in grid.axes]
    return _share(to_real_modes(grid, u) ** 2, tops)


def _share(power: Array, masks: list[np.ndarray]) -> Array:
    """The largest part of `power` that the mask of any one axis holds."""
    return jnp.max(jnp.stack([jnp.sum(power * along(m, power, i)) for i, m in enumerate(masks)]))


def _product(grid: Grid, vectors: list[np.ndarray], like: Array) -> Array:
    """The outer product of one vector for each axis."""
    return functools.reduce(jnp.multiply, (along(v, like, i) for i, v in enumerate(vectors)))
