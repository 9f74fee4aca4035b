"""The energy of parallel dipoles in a cloud that is alone in space.

With G = 1 / 4πr and n the dipoles' direction, ∫ρ (U ∗ ρ) = 3 ∫ ∂ₙρ (G ∗ ∂ₙρ) − ∫ρ². Two points of
the box are never further apart along an axis than its length L. So G may be cut off there, and
repeated with the period 2L, and no point feels an image. The transform of that G is smooth, so the
sum over wavenumbers is as accurate as the grid. Each axis is transformed by a matrix of its own,
which serves walls, mirrors and stretching alike.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.checks import is_traced
from jaxdnls.physics.coefficients import (
    Coefficient,
    CoefficientLike,
    CoefficientsLike,
    array_coefficient,
    coefficient,
    varies,
)
from jaxdnls.physics.terms import Term, total_density
from jaxdnls.space.axis import Axis
from jaxdnls.space.grid import Grid
from jaxdnls.space.radial import Radial
from jaxdnls.space.transforms import along, apply_matrix, constant

_LARGEST_TILT = 1e-6  # radians that count as none


class Dipolar(Term):
    """E = (λ/2) ∫ρ (U ∗ ρ) with Û = 3 cos²θ − 1, for a cloud alone in space.

    The grid has three Cartesian axes, or is a cylinder with the dipoles along it. In a mixture,
    ρ is the total.

    Args:
        strength: λ, which is ε_dd g for a contact strength g = −β.
        direction: the dipoles' (x, y, z), of any length, or a function of t for it.

    Example:
        tilted = dn.NLS(-300.0, terms=[dn.terms.Dipolar(400.0, direction=(1, 0, 2))])
    """

    strength: Coefficient
    direction: Coefficient

    def __init__(
        self,
        strength: CoefficientLike,
        direction: CoefficientsLike = (0, 0, 1),
    ) -> None:
        self.strength = coefficient("Dipolar's strength", strength)
        self.direction = array_coefficient("Dipolar's direction", direction)
        if not varies(self.direction):
            _check_direction(self.direction)

    def check(self, grid: Grid) -> None:
        """Refuse a grid that is not three-dimensional, or a tilt that breaks its symmetry."""
        round_axes = [axis.parent for axis in grid.axes if isinstance(axis.parent, Radial)]
        is_cylinder = len(grid.axes) == 2 and [axis.dim for axis in round_axes] == [2]
        if not (is_cylinder or (len(grid.axes) == 3 and not round_axes)):
            raise ValueError(
                "Dipolar needs three Cartesian axes, or a cylinder such as "
                "Grid(Radial(8, 64), Even(16, 128))."
            )
        if any(axis.size == 1 for axis in grid.axes):
            raise ValueError("Dipolar needs a cloud that ends inside the box, along every axis.")
        if varies(self.direction) or is_traced(self.direction):
            return
        n = np.asarray(self.direction, float)
        if _breaks_symmetry(grid, n / np.linalg.norm(n)):
            held = "a cylinder, where they point along z" if is_cylinder else "an Even axis"
            raise ValueError(
                f"Dipoles along {tuple(n.tolist())} break the symmetry of {held}. "
                "Use Sine or Fourier axes in the plane of the tilt."
            )

    def energy(self, t: Array, grid: Grid, rho: Array) -> Array:
        """(λ/2) ∫ρ (U ∗ ρ)."""
        self.check(grid)
        now, rho, spectrum = self.at_time(t), total_density(grid, rho), _spectrum(grid)
        _check_direction(now.direction)
        n = now.direction.astype(rho.dtype)
        n /= jnp.sqrt(jnp.sum(n * n))
        c = rho
        for i, matrix in enumerate(spectrum.matrices):
            c = apply_matrix(matrix, c, i)
        c = c.reshape(spectrum.shape)

        # ∂ₙρ. Along a mirrored axis the slope is odd, so it is orthogonal to the others.
        slope, squares = jnp.zeros((), c.dtype), jnp.zeros((), c.dtype)
        for i, (axis, k) in enumerate(zip(grid.axes, spectrum.wavenumbers, strict=True)):
            if isinstance(axis.parent, Radial):
                continue
            rate = n[i if len(grid.axes) == 3 else 2] * along(k, c, 2 * i + 1)
            if axis.is_mirrored:
                squares += rate**2
            else:
                slope += rate * along(np.array([1.0, -1.0]), c, 2 * i) * jnp.flip(c, 2 * i)
        pairs = jnp.sum(constant(spectrum.green, c) * (slope**2 + squares * c**2))
        energy = now.strength / 2 * (3 * pairs - grid.integrate(rho**2))
        # A traced tilt cannot raise, so it spoils the energy and the potential visibly.
        return energy * jnp.where(_breaks_symmetry(grid, n), jnp.nan, 1)


def _check_direction(direction: Array) -> None:
    if direction.shape != (3,) or not (is_traced(direction) or np.any(np.asarray(direction))):
        raise ValueError("Dipolar's direction must be three numbers (x, y, z), not all of them 0.")


def _breaks_symmetry(grid: Grid, n: Array | np.ndarray) -> Array | np.bool_:
    if len(grid.axes) == 2:
        return n[0] ** 2 + n[1] ** 2 > _LARGEST_TILT**2
    mirrored = [i for i, axis in enumerate(grid.axes) if axis.is_mirrored]
    tilts = sum((n[i] ** 2 * (n[i - 1] ** 2 + n[i - 2] ** 2) for i in mirrored), 0 * n[0])
    return tilts > _LARGEST_TILT**2


class _Spectrum(NamedTuple):
    matrices: list[np.ndarray]
    """For each axis, from ρ to its cosine and then its sine transform, scaled for Parseval."""
    wavenumbers: list[np.ndarray]
    shape: tuple[int, ...]
    """For each axis, the number of those transforms and then of the wavenumbers."""
    green: np.ndarray
    """The transform of G, which broadcasts to `shape`."""


@functools.lru_cache(maxsize=4)
def _spectrum(grid: Grid) -> _Spectrum:
    straight = [axis for axis in grid.axes if not isinstance(axis.parent, Radial)]
    waves = [
        _rings(axis, straight[0].length) if isinstance(axis.parent, Radial) else _waves(axis)
        for axis in grid.axes
    ]
    ks, matrices = [k for k, _ in waves], []
    for axis, (k, modes) in zip(grid.axes, waves, strict=True):
        matrices.append((modes * axis.weights * _held(axis, k)).reshape(-1, axis.size))
    if len(straight) == 3:
        green = _green_in_a_box(ks, [axis.length for axis in straight])
    else:
        order = 1 if grid.axes[1] is straight[0] else -1
        k, kz = ks[::order]
        green = _green_in_a_slab(k, kz, straight[0].length).transpose((0, 1)[::order])
    shape = tuple(size for _, modes in waves for size in modes.shape[:2])
    return _Spectrum(matrices, ks, shape, np.expand_dims(green, tuple(range(0, len(shape), 2))))


def _waves(axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The wavenumbers of the period 2L, and the cosines and the sines at the axis's points."""
    length = axis.length
    k = np.pi / length * np.arange(round(length / axis.cell_widths.min()) + 1)
    angles = np.outer(k, axis.points)
    modes = np.stack([np.cos(angles)] if axis.is_mirrored else [np.cos(angles), np.sin(angles)])
    return k, modes * np.sqrt((1 + (k[:, None] > 0)) / (2 * length))


