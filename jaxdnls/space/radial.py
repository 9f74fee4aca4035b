"""The radius of a disc or of a ball."""

import functools

import equinox as eqx
import numpy as np
from jax import Array

from jaxdnls.checks import count, fixed_number
from jaxdnls.space.axis import Axis
from jaxdnls.space.transforms import along, apply_matrix, dst, orthogonalised, sine_basis


class Radial(Axis):
    """The radius of a disc, or with `dim=3` of a ball: `cells − 1` points, and ψ = 0 on the rim.

    The modes are J₀(k r) on a disc and sin(k r) / r on a ball. The points are the zeros of the
    first mode left out, so r = 0 is not one of them.

    Example:
        print(dn.Radial(1, 4, dim=3).points)
    """

    radius: float = eqx.field(static=True)
    cells: int = eqx.field(static=True)
    dim: int = eqx.field(static=True)

    def __init__(self, radius: float, cells: int, dim: int = 2) -> None:
        self.radius = fixed_number("Radial's radius", radius, positive=True)
        self.cells = count("Radial's cells", cells, 2)
        if dim not in (2, 3):
            raise ValueError(f"Radial's dim must be 2 (a disc) or 3 (a ball), not {dim!r}.")
        self.dim = int(dim)

    @property
    def is_mirrored(self) -> bool:
        return True

    @property
    def reach(self) -> float:
        return self.length

    @property
    def spacing(self) -> float:
        return self.radius / self.cells

    @property
    def points(self) -> np.ndarray:
        return self.radius * self.outwardness

    @property
    def weights(self) -> np.ndarray:
        if self.dim == 3:
            return 4 * np.pi * self.points**2 * self.spacing
        zeros, slopes = _bessel_zeros(self.cells)
        return 4 * np.pi * (self.radius / (zeros[-1] * slopes)) ** 2

    @property
    def eigenvalues(self) -> np.ndarray:
        return (self._zeros[:-1] / self.radius) ** 2

    @property
    def basis(self) -> np.ndarray:
        return sine_basis(self.cells) if self.dim == 3 else _bessel_basis(self.cells)

    @property
    def origin(self) -> np.ndarray:
        if self.dim == 3:
            # The slope at 0 of the sine series through r ψ.
            j = np.arange(1, self.cells)
            return -((-1.0) ** j) * np.pi * self.outwardness / np.tan(np.pi * self.outwardness / 2)
        modes_at_origin = 1 / (np.sqrt(np.pi) * self.radius * _bessel_zeros(self.cells)[1])
        return np.sqrt(self.weights) * (self.basis @ modes_at_origin)

    @property
    def outwardness(self) -> np.ndarray:
        return self._zeros[:-1] / self._zeros[-1]

    def to_modes(self, u: Array, axis: int) -> Array:
        return self._reflect(u * along(np.sqrt(self.weights), u, axis), axis)

    def from_modes(self, c: Array, axis: int) -> Array:
        return self._reflect(c, axis) * along(1 / np.sqrt(self.weights), c, axis)

    @property
    def _zeros(self) -> np.ndarray:
        if self.dim == 3:
            return np.pi * np.arange(1, self.cells + 1)
        return _bessel_zeros(self.cells)[0]

    def _reflect(self, u: Array, axis: int) -> Array:
        """The symmetric orthogonal map between √weights ψ and the coefficients."""
        if self.dim == 3:
            return dst(u, axis) / (2 * self.cells) ** 0.5
        return apply_matrix(self.basis, u, axis)


@functools.lru_cache(maxsize=64)
def _bessel_zeros(cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The zeros j of J₀, and |J₁(j)| at all but the last."""
    from scipy import special

    zeros = special.jn_zeros(0, cells)
    return zeros, np.abs(special.j1(zeros[:-1]))


@functools.lru_cache(maxsize=16)
def _bessel_basis(cells: int) -> np.ndarray:
    """The matrix of the discrete Hankel transform."""
    from scipy import special

    zeros, slopes = _bessel_zeros(cells)
    inner, last = zeros[:-1], zeros[-1]
    basis = 2 * special.j0(np.outer(inner, inner) / last) / (last * np.outer(slopes, slopes))
    basis = orthogonalised(basis, 3)
    return (basis + basis.T) / 2
