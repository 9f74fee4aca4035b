"""Carries states and equations between a grid and one with twice the cells."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.physics.equation import Equation
from jaxdnls.physics.spatial_laws import Spatial
from jaxdnls.space.axis import Axis
from jaxdnls.space.cartesian import Fourier
from jaxdnls.space.grid import Grid
from jaxdnls.space.real_modes import on_parent
from jaxdnls.space.transforms import along

_STENCIL = 10


def refined(grid: Grid) -> Grid:
    """The same box with twice the cells on every axis."""
    return Grid(*(axis.with_cells(2 * axis.cells) for axis in grid.axes))


def resample_equation(equation: Equation, source: Grid, target: Grid) -> Equation:
    """The equation with the arrays of its potential and its `Spatial` rates on another grid."""

    def field(values: object) -> object:
        if isinstance(values, tuple):
            return tuple(map(field, values))
        has_points = isinstance(values, Array | np.ndarray) and values.ndim
        return resample_potential(jnp.asarray(values), source, target) if has_points else values

    def law(part: object) -> object:
        is_spatial = isinstance(part, Spatial)
        return eqx.tree_at(lambda p: p.rate, part, replace_fn=field) if is_spatial else part

    damping = jax.tree.map(law, equation.damping, is_leaf=lambda node: isinstance(node, Spatial))
    changed = field(equation.potential), damping
    return eqx.tree_at(
        lambda e: (e.potential, e.damping), equation, changed, is_leaf=lambda node: node is None
    )


@eqx.filter_jit
def resample_state(psi: Array, source: Grid, target: Grid) -> Array:
    """ψ on another grid of the same box: the modes that both have are kept, and the rest are 0.

    Stretched axes go by their parents' modes, which are the same functions on both grids.
    """
    for i, axes in enumerate(
        zip(source.axes, target.axes, strict=True), psi.ndim - len(source.axes)
    ):
        old, new = (axis.parent for axis in axes)
        shared = min(old.size, new.size)
        taken, placed = (np.argsort(a.eigenvalues, kind="stable")[:shared] for a in (old, new))
        modes = jnp.moveaxis(old.to_modes(on_parent(axes[0], psi, i), i), i, 0)
        modes = (
            jnp.zeros_like(modes, shape=(new.size, *modes.shape[1:])).at[placed].set(modes[taken])
        )
        psi = new.from_modes(jnp.moveaxis(modes, 0, i), i)
        psi *= along(np.sqrt(new.weights / axes[1].weights), psi, i)
    return psi


@eqx.filter_jit
def resample_potential(values: Array, source: Grid, target: Grid) -> Array:
    """V on another grid, by local polynomials: it need not vanish on walls, as the modes do."""
    pairs = zip(source.axes, target.axes, strict=True)
    for i, (old, new) in enumerate(pairs, values.ndim - len(source.axes)):
        if values.shape[i] > 1:
            terms = zip(*_lagrange(old, new.points), strict=True)
            values = jnp.asarray(
                sum(jnp.take(values, j, i) * along(w, values, i) for j, w in terms)
            )
    return values


def _lagrange(axis: Axis, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of `axis` around each x, and their weights: two arrays of (stencil, len(x))."""
    points, index = axis.unfolded()
    if isinstance(axis, Fourier):
        period = axis.upper - axis.lower
        points, index = np.concatenate([points + k * period for k in (-1, 0, 1)]), np.tile(index, 3)
    width = min(_STENCIL, len(points))
    start = np.clip(np.searchsorted(points, x) - width // 2, 0, len(points) - width)
    stencil = start + np.arange(width)[:, None]
    nodes, weights = points[stencil], np.ones(stencil.shape)
    for j, k in itertools.permutations(range(width), 2):
        weights[j] *= (x - nodes[k]) / (nodes[j] - nodes[k])
    return index[stencil], weights