def _rings(axis: Axis, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes for the integral over the radial wavenumber, and J₀ at the axis's points."""
    from scipy import special

    highest = np.pi / axis.cell_widths.min()
    count = 0.6 * highest * axis.length + 3 * np.sqrt(highest * length) + 8
    nodes, weights = special.roots_legendre(int(count))
    k = highest * (1 + nodes) / 2
    scale = np.sqrt(k * weights * highest / (4 * np.pi))
    return k, (scale[:, None] * special.j0(np.outer(k, axis.points)))[None]


def _held(axis: Axis, k: np.ndarray) -> np.ndarray:
    """1 where a cell holds a wave, falling smoothly to 0 where a coarse one would alias it."""
    from scipy import special

    return special.erfc(8 * (np.outer(k, axis.cell_widths) / np.pi - 1.4)) / 2


def _green_in_a_slab(k: np.ndarray, kz: np.ndarray, length: float) -> np.ndarray:
    """exp(−k|z|) / 2k, transformed over |z| < L."""
    k = k[:, None]
    return (1 - np.cos(kz * length) * np.exp(-k * length)) / (k**2 + kz**2)


def _green_in_a_box(ks: list[np.ndarray], lengths: list[float]) -> np.ndarray:
    """G is the heat kernel integrated over its time s, and that is a product over the axes."""
    from scipy import special

    step, highest = 0.3, max(k.max() for k in ks)
    s = np.exp(np.arange(np.log(1e-15 / highest**2), np.log(1e8 * max(lengths) ** 2), step))[
        :, None
    ]
    factors = []
    for k, length in zip(ks, lengths, strict=True):
        edge = length / (2 * np.sqrt(s))
        beyond = np.exp(-(edge**2) - 1j * k * length) * special.wofz(1j * edge - k * np.sqrt(s))
        factors.append(np.exp(-s * k**2) - beyond.real)
    x, y, z = factors
    return np.tensordot((step * s * x)[:, :, None] * y[:, None, :], z, (0, 0))
