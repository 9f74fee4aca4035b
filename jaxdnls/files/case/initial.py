"""The first state of a case. It is checked at once, and made only when the run needs it."""

import functools
from collections.abc import Callable

import numpy as np

from jaxdnls.files.case.physics import ReadArray, check_one_for_each_axis
from jaxdnls.files.case.settings import Table
from jaxdnls.physics.equation import NLS
from jaxdnls.solver.ground_state import ground_state
from jaxdnls.space.axis import Axis
from jaxdnls.space.grid import Grid

KINDS = {
    "gaussian": ["gammas", "eps", "center", "wavenumbers", "norm"],
    "ground_state": ["norm"],
    "file": ["file"],
}
_CHECKED_AT_ONCE = 2**21  # cells; on a longer axis, the Gaussian is checked when it is made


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
    packets = list(enumerate(zip(grid.axes, *lists.values(), strict=True)))
    for i, (axis, gamma, center, k) in packets:
        if (center or k) and axis.is_mirrored:
            raise ValueError(
                f"grid.axes[{i}] holds only symmetric states, so initial.center and "
                "initial.wavenumbers must be 0 along it. Use a Sine or a Fourier axis."
            )
        if axis.cells <= _CHECKED_AT_ONCE:
            _factor(i, axis, gamma / eps, center, k)

    def make() -> np.ndarray:
        factors = [_factor(i, axis, gamma / eps, x, k) for i, (axis, gamma, x, k) in packets]
        return functools.reduce(np.multiply, np.ix_(*factors), np.sqrt(norm))

    return make


def _factor(i: int, axis: Axis, curvature: float, center: float, k: float) -> np.ndarray:
    """The Gaussian along one axis, with a norm of 1."""
    x = axis.points
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.exp(-curvature * np.square(x - center) / 2)
    if not size.max() > 1e-3:
        raise ValueError(
            f"the initial Gaussian misses every point of grid.axes[{i}]. "
            "Check initial.center, initial.gammas and initial.eps."
        )
    most = np.pi / axis.cell_widths[size.argmax()]
    if abs(k) >= most:
        raise ValueError(
            f"initial.wavenumbers: {k:g} is beyond {most:g}, the most that "
            f"grid.axes[{i}] holds. Use more cells."
        )
    return size * np.exp(1j * k * x) / np.sqrt(axis.weights @ size**2)


def _ground_state(equation: NLS, grid: Grid, norm: float, t: float) -> np.ndarray:
    found = ground_state(equation, grid, norm, t=t)
    if not found.converged:
        raise ValueError(
            f"initial: {str(found).rstrip('.')}. Check the grid, the norm and β at time.start."
        )
    return np.asarray(found.psi)
