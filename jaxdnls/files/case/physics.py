"""The axes and the equation of a case. Their keys are the arguments of their classes."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxdnls import damping
from jaxdnls.files.case.settings import REQUIRED, Table
from jaxdnls.physics.coefficients import Schedule
from jaxdnls.physics.equation import NLS, Harmonic
from jaxdnls.space.axis import Axis
from jaxdnls.space.cartesian import Even, Fourier, Sine
from jaxdnls.space.grid import Grid
from jaxdnls.space.radial import Radial
from jaxdnls.space.stretched import Stretched

_AXES = {cls.__name__: cls for cls in (Sine, Even, Fourier, Radial)}
_MOST_AXES = 16
_LAWS = {name: getattr(damping, name) for name in damping.__all__ if name != "General"}

ReadArray = Callable[[Table, Grid], np.ndarray]
"""Fetches the array that a table's `file` names."""


def read_axes(grid: Table) -> list[Axis]:
    if not grid.items("axes"):
        raise ValueError("grid.axes is empty. Give one table for each axis.")
    if len(grid.items("axes")) > _MOST_AXES:
        raise ValueError(f"grid.axes has more than the limit of {_MOST_AXES} axes.")
    return [_axis(table) for table in _tables(grid, "axes")]


def _axis(table: Table) -> Axis:
    if table.choice("kind", [*_AXES, "Stretched"]) != "Stretched":
        return _instance(table, _AXES)
    parent = _instance(table.allow(["kind", "axis", "ratio"]).table("axis"), _AXES)
    return _built(table, Stretched, parent, table.number("ratio"))


def read_equation(table: Table, grid: Grid, read_array: ReadArray) -> NLS:
    potential = law = None
    if "potential" in table.data:
        potential = _potential(table.table("potential"), grid, read_array)
    if "damping" in table.data:
        law = _instance(table.table("damping"), _LAWS)
    dispersion: complex
    if isinstance(table.get("dispersion", None), dict):
        parts = table.table("dispersion").allow(["real", "imag"])
        dispersion = complex(parts.number("real"), parts.number("imag"))
    else:
        dispersion = table.number("dispersion", 0.5)
    sigma = table.number("sigma", 1, positive=True)
    return _built(table, NLS, _coefficient(table, "beta"), sigma, potential, law, dispersion)


def check_one_for_each_axis(table: Table, key: str, values: list[Any], grid: Grid) -> None:
    if len(values) != len(grid.axes):
        raise ValueError(
            f"{table.path(key)} has {len(values)} value(s). "
            f"Give {len(grid.axes)}, one for each axis of the grid."
        )


def _potential(table: Table, grid: Grid, read_array: ReadArray) -> Any:
    if table.choice("kind", ["Harmonic", "file"]) == "file":
        values = read_array(table.allow(["kind", "file"]), grid)
        if np.iscomplexobj(values):
            raise ValueError(f"{table.path('file')} must be real. Put losses in equation.damping.")
        return values
    gammas = table.allow(["kind", "gammas"]).items("gammas")
    check_one_for_each_axis(table, "gammas", gammas, grid)
    each = Table(table.name, {f"gammas[{i}]": g for i, g in enumerate(gammas)}, table.settings)
    return Harmonic(*(_coefficient(each, key) for key in each.data))


def _instance(table: Table, classes: dict[str, Any]) -> Any:
    cls = classes[table.choice("kind", classes)]
    parameters = inspect.signature(cls.__init__).parameters
    keys = [name for name in parameters if name != "self"]
    table.allow(["kind", *keys])
    values = []
    for key in keys:
        default = parameters[key].default
        default = REQUIRED if default is inspect.Parameter.empty else default
        is_fixed = parameters[key].annotation in (int, float)
        values.append(table.number(key, default) if is_fixed else _coefficient(table, key, default))
    return _built(table, cls, *values)


def _coefficient(table: Table, key: str, default: Any = REQUIRED) -> Any:
    """A number, or a schedule as { times = [...], values = [...] }."""
    if not isinstance(table.get(key, default), dict):
        return table.number(key, default)
    schedule = table.table(key).allow(["times", "values"])
    return _built(schedule, Schedule, schedule.numbers("times"), schedule.numbers("values"))


def _tables(table: Table, key: str) -> list[Table]:
    items = enumerate(table.items(key))
    return [Table(f"{table.path(key)}[{i}]", item, table.settings) for i, item in items]


def _built(table: Table, cls: Any, *arguments: Any) -> Any:
    try:
        return cls(*arguments)
    except (TypeError, ValueError) as problem:
        raise ValueError(f"{table.name}: {problem}") from None
