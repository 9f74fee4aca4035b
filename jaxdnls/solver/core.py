"""How near a state is to blowing up. This is asked at every step, so it has to be cheap."""

import functools
from collections.abc import Callable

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

    rho = density(psi)
    pull = local = equation.attraction(t, rho)
    if field is not None:
        pull, local = pull - field, pull - jnp.maximum(field, 0)
    if equation.components:
        mass = jnp.broadcast_to(mass, equation.components)
        total = sum(rho) + jnp.finfo(rho.dtype).tiny
        sharpness = sum(m * r * a for m, r, a in zip(mass, rho, local, strict=True)) / total
        pull = functools.reduce(jnp.maximum, pull)
    else:
        sharpness = mass * local
    return jnp.max(sharpness * h_squared), jnp.max(pull)


def _peak_density(psi: Array) -> Array:
    """max |ψ|². Comparing eighths of ψ first spares XLA storing the whole density."""
    axis = max(range(psi.ndim), key=lambda i: (i > 0, psi.shape[i]))  # devices divide the first
    size = psi.shape[axis]
    length = -(-size // 8)
    starts = (min(start, size - length) for start in range(0, size, length))
    parts = (density(jax.lax.slice_in_dim(psi, s, s + length, axis=axis)) for s in starts)
    return jnp.max(functools.reduce(lambda a, b: jnp.where(a > b, a, b), parts))
