"""The first state of a case. It is checked at once, and made only when the run needs it."""

import functools
from collections.abc import Callable

import numpy as np

from jaxdnls.files.case.physics import ReadArray, check_one_for_each_axis
from jaxdnls.files.case.settings import Table
from jaxdnls.physics.equation import NLS
from jaxdnls.solver.ground_state import ground_state
from jaxdnls.space.grid import Grid

KINDS = {
    "gaussian": ["gammas", "eps", "center", "wavenumbers", "norm"],
    "ground_state": ["norm"],
    "file": ["file"],
}


def read_initial(
    table: Table, equation: NLS, grid: Grid, start: float, read_array: ReadArray
) -> Callable[[], np.ndarray]:
    kind = table.choice("kind", KINDS)
    table.allow(["kind", *KINDS[kind]])
    if kind == "file":
        return functools.partial(np.asarray, read_array(table, grid))
    norm = table.number("norm", 1, positive=True)
    if kind == "ground_state":
        return functools.partial(_ground_state, equation, grid, norm, start)
    return _gaussian(table, grid, norm)


def _gaussian(table: Table, grid: Grid, norm: float) -> Callable[[], np.ndarray]:
    """The paper's exp(−Σ γ x² / 2ε), moved and set moving if asked, with this norm on the grid."""
    eps = table.number("eps", 1, positive=True)
    lists = {}
    for key, default in {"gammas": 1, "center": 0, "wavenumbers": 0}.items():
        lists[key] = table.numbers(key, [default] * len(grid.axes), positive=key == "gammas")
        check_one_for_each_axis(table, key, lists[key], grid)
    factors = []
    for i, (axis, gamma, center, k) in enumerate(zip(grid.axes, *lists.values(), strict=True)):
        if (center or k) and axis.is_mirrored:
            raise ValueError(
                f"grid.axes[{i}] holds only symmetric states, so initial.center and "
                "initial.wavenumbers must be 0 along it. Use a Sine or a Fourier axis."
            )
        if abs(k) * axis.spacing >= np.pi:
            raise ValueError(
                f"initial.wavenumbers: {k:g} is beyond {np.pi / axis.spacing:g}, the most that "
                f"grid.axes[{i}] holds. Use more cells."
            )
        with np.errstate(over="ignore"):
            size = np.exp(-gamma * np.square(axis.points - center) / (2 * eps))
        if not size.max() > 1e-3:
            raise ValueError(
                f"the initial Gaussian misses every point of grid.axes[{i}]. "
                "Check initial.center, initial.gammas and initial.eps."
            )
        factors.append(size * np.exp(1j * k * axis.points) / np.sqrt(axis.weights @ size**2))
    return lambda: functools.reduce(np.multiply, np.ix_(*factors), np.sqrt(norm))


def _ground_state(equation: NLS, grid: Grid, norm: float, t: float) -> np.ndarray:
    found = ground_state(equation, grid, norm, t=t)
    if not found.converged:
        raise ValueError(
            f"initial: {str(found).rstrip('.')}. Check the grid, the norm and β at time.start."
        )
    return np.asarray(found.psi)
