"""An axis with fine cells at the origin and coarse ones at the edge.

The parent's coordinate s is mapped to x, both in units of the reach L, by

    tan(πx / 2) = sc(Ks) / ratio,        dx/ds = J = 2K / (π ratio dn(Ks)),

with Jacobi's functions of the complementary modulus 1 / ratio, whose quarter period is K. Near the
origin x ∝ sinh(Ks), so the cells grow like the distance, as a collapsing core needs. Unlike sinh,
the map is also its own mirror image in the wall, so a state that touches the wall stays smooth.
"""

import functools
import math
from typing import NamedTuple, Self

import equinox as eqx
import numpy as np
from jax import Array

from jaxdnls.checks import fixed_number
from jaxdnls.space.axis import Axis
from jaxdnls.space.cartesian import Even, Sine
from jaxdnls.space.radial import Radial
from jaxdnls.space.transforms import along, apply_matrix, orthogonalised

_LARGEST_RATIO = 1e4  # beyond it, the modulus rounds towards 1


class _Map(NamedTuple):
    """The map at each of the parent's points, in units of the reach."""

    x: np.ndarray
    slope: np.ndarray
    """J = dx/ds."""
    slope_at_origin: float
    schwarzian: np.ndarray
    """J″/J − 3/2 (J′/J)²."""


class Stretched(Axis):
    """`axis` with its cells `ratio` times as wide at the edge as at the origin.

    It has the same extent and the same number of points, and is as accurate as its parent wherever
    the local cell resolves the state. Only on the rim of a disc does the error fall as h⁴ instead.
    Its modes are a dense matrix, so keep it to about a thousand points. `cell_widths` gives the
    cell at each point, and `spacing` only their mean.

    Args:
        axis: an `Even` or a `Radial` axis, or a `Sine` axis with the origin in its middle.
        ratio: from 1, which changes nothing, to 10,000. At 3, 10 and 100, the cells at the origin
            are 1.9, 4.3 and 26 times as fine as the parent's, and those at the edge 1.6, 2.4 and
            3.8 times as coarse.

    Example:
        print(dn.Stretched(dn.Even(8, 64), 10).cell_widths[[0, -1]])
    """

    axis: Even | Radial | Sine
    ratio: float = eqx.field(static=True)

    def __init__(self, axis: Axis, ratio: float) -> None:
        if not isinstance(axis, Even | Radial | Sine):
            raise TypeError(
                "Stretched takes an Even, a Radial or a Sine axis and then the ratio, as in "
                f"Stretched(Even(8, 128), 5), not {axis!r}."
            )
        if isinstance(axis, Sine) and abs(axis.lower + axis.upper) > 1e-12 * axis.upper:
            raise ValueError(
                "A stretched Sine axis needs the origin in its middle, but this one runs from "
                f"{axis.lower:g} to {axis.upper:g}. Make lower = -upper."
            )
        self.axis = axis
        self.ratio = fixed_number("Stretched's ratio", ratio)
        if not 1 <= self.ratio <= _LARGEST_RATIO:
            raise ValueError(
                "Stretched's ratio is the width of a cell at the edge over that at the origin, "
                f"from 1 to {_LARGEST_RATIO:g}, not {self.ratio:g}."
            )
        fewest = math.ceil(2 * math.log(self.ratio) * self.length / self.reach)
        if self.cells < fewest:
            raise ValueError(
                f"{self.cells} cells are too few to grow smoothly by a ratio of {self.ratio:g}. "
                f"Use at least {fewest}, or a smaller ratio."
            )

    @property
    def parent(self) -> Axis:
        return self.axis

    @property  # type: ignore[misc]
    def cells(self) -> int:  # type: ignore[override]
        """The parent's number of cells."""
        return self.axis.cells

    @property
    def size(self) -> int:
        return self.axis.size

    @property
    def is_mirrored(self) -> bool:
        return self.axis.is_mirrored

    @property
    def spacing(self) -> float:
        return self.axis.spacing

    @property
    def reach(self) -> float:
        return self.axis.reach

    @property
    def cell_widths(self) -> np.ndarray:
        return self.spacing * self._map.slope

    @property
    def points(self) -> np.ndarray:
        return self.reach * self._map.x

    @property
    def weights(self) -> np.ndarray:
        return self.axis.weights * self._dilation

    @property
    def eigenvalues(self) -> np.ndarray:
        return _diagonalised(self)[0]

    @property
    def basis(self) -> np.ndarray:
        return _diagonalised(self)[1]

    @property
    def origin(self) -> np.ndarray:
        return self.axis.origin * np.sqrt(self._dilation / self._map.slope_at_origin**self._dim)

    @property
    def outwardness(self) -> np.ndarray:
        return np.abs(self._map.x)

    def with_cells(self, cells: int) -> Self:
        return type(self)(self.axis.with_cells(cells), self.ratio)

    def to_modes(self, u: Array, axis: int) -> Array:
        return apply_matrix(self.basis, u * along(np.sqrt(self.weights), u, axis), axis)

    def from_modes(self, c: Array, axis: int) -> Array:
        return apply_matrix(self.basis.T, c, axis) * along(1 / np.sqrt(self.weights), c, axis)

    @property
    def _dim(self) -> int:
        return self.axis.dim if isinstance(self.axis, Radial) else 1

    @property
    def _dilation(self) -> np.ndarray:
        """The measure of each cell, over that of the parent's."""
        x, slope, *_ = self._map
        return slope if self._dim == 1 else slope * (x / self.axis.outwardness) ** (self._dim - 1)

    @property
    def _map(self) -> _Map:
        from scipy import special

        m = 1 - self.ratio**-2
        complement, quarter = np.sqrt(1 - m), special.ellipk(m)
        sn, cn, _, _ = special.ellipj(quarter * self.axis.outwardness, m)
        dn = np.hypot(cn, complement * sn)
        x = np.sign(self.axis.points) * np.arctan2(complement * sn, cn) * 2 / np.pi
        at_origin = 2 * quarter * complement / np.pi
        schwarzian = quarter**2 * (3 * dn**2 - (complement / dn) ** 2 + m - 2) / 2
        return _Map(x, at_origin / dn, at_origin, schwarzian)


@functools.lru_cache(maxsize=16)
def _diagonalised(axis: Stretched) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of −Δ, and its modes as rows.

    By Liouville's transformation, −Δ acts on √weights ψ as J⁻¹ (Λ + W) J⁻¹. Λ is the parent's own
    −Δ, and W = −S/2 + (d − 1)(d − 3)/4 · (J²/x² − 1/s²) is smooth, with S the map's Schwarzian.
    """
    parent, (x, slope, _, schwarzian) = axis.parent, axis._map
    smooth = -schwarzian / 2
    if axis._dim == 2:
        smooth -= ((slope / x) ** 2 - parent.outwardness**-2) / 4
    matrix = parent.basis.T * parent.eigenvalues @ parent.basis + np.diag(smooth / axis.reach**2)
    # The square root spans half as many decades, which keeps the lowest modes accurate.
    _, wavenumbers, modes = np.linalg.svd(np.linalg.cholesky(matrix).T / slope)
    return wavenumbers[::-1] ** 2, orthogonalised(modes[::-1], 1)
