"""How near a state is to blowing up. This is asked at every step, so it has to be cheap."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.physics.equation import Equation
from jaxdnls.space.grid import Grid, local_spacing
from jaxdnls.space.transforms import constant, density
from jaxdnls.tracing import without_gradient


def core_and_pull(
    equation: Equation,
    grid: Grid,
    t: Array,
    psi: Array,
    terms_potential: Array | None = None,
    pack: Callable[[Array], Array] = lambda u: u,
) -> tuple[Array, Array]:
    """The largest β ρ^σ h² / 2D, and the largest attraction, such as β ρ^σ. Neither has a gradient.

    The first is near 2 when a collapsing core is one cell wide. Terms that repel are taken off it.
    Terms that attract are not added, since those that reach far make no narrow core. A mixture's
    components count by their shares of the density at each point.
    """
    equation, t, psi, field = without_gradient((equation, t, psi, terms_potential))
    d = equation.dispersion
    mass = d.real / jnp.where(d == 0, 1, 2 * density(d))
    h_squared = constant(local_spacing(grid) ** 2, t)
    is_even = h_squared.size == 1
    h_squared = h_squared.reshape(()) if is_even else pack(h_squared)
    if not equation.components and field is None:
        pull = equation.attraction(t, _peak_density(psi))
        if is_even:
            return pull * mass * h_squared, pull
        weighted = _peak_density(psi * h_squared ** (0.5 / equation.sigma))
        return equation.attraction(t, weighted) * mass, pull

    def at_each_point(psi: Array, field: Array | None, h_squared: Array) -> tuple[Array, Array]:
        rho = density(psi)
        pull = local = equation.attraction(t, rho)
        if field is not None:
            pull, local = pull - field, pull - jnp.maximum(field, 0)
        if not equation.components:
            return mass * local * h_squared, pull
        masses = jnp.broadcast_to(mass, equation.components)
        weighted = sum(m * r * a for m, r, a in zip(masses, rho, local, strict=True))
        total = sum(rho) + jnp.finfo(rho.dtype).tiny
        return weighted / total * h_squared, functools.reduce(jnp.maximum, pull)

    return _largest(at_each_point, len(equation.components), psi, field, h_squared)


@jax.jit
def _peak_density(psi: Array) -> Array:
    return _largest(density, 0, psi)


def _largest(f: Callable[..., Any], leading: int, psi: Array, *others: Array | None) -> Any:
    """The maxima of a pointwise f. Comparing eighths first spares XLA storing all its values."""
    shape = psi.shape[leading:]
    axis = max(range(len(shape)), key=lambda i: (i > 0, shape[i]))  # devices divide the first
    size, axis = shape[axis], axis - len(shape)
    length = -(-size // 8)

    def part(start: int, u: Array) -> Array:
        is_flat = u.ndim == 0 or u.shape[axis] == 1
        return u if is_flat else jax.lax.slice_in_dim(u, start, start + length, axis=axis % u.ndim)

    def largest(*parts: Array) -> Array:
        return jnp.max(functools.reduce(lambda a, b: jnp.where(a > b, a, b), parts))

    starts = (min(start, size - length) for start in range(0, size, length))
    parts = (f(*jax.tree.map(functools.partial(part, s), (psi, *others))) for s in starts)
    return jax.tree.map(largest, *parts)
