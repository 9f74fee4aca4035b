"""The equation of a case. A matrix for beta makes it a `Mixture`."""

import functools
import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxdnls import damping
from jaxdnls.files.case.parts import Reader, built, check_one_for_each_axis, instance, value
from jaxdnls.files.case.sections import Section
from jaxdnls.physics.equation import NLS, Equation
from jaxdnls.physics.fields import Harmonic
from jaxdnls.physics.mixture import Mixture
from jaxdnls.solver.arguments import check_problem
from jaxdnls.space.grid import Grid
from jaxdnls.terms import LHY, Dipolar, Local, Term

KEYS = ["beta", "sigma", "potential", "damping", "dispersion"]
KEYS += ["coupling", "terms", "rotation", "hard_walls"]

_Field = np.ndarray | Callable[..., ArrayLike] | None

ReadArray = Callable[[Section, tuple[int, ...]], np.ndarray]
"""Fetches the array of this shape that a table's `file` names."""


def _sum(laws: list[damping.Law | None]) -> damping.Law | None:
    return functools.reduce(operator.add, filter(None, laws)) if any(laws) else None


def _local(coefficients: list[float], powers: list[float]) -> Local:
    if not powers or len(coefficients) != len(powers) or min(powers) < 1:
        raise ValueError("give one or more powers, of 1 or above, and a coefficient for each.")
    return Local(lambda rho: sum(c * rho**p for c, p in zip(coefficients, powers, strict=True)))


_NOT_DATA = {"Flow", "General", "Law"}
_LAWS = {name: getattr(damping, name) for name in damping.__all__ if name not in _NOT_DATA}
_LAWS |= {"Sum": _sum, "none": lambda: None}
_TERMS: dict[str, Callable[..., Term]] = {"LHY": LHY, "Dipolar": Dipolar, "Local": _local}


def count_components(table: Section) -> tuple[int, ...]:
    """The shape of a state before the grid's, which is known before the equation is built."""
    beta = table.get("beta")
    return (len(beta),) if isinstance(beta, list) else ()


def read_equation(table: Section, grid: Grid, read_array: ReadArray) -> Equation:
    is_mixture = bool(count_components(table))

    def field(table: Section, key: str) -> _Field:
        return _field(table.table(key), grid, read_array)

    def law(table: Section, key: str) -> damping.Law | None:
        return instance(table.table(key), _LAWS, rate=field, laws=lambda t, k: t.each(k, law))

    def term(table: Section, key: str) -> Term:
        return instance(
            table.table(key), _TERMS, coefficients=Section.numbers, powers=Section.numbers
        )

    def one_or_each(read: Reader, table: Section, key: str) -> object:
        if isinstance(table.get(key), list) and not is_mixture:
            raise ValueError(
                f"{table.path(key)} is a list, as for the components of a mixture, but beta is no "
                "matrix." + ' To add laws, write { kind = "Sum", laws = [...] }.' * (read is law)
            )
        return table.each(key, read) if isinstance(table.get(key), list) else read(table, key)

    readers: dict[str, Reader] = {
        "potential": functools.partial(one_or_each, field),
        "damping": functools.partial(one_or_each, law),
        "terms": lambda t, k: t.each(k, term) if isinstance(t.get(k), list) else term(t, k),
        "hard_walls": lambda t, k: (
            t.each(k, Section.switch) if isinstance(t.get(k), list) else t.switch(k)
        ),
    }
    given = {key: readers.get(key, value)(table, key) for key in table.data}
    given |= {"dispersion": value(table, "dispersion", 0.5)}
    if is_mixture and "sigma" in given:
        raise ValueError("equation.sigma is 1 in a mixture. Leave it out.")
    if not is_mixture:
        if "coupling" in given:
            raise ValueError("equation.coupling needs a mixture. Give beta as a matrix.")
        given["sigma"] = table.number("sigma", 1, positive=True)
    equation = built(table, Mixture if is_mixture else NLS, **given)
    built(table, check_problem, equation, grid)
    return equation


def _field(table: Section, grid: Grid, read_array: ReadArray) -> _Field:
    """A potential, or a rate of loss."""
    kind = table.choice("kind", ["Harmonic", "gaussian", "file", "none"])
    if kind == "none":
        table.allow(["kind"])
        return None
    if kind == "file":
        values = read_array(table.allow(["kind", "file"]), grid.shape)
        if np.iscomplexobj(values):
            raise ValueError(f"{table.path('file')} must be real. Put losses in equation.damping.")
        return values
    table.allow(["kind", "gammas", *["height", "center"] * (kind == "gaussian")])
    check_one_for_each_axis(table, "gammas", table.items("gammas"), grid)
    if kind == "Harmonic":
        return built(table, Harmonic, *table.each("gammas", value))
    height, gammas = table.number("height"), table.numbers("gammas")
    center = read_on_open_axes(table, "center", grid)
    if min(gammas) < 0:
        raise ValueError(f"each of {table.path('gammas')} must be 0 or more.")
    return lambda t, *coords: (
        height
        * jnp.exp(
            -sum(g * (x - c) ** 2 for g, x, c in zip(gammas, coords, center, strict=True)) / 2
        )
    )


def read_on_open_axes(table: Section, key: str, grid: Grid) -> list[float]:
    """A shift along each axis, which must be 0 on those that are mirrored."""
    shifts = table.numbers(key, [0] * len(grid.axes))
    check_one_for_each_axis(table, key, shifts, grid)
    for i, (axis, shift) in enumerate(zip(grid.axes, shifts, strict=True)):
        if shift and axis.is_mirrored:
            raise ValueError(
                f"grid.axes[{i}] holds only symmetric states, so {table.path(key)} must be 0 "
                "along it. Use a Sine or a Fourier axis."
            )
    return shifts
