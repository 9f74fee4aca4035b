"""Decay curves from a solver that shares no code and no method with jaxdnls.

It uses sixth-order finite differences on staggered half axes, and SciPy's adaptive Runge–Kutta
methods in real and in imaginary time. Arguments are in SI. Inside, lengths and times are in the
units of an oscillator at the geometric mean frequency, and ψ is normalised to the atom number.
"""

import functools
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.constants import atomic_mass, hbar
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

BOHR = 5.29177211e-11
MASS = {"He4": 4.0026, "Li7": 7.0160, "Na23": 22.9898, "K39": 38.9637, "Rb87": 86.9092}
MASS |= {"Rb85": 84.9118, "Cs133": 132.9055}


def half_axis(dim: int, size: float, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, weights and the Laplacian for even functions of a radius in `dim` dimensions."""
    h = size / cells
    r = (np.arange(cells) + 0.5) * h
    second = np.array([2, -27, 270, -490, 270, -27, 2]) / (180 * h * h)
    first = np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * h)
    laplacian = np.zeros((cells, cells + 3))
    for j in range(cells):
        neighbours = np.arange(j - 3, j + 4)
        mirrored = np.maximum(neighbours, -1 - neighbours)
        np.add.at(laplacian[j], mirrored, second + (dim - 1) / r[j] * first)
    weights = [2, 2 * np.pi, 4 * np.pi][dim - 1] * r ** (dim - 1) * h
    if dim == 2:  # the Euler–Maclaurin terms of the midpoint rule for the odd integrand r f
        weights[:2] -= 2 * np.pi * h * h * (np.array([9, -1]) / 192 + np.array([7, -7]) / 1920)
    return r, weights, laplacian[:, :cells]


class Cloud:
    """A trap on a grid with an axis for each distinct frequency, in the order of `trap`.

    `axes` holds each one's size, in its own oscillator lengths, and its number of cells.
    """

    def __init__(
        self, species: str, trap: Sequence[float], axes: Sequence[tuple[float, int]]
    ) -> None:
        mean = np.prod(trap) ** (1 / 3)
        self.omega = 2 * np.pi * mean
        self.length = np.sqrt(hbar / (MASS[species] * atomic_mass * self.omega))
        self.softest = min(trap) / mean
        self.weights, self.radii, hamiltonians = np.ones(1), [], []
        self.potential = np.zeros(1)
        for (frequency, dim), (size, cells) in zip(Counter(trap).items(), axes, strict=True):
            gamma = frequency / mean
            r, weights, laplacian = half_axis(dim, size / np.sqrt(gamma), cells)
            self.radii.append(r)
            self.weights = np.kron(weights, self.weights)
            self.potential = np.add.outer((gamma * r) ** 2 / 2, self.potential).ravel()
            hamiltonians.append(sparse.csr_array(np.diag((gamma * r) ** 2) - laplacian) / 2)
        self.hamiltonian = functools.reduce(sparse.kronsum, hamiltonians).tocsr()
        self.stable = 5 / abs(self.hamiltonian).sum(axis=1).max()

    def ground_state(self, atoms: float, a: float) -> np.ndarray:
        g = 4 * np.pi * a / self.length

        def downhill(t: float, psi: np.ndarray) -> np.ndarray:
            psi = psi * np.sqrt(atoms / (self.weights @ psi**2))
            h_psi = self.hamiltonian @ psi + g * psi**3
            return (self.weights @ (psi * h_psi)) / atoms * psi - h_psi

        mu = (15 * max(atoms * a / self.length, 0)) ** 0.4 / 2
        psi = np.exp(-self.potential / (1 + mu))
        psi *= np.sqrt(atoms / (self.weights @ psi**2))
        end = 10 / self.softest
        psi = solve_ivp(downhill, (0, end), psi, t_eval=[end], rtol=1e-7, atol=1e-7).y[:, 0]
        return psi * np.sqrt(atoms / (self.weights @ psi**2))

    def rates(self, params: dict[str, float]) -> list[float]:
        return [params.get(f"K{n + 1}", 0) / self.length ** (3 * n) / self.omega for n in range(3)]

    def evolve(
        self, ts: np.ndarray, params: dict[str, float], a: float, then: Callable[[float], float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """N at `ts`, and the rms distance from the centre along each axis.

        The cloud starts in the ground state at the scattering length `a`, which is `then(t)` later.
        """
        k1, k2, k3 = self.rates(params)

        def change(t: float, psi: np.ndarray) -> np.ndarray:
            n, g = psi.real**2 + psi.imag**2, 4 * np.pi * then(t / self.omega) / self.length
            loss = k1 + n * (k2 + n * k3)
            return -1j * (self.hamiltonian @ psi) - (1j * g * n + loss / 2) * psi

        psi, times = self.ground_state(params["N0"], a) + 0j, ts * self.omega
        run = solve_ivp(
            change, (0, times[-1]), psi, "DOP853", times, rtol=1e-7, atol=1e-7, max_step=self.stable
        )
        cells = self.weights[:, None] * np.abs(run.y) ** 2
        squares = np.reshape(np.meshgrid(*self.radii[::-1], indexing="ij"), (-1, len(cells))) ** 2
        return cells.sum(0), self.length * np.sqrt(squares[::-1] @ cells / cells.sum(0)).T

    def adiabatic(self, ts: np.ndarray, params: dict[str, float], a: float) -> np.ndarray:
        """N at `ts`, down to N0 / 50, for a cloud that stays in its ground state."""
        logs = np.log(params["N0"]) - 4 * np.linspace(1, 0, 9) ** 1.5
        densities = [self.ground_state(np.exp(log), a) ** 2 for log in logs]
        k1, k2, k3 = self.rates(params)
        rates = [
            k1 + self.weights @ (n * n * (k2 + k3 * n)) / (self.weights @ n) for n in densities
        ]
        log_rate = CubicSpline(logs, np.log(rates))
        times = ts * self.omega
        run = solve_ivp(
            lambda t, y: -np.exp(log_rate(y)), (0, times[-1]), logs[-1:], t_eval=times, rtol=1e-10
        )
        return np.exp(run.y[0])
