"""The first state of a case. It is checked at once, and made only when the run needs it."""

import functools
from collections.abc import Callable

import numpy as np

from jaxdnls.files.case.equations import ReadArray, read_on_open_axes
from jaxdnls.files.case.parts import built, check_one_for_each_axis
from jaxdnls.files.case.sections import Section
from jaxdnls.physics.equation import Equation
from jaxdnls.solver.ground_state import ground_state
from jaxdnls.space.axis import Axis
from jaxdnls.space.grid import Grid

KINDS = {
    "gaussian": ["gammas", "eps", "center", "wavenumbers", "norm"],
    "ground_state": ["norm", "guess"],
    "file": ["file"],
    "components": ["states"],
}
_CHECKED_AT_ONCE = 2**21  # cells; on a longer axis, the Gaussian is checked when it is made

Maker = Callable[[], np.ndarray]


def read_initial(
    table: Section, equation: Equation, grid: Grid, start: float, read_array: ReadArray
) -> Maker:
    def state(table: Section, components: tuple[int, ...], kinds: list[str]) -> Maker:
        kind = table.choice("kind", kinds)
        table.allow(["kind", *KINDS.get(kind, [])])
        if kind == "none":
            return functools.partial(np.zeros, grid.shape)
        if kind == "file":
            return functools.partial(np.asarray, read_array(table, (*components, *grid.shape)))
        if kind == "components":
            makers = table.each("states", component)
            if (len(makers),) != components:
                raise ValueError(
                    f"{table.path('states')} must have one table for each row of the matrix "
                    f"equation.beta, which has {sum(components)}, not {len(makers)}."
                )
            return lambda: np.stack([make() for make in makers])
        if kind == "gaussian":
            norm = _norm(table, components)
            make = _gaussian(table, grid)
            return lambda: np.multiply.outer(np.sqrt(norm), make())
        is_coupled = getattr(equation, "coupling", None) is not None  # which fixes only the total
        norm, guess = _norm(table, () if is_coupled else components), None
        if "guess" in table.data:
            guess = state(table.table("guess"), components, ["gaussian", "file", "components"])
        return functools.partial(_ground_state, table, equation, grid, norm, start, guess)

    def component(table: Section, key: str) -> Maker:
        return state(table.table(key), (), ["gaussian", "file", "none"])

    return state(table, equation.components, [*KINDS])


def _norm(table: Section, components: tuple[int, ...]) -> float | list[float]:
    if not components:
        return table.number("norm", 1, positive=True)
    is_listed = isinstance(table.get("norm", None), list)
    norms = table.numbers("norm") if is_listed else []
    if (len(norms),) != components or min(norms) < 0 or not any(norms):
        raise ValueError(
            f"{table.path('norm')} must be a list with the norm of each of the {components[0]} "
            "components. None may be negative, and not all may be 0."
        )
    return norms


def _gaussian(table: Section, grid: Grid) -> Maker:
    """The paper's exp(−Σ γ x² / 2ε), moved and set moving if asked, with a norm of 1."""
    eps = table.number("eps", 1, positive=True)
    gammas = table.numbers("gammas", [1] * len(grid.axes), positive=True)
    check_one_for_each_axis(table, "gammas", gammas, grid)
    shifts = (read_on_open_axes(table, key, grid) for key in ("center", "wavenumbers"))
    factors = [
        functools.partial(_factor, table.name, i, axis, gamma / eps, center, k)
        for i, (axis, gamma, center, k) in enumerate(zip(grid.axes, gammas, *shifts, strict=True))
    ]
    for axis, factor in zip(grid.axes, factors, strict=True):
        if axis.cells <= _CHECKED_AT_ONCE:
            factor()
    return lambda: functools.reduce(np.multiply, np.ix_(*(factor() for factor in factors)))


def _factor(name: str, i: int, axis: Axis, curvature: float, center: float, k: float) -> np.ndarray:
    """The Gaussian along one axis, with a norm of 1."""
    x = axis.points
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.exp(-curvature * np.square(x - center) / 2)
    if not size.max() > 1e-3:
        raise ValueError(
            f"the initial Gaussian misses every point of grid.axes[{i}]. "
            f"Check {name}.center, {name}.gammas and {name}.eps."
        )
    most = np.pi / axis.cell_widths[size.argmax()]
    if abs(k) >= most:
        raise ValueError(
            f"{name}.wavenumbers: {k:g} is beyond {most:g}, the most that "
            f"grid.axes[{i}] holds. Use more cells."
        )
    return size * np.exp(1j * k * x) / np.sqrt(axis.weights @ size**2)


def _ground_state(
    table: Section,
    equation: Equation,
    grid: Grid,
    norm: float | list[float],
    t: float,
    guess: Maker | None,
) -> np.ndarray:
    options = {} if guess is None else {"guess": guess()}
    found = built(table, ground_state, equation, grid, norm, t=t, **options)
    if not found.converged:
        raise ValueError(
            f"initial: {str(found).rstrip('.')}. Check the grid, the norm and β at time.start."
        )
    return np.asarray(found.psi)
