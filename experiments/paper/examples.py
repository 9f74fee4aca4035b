"""The paper's two examples. Both are even in x and y, so they run on `Even` axes."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

import jaxdnls as dn

LAWS = {"linear": dn.damping.Linear, "cubic": dn.damping.Cubic, "quintic": dn.damping.Quintic}


class Mesh(NamedTuple):
    """A box of these half widths, with so many cells across, and a time step."""

    half_widths: tuple[float, float]
    cells: tuple[int, int]
    dt: float

    @property
    def grid(self) -> dn.Grid:
        return dn.Grid(*map(dn.Even, self.half_widths, self.cells))

    def __str__(self) -> str:
        spacings = dict.fromkeys(
            str(Fraction(2 * half) / cells)
            for half, cells in zip(self.half_widths, self.cells, strict=True)
        )
        box = " × ".join(f"±{half:g}" for half in dict.fromkeys(self.half_widths))
        return f"h = {' × '.join(spacings)}, k = {self.dt:g}, box {box}"


def square(half_width: int, per_unit: int, dt: float) -> Mesh:
    """A square box with h = 1 / `per_unit`."""
    return Mesh((half_width,) * 2, (2 * half_width * per_unit,) * 2, dt)


PAPER_MESH = {1: square(16, 32, 2e-4), 2: Mesh((24, 6), (1024, 512), 5e-4)}


def equation(example: int, law: str, delta: float, beta: float = 8.0) -> dn.NLS:
    """Example 1 with this β, or Example 2, whose β is ramped before the damping starts."""
    if example == 1:
        return dn.NLS(beta, damping=LAWS[law](delta))
    return dn.NLS(
        dn.Schedule([0.0, 0.1], [-40.0, 50.0]),
        potential=dn.Harmonic(1.0, 4.0),
        damping=LAWS[law](dn.Schedule([0.1, 0.1], [0.0, delta])),
    )


def gaussian(grid: dn.Grid, eps: float = 0.2) -> Array:
    """Example 1's initial state, with γ_y = 2."""
    x, y = grid.coords
    return 2**0.25 / jnp.sqrt(jnp.pi * eps) * jnp.exp(-(x**2 + 2 * y**2) / (2 * eps))


def initial_energy(beta: float, eps: float = 0.2) -> float:
    """E(0) of that Gaussian, in closed form."""
    return (3 - beta * math.sqrt(2) / math.pi) / (4 * eps)


@functools.cache
def initial_state(example: int, grid: dn.Grid) -> Array:
    """The Gaussian of Example 1, or the repulsive ground state of Example 2."""
    if example == 1:
        return gaussian(grid)
    ground = dn.ground_state(equation(2, "linear", 0.0), grid)
    if not ground.converged:
        raise RuntimeError(f"Example 2 has no initial state on this grid. {ground}")
    return ground.psi
