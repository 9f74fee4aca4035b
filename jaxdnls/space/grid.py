"""The product of axes on which a state lives."""

import functools
import itertools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.arrays import plain
from jaxdnls.insulation import insulated
from jaxdnls.space.axis import Axis
from jaxdnls.space.radial import Radial
from jaxdnls.space.transforms import contract


class Grid(eqx.Module):
    """The product of one or more axes, of any kinds.

    Example:
        grid = dn.Grid(dn.Radial(6, 32), dn.Even(8, 64))
        r, z = grid.coords
        print(grid.shape, grid.integrate(jnp.exp(-(r**2) - z**2)))
    """

    axes: tuple[Axis, ...]

    def __init__(self, *axes: Axis) -> None:
        if not axes or not all(isinstance(axis, Axis) for axis in axes):
            raise TypeError(
                "Grid takes one or more axes as separate arguments, as in "
                f"Grid(Sine(-8, 8, 128), Even(8, 128)); it got {axes!r}."
            )
        self.axes = axes

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a state."""
        return tuple(axis.size for axis in self.axes)

    @property
    def coords(self) -> tuple[Array, ...]:
        """The coordinate of each axis, as arrays that broadcast to `shape`."""
        points = (jnp.asarray(axis.points) for axis in self.axes)
        return tuple(jnp.meshgrid(*points, indexing="ij", sparse=True))

    def holds(self, shape: tuple[int, ...]) -> bool:
        """@private Whether an array is a number, or has each axis either in full or of length 1."""
        sizes = zip(shape, self.shape, strict=False)
        return len(shape) in (0, len(self.axes)) and all(n in (1, m) for n, m in sizes)

    @insulated
    def integrate(self, f: ArrayLike) -> Array:
        """∫ f over the whole physical domain, mirror images and angles included.

        The last axes of `f` must broadcast to `shape`; any before them are kept.
        """
        f = jnp.asarray(plain("The integrand", f)) * 1.0
        if not self.holds(f.shape[-len(self.axes) :]):
            raise ValueError(f"Cannot integrate shape {f.shape} on a grid of shape {self.shape}.")
        f = jnp.broadcast_to(f, jnp.broadcast_shapes(f.shape, self.shape))
        for axis in reversed(self.axes):
            f = contract(axis.weights, f, -1)
        return f

    def propagate(self, psi: Array, tau: Array) -> Array:
        """@private exp(iτΔ) ψ, one axis at a time, by each axis's own transform."""
        for index, axis in enumerate(self.axes, psi.ndim - len(self.axes)):
            psi = axis.propagate(psi, tau, index)
        return psi


def longest_side(grid: Grid) -> float:
    """The length L of the longest axis. D / L² is about the least energy that matters."""
    return max(axis.length for axis in grid.axes)


def coarsest_spacing(grid: Grid) -> float:
    """The h of the blow-up criterion, at the origin."""
    return float(local_spacing(grid).min())


def local_spacing(grid: Grid) -> np.ndarray:
    """The longest side of each cell, broadcasting to the grid. An axis of one point has none."""
    axes = [axis for axis in grid.axes if axis.size > 1] or grid.axes
    widths = [
        axis.cell_widths[: 1 if axis.parent is axis else None] * (axis in axes)
        for axis in grid.axes
    ]
    return functools.reduce(np.maximum, np.meshgrid(*widths, indexing="ij", sparse=True))


def coordinate_names(grid: Grid) -> list[str]:
    """What files, plots and messages call each axis: x, y and z, or r and z on a cylinder."""
    radial = [isinstance(axis.parent, Radial) for axis in grid.axes]
    is_cylinder = sorted(radial) == [False, True]
    letters = itertools.chain("z" if is_cylinder else "xyz", map("x{}".format, itertools.count(4)))
    radii = itertools.chain("r", map("r{}".format, itertools.count(2)))
    return [next(radii if is_radial else letters) for is_radial in radial]
