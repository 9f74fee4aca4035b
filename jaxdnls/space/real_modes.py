"""Real orthogonal transforms of the whole grid, between √weights ψ and its modes."""

import numpy as np
from jax import Array

from jaxdnls.space.axis import Axis
from jaxdnls.space.grid import Grid
from jaxdnls.space.transforms import along, apply_matrix, density

_LONGEST_MATRIX = 256


def to_real_modes(grid: Grid, u: Array) -> Array:
    """The coefficient of each mode."""
    for i, axis in enumerate(grid.axes):
        if axis.size <= _LONGEST_MATRIX:
            u = apply_matrix(axis.basis, u, i)
        else:
            c = axis.to_modes(u * along(axis.weights**-0.5, u, i), i)
            u = c.real - c.imag
    return u


def from_real_modes(grid: Grid, c: Array) -> Array:
    """The inverse of `to_real_modes`."""
    for i, axis in enumerate(grid.axes):
        if axis.size <= _LONGEST_MATRIX:
            c = apply_matrix(axis.basis.T, c, i)
        else:
            u = axis.from_modes(c, i) * along(axis.weights**0.5, c, i)
            c = u.real + u.imag
    return c


def mode_power(axis: Axis, psi: Array, place: int) -> Array:
    """The square of each mode's coefficient along one axis; modes ±k may trade theirs."""
    if axis.size > _LONGEST_MATRIX:
        return density(axis.to_modes(psi, place))
    matrix = axis.basis * axis.weights**0.5
    return apply_matrix(matrix, psi.real, place) ** 2 + apply_matrix(matrix, psi.imag, place) ** 2


def on_parent(axis: Axis, psi: Array, place: int) -> Array:
    """The state on `axis.parent` with the same norm in each cell.

    Its top modes are those that the local cells barely resolve. A stretched axis's own top modes
    lie at the origin alone.
    """
    if axis.parent is axis:
        return psi
    return psi * along(np.sqrt(axis.weights / axis.parent.weights), psi, place)


def is_top_mode(eigenvalues: np.ndarray, part: float = 0.1) -> np.ndarray:
    """Which of an axis's modes lie in the top `part` of its wavenumbers."""
    return eigenvalues > max((1 - part) ** 2 * eigenvalues.max(), eigenvalues.min())
