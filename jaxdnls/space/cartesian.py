"""Straight axes: between walls, even about the origin, and periodic."""

import equinox as eqx
import numpy as np
from jax import Array

from jaxdnls.checks import count, fixed_number
from jaxdnls.space.axis import Axis, Periodic
from jaxdnls.space.transforms import along, dst, mirror, sin_pi, sine_basis


def _interval(kind: str, lower: float, upper: float) -> tuple[float, float]:
    lower, upper = fixed_number(f"{kind}'s lower", lower), fixed_number(f"{kind}'s upper", upper)
    if not lower < upper:
        raise ValueError(f"{kind} needs lower < upper, not lower = {lower:g}, upper = {upper:g}.")
    return lower, upper


class Sine(Axis):
    """The paper's axis: `cells − 1` interior points, with ψ = 0 on both walls.

    Example:
        print(dn.Sine(0, 1, 4).points)
    """

    lower: float = eqx.field(static=True)
    upper: float = eqx.field(static=True)
    cells: int = eqx.field(static=True)

    def __init__(self, lower: float, upper: float, cells: int) -> None:
        self.lower, self.upper = _interval("Sine", lower, upper)
        self.cells = count("Sine's cells", cells, 2)

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / self.cells

    @property
    def points(self) -> np.ndarray:
        return np.linspace(self.lower, self.upper, self.cells + 1)[1:-1]

    @property
    def weights(self) -> np.ndarray:
        return np.full(self.cells - 1, self.spacing)

    @property
    def eigenvalues(self) -> np.ndarray:
        return (np.pi * np.arange(1, self.cells) / (self.upper - self.lower)) ** 2

    @property
    def basis(self) -> np.ndarray:
        return sine_basis(self.cells)

    @property
    def origin(self) -> np.ndarray:
        if not self.lower < 0 < self.upper:
            return np.zeros(self.size)
        modes_at_origin = np.sin(-self.lower * np.sqrt(self.eigenvalues))
        sums = np.fft.rfft(np.append(0.0, modes_at_origin), 2 * self.cells)
        return -2 * sums.imag[1:-1] / self.cells

    @property
    def outwardness(self) -> np.ndarray:
        return np.abs(2 * np.arange(1, self.cells) / self.cells - 1)

    def to_modes(self, u: Array, axis: int) -> Array:
        return dst(u, axis) * (self.spacing / (2 * self.cells)) ** 0.5

    def from_modes(self, c: Array, axis: int) -> Array:
        return self.to_modes(c, axis) / self.spacing


class Even(Periodic):
    """The points x ≥ 0 of `Sine(-half_width, half_width, cells)`, for states even in x.

    It gives the same numbers from n = cells / 2 points. The modes are cos((4m + 1) πx / 2L) with
    m on both sides of 0, which an FFT of only n points yields (Makhoul's reordering).

    Example:
        print(dn.Even(1, 8).points)
    """

    half_width: float = eqx.field(static=True)
    cells: int = eqx.field(static=True)

    def __init__(self, half_width: float, cells: int) -> None:
        self.half_width = fixed_number("Even's half_width", half_width, positive=True)
        self.cells = count("Even's cells", cells, 2)
        if self.cells % 2:
            raise ValueError(
                f"Even needs an even number of cells, not {self.cells}, so that x = 0 is a point. "
                f"Use {self.cells + 1}, or a Sine axis."
            )

    @property
    def is_mirrored(self) -> bool:
        return True

    @property
    def spacing(self) -> float:
        return 2 * self.half_width / self.cells

    @property
    def points(self) -> np.ndarray:
        return np.arange(self.cells // 2) * self.spacing

    @property
    def weights(self) -> np.ndarray:
        return (2 - self.origin) * self.spacing

    @property
    def eigenvalues(self) -> np.ndarray:
        odd = 4 * np.arange(self.size) + 1
        return (np.minimum(odd, 4 * self.size - odd) * np.pi / (2 * self.half_width)) ** 2

    @property
    def basis(self) -> np.ndarray:
        j = np.arange(self.size)
        modes = sin_pi(2 * np.outer(4 * j + 1, j) + self.cells, 2 * self.cells)
        return modes * np.sqrt((2 - self.origin) / self.size)

    @property
    def origin(self) -> np.ndarray:
        return np.eye(1, self.size)[0]

    @property
    def outwardness(self) -> np.ndarray:
        return self.points / self.half_width

    def wrap(self, u: Array, axis: int) -> Array:
        twiddle = np.exp(-0.5j * np.pi * self.outwardness)
        return self._combine(twiddle, 1j * twiddle, u, axis)

    def unwrap(self, z: Array, axis: int) -> Array:
        twiddle = np.exp(0.5j * np.pi * self.outwardness) / (2 - self.origin)
        return self._combine(twiddle, twiddle.conj(), z, axis)

    def _combine(self, a: np.ndarray, b: np.ndarray, u: Array, axis: int) -> Array:
        """a_j u_j + b_j u_(n−j), where u_n lies on the wall."""
        return along(a, u, axis) * u + along(b * (1 - self.origin), u, axis) * mirror(u, axis)


class Fourier(Periodic):
    """A periodic axis: `cells` points from `lower`, with `upper` the same place as `lower`.

    Example:
        print(dn.Fourier(0, 1, 4).points)
    """

    lower: float = eqx.field(static=True)
    upper: float = eqx.field(static=True)
    cells: int = eqx.field(static=True)

    def __init__(self, lower: float, upper: float, cells: int) -> None:
        self.lower, self.upper = _interval("Fourier", lower, upper)
        self.cells = count("Fourier's cells", cells, 1)

    @property
    def has_walls(self) -> bool:
        return False

    @property
    def spacing(self) -> float:
        return (self.upper - self.lower) / self.cells

    @property
    def points(self) -> np.ndarray:
        return np.linspace(self.lower, self.upper, self.cells + 1)[:-1]

    @property
    def weights(self) -> np.ndarray:
        return np.full(self.cells, self.spacing)

    @property
    def eigenvalues(self) -> np.ndarray:
        return self._wavenumbers**2

    @property
    def basis(self) -> np.ndarray:
        j = np.arange(self.cells)  # Hartley's cos + sin
        return sin_pi(8 * np.outer(j, j) + self.cells, 4 * self.cells) * np.sqrt(2 / self.cells)

    @property
    def origin(self) -> np.ndarray:
        # The real part shares the Nyquist mode equally between +k and −k.
        return np.fft.fft(np.exp(-1j * self._wavenumbers * self.lower)).real / self.cells

    @property
    def outwardness(self) -> np.ndarray:
        return np.abs(2 * np.arange(self.cells) / self.cells - 1)

    def wrap(self, u: Array, axis: int) -> Array:
        return u

    def unwrap(self, z: Array, axis: int) -> Array:
        return z

    @property
    def _wavenumbers(self) -> np.ndarray:
        return 2 * np.pi * np.fft.fftfreq(self.cells, self.spacing)
