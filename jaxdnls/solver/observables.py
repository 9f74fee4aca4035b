"""What is measured on a state: its observables, and the signs that its grid does not hold it."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.physics.elementary import power
from jaxdnls.physics.equation import NLS
from jaxdnls.space.axis import Axis
from jaxdnls.space.grid import Grid, coarsest_spacing
from jaxdnls.space.real_modes import is_top_mode, mode_power
from jaxdnls.space.slabs import Slabs
from jaxdnls.space.transforms import contract, density
from jaxdnls.space.tuned import TunedGrid

Space = TunedGrid | Slabs

WALL_LAYER = 0.05
"""The part of the way from the middle to a wall that counts as being at the wall."""


class Observables(NamedTuple):
    """The fields of a `Solution` at one time."""

    norm: Array
    energy: Array
    central_density: Array
    peak_density: Array
    widths: Array


class Measurement(NamedTuple):
    """The observables, and the largest share of the norm in any axis's top modes or wall layer."""

    observables: Observables
    top_modes: Array
    walls: Array


def measure(equation: NLS, space: Space, psi: Array, t: Array) -> Measurement:
    """Measure a state at time t."""
    grid, rho = space.grid, density(psi)
    sums = []
    for i, axis in enumerate(grid.axes):
        in_space = np.stack([np.ones(axis.size), axis.points**2, is_at_wall(axis)], 1)
        in_space *= axis.weights[:, None]
        in_modes = np.stack([axis.eigenvalues, is_top_mode(axis.eigenvalues)], 1)
        spectrum = space.on_lines(functools.partial(mode_power, axis, place=i), psi, i)
        pairs = (in_space, rho), (in_modes, spectrum)
        sums.append(jnp.concatenate([contract(w, _marginal(grid, f, i), 0) for w, f in pairs]))
    norms, squares, walls, kinetic, top_modes = jnp.stack(sums, 1)
    norm = norms[0]

    attraction = equation.beta_at(t) / (equation.sigma + 1) * power(rho, equation.sigma)
    energy = equation.dispersion.real * jnp.sum(kinetic)
    energy += grid.integrate(rho * (equation.potential_at(grid, t) - attraction))

    centre = psi
    for axis in reversed(grid.axes):
        centre = contract(axis.origin, centre, -1)

    # A state that is empty has no width, and nothing in the wrong place.
    share = 1 / jnp.where(norm == 0, 1, norm)
    widths = power(squares * share, 0.5)
    return Measurement(
        Observables(norm, energy, density(centre), jnp.max(rho), widths),
        jnp.max(top_modes) * share,
        jnp.max(walls) * share,
    )


def is_at_wall(axis: Axis) -> np.ndarray:
    """Which of an axis's points lie in the layer along its walls."""
    return axis.has_walls & (axis.outwardness > 1 - WALL_LAYER)


def core_sharpness(grid: Grid, beta: Array, sigma: float, peak_density: Array) -> Array:
    """β ρ^σ h², with h the coarsest spacing: near 2, a collapsing core is one cell wide."""
    return beta * power(peak_density, sigma) * coarsest_spacing(grid) ** 2


def _marginal(grid: Grid, f: Array, index: int) -> Array:
    """f integrated over every axis but one."""
    for other in reversed(range(f.ndim)):
        if other != index:
            f = contract(grid.axes[other].weights, f, other)
    return f
