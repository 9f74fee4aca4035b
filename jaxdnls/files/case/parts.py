"""From a table to an object of the class that its `kind` names. Its keys are the arguments."""

import inspect
from collections.abc import Callable, Mapping, Sized
from typing import TypeAlias, TypeVar

from jaxdnls.files.case.sections import REQUIRED, Data, Section
from jaxdnls.physics.coefficients import Schedule
from jaxdnls.space.axis import Axis
from jaxdnls.space.cartesian import Even, Fourier, Sine
from jaxdnls.space.grid import Grid
from jaxdnls.space.radial import Radial
from jaxdnls.space.stretched import Stretched

Reader = Callable[[Section, str], object]
"""Reads the value of one key."""

Entry: TypeAlias = "complex | Schedule | list[Entry]"
"""A coefficient, or a list or a matrix of them."""

_T = TypeVar("_T")
_AXES: dict[str, type[Axis]] = {
    cls.__name__: cls for cls in (Sine, Even, Fourier, Radial, Stretched)
}
_MOST_AXES = 16


def read_axes(grid: Section) -> list[Axis]:
    def axis(table: Section, key: str) -> Axis:
        return instance(table.table(key), _AXES, axis=axis)

    if not 0 < len(grid.items("axes")) <= _MOST_AXES:
        raise ValueError(
            f"grid.axes {'is too long' if grid.items('axes') else 'is empty'}. "
            f"Give one table for each axis, up to the limit of {_MOST_AXES}."
        )
    return grid.each("axes", axis)


def instance(table: Section, classes: Mapping[str, Callable[..., _T]], **readers: Reader) -> _T:
    """An argument is a `value`, unless it has a reader of its own or must be a fixed number."""
    cls = classes[table.choice("kind", classes)]
    parameters = inspect.signature(cls.__init__ if inspect.isclass(cls) else cls).parameters
    keys = [name for name in parameters if name != "self"]
    table.allow(["kind", *keys])
    values: list[object] = []
    for key in keys:
        default = parameters[key].default
        default = REQUIRED if default is inspect.Parameter.empty else default
        if key in readers:
            values.append(readers[key](table, key))
        elif parameters[key].annotation in (int, float):
            values.append(table.number(key, default))
        else:
            values.append(value(table, key, default))
    return built(table, cls, *values)


def value(table: Section, key: str, default: Data = REQUIRED) -> Entry:
    """A number, { real, imag }, a schedule as { times, values }, or a list of such values."""
    given = table.get(key, default)
    if isinstance(given, list | tuple):
        return table.each(key, value, list(given))
    if not isinstance(given, dict):
        return table.number(key, default)
    if given.keys() & {"real", "imag"}:
        parts = table.table(key).allow(["real", "imag"])
        return complex(parts.number("real", 0), parts.number("imag", 0))
    schedule = table.table(key).allow(["times", "values"])
    return built(schedule, Schedule, schedule.numbers("times"), schedule.numbers("values"))


def built(table: Section, make: Callable[..., _T], *arguments: object, **keywords: object) -> _T:
    """The result of a call, whose complaint names the table."""
    try:
        return make(*arguments, **keywords)
    except (TypeError, ValueError) as problem:
        raise ValueError(f"{table.name}: {problem}") from None


def check_one_for_each_axis(table: Section, key: str, values: Sized, grid: Grid) -> None:
    if len(values) != len(grid.axes):
        raise ValueError(
            f"{table.path(key)} has {len(values)} value(s). "
            f"Give {len(grid.axes)}, one for each axis of the grid."
        )
