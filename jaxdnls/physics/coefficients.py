"""Coefficients of the equation: numbers, schedules and functions of time."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Inexact

from jaxdnls.arrays import plain
from jaxdnls.checks import calling, is_traced
from jaxdnls.insulation import call_outside, insulated
from jaxdnls.printing import Printed

CoefficientLike = ArrayLike | Callable[[Array], ArrayLike]
CoefficientsLike = CoefficientLike | Sequence["CoefficientsLike"]
"""An array, of which the whole or any entry may be a `Schedule` or a function of t."""


def as_array(name: str, value: Any, *, allow_complex: bool = False) -> Array:
    """`value` as a floating-point array, checked to be finite wherever that can be known."""
    if isinstance(value, bool | np.bool_ | str):
        raise TypeError(f"{name} must be {'a number' if allow_complex else 'real'}, not {value!r}.")
    array = plain(name, value)
    if array.dtype.kind == "c" and not allow_complex:
        shown = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise TypeError(f"{name} must be real, not {shown}.")
    if not is_traced(array) and not np.isfinite(np.asarray(array)).all():
        raise ValueError(f"{name} must be finite, but it holds NaN or infinity.")
    with jax.ensure_compile_time_eval():  # so that it can still be checked inside a user's jit
        return jnp.asarray(array, float if array.dtype.kind in "biu" else None)


def _scalar(name: str, value: Array) -> Array:
    if value.ndim != 0:
        raise ValueError(
            f"{name} must be a single number, not an array of shape {value.shape}. "
            "Use jax.vmap to run many values, or a Schedule for values that change in time."
        )
    return value


class Schedule(Printed):
    """A piecewise-linear coefficient, constant outside `times`.

    A repeated time is a jump, and at the jump itself the earlier value holds.

    Example:
        ramp, quench = dn.Schedule([0, 0.5], [-40, 2]), dn.Schedule([0, 0], [-40, 2])
        print(ramp(0.25), quench(0.0), quench(0.25))
    """

    times: Array
    values: Array

    def __init__(
        self, times: ArrayLike | Sequence[ArrayLike], values: ArrayLike | Sequence[ArrayLike]
    ) -> None:
        self.times = as_array("A Schedule's times", times)
        self.values = as_array("A Schedule's values", values)
        if self.times.ndim != 1 or self.times.size == 0 or self.times.shape != self.values.shape:
            raise ValueError(
                "A Schedule needs one value for each of one or more times, not times of shape "
                f"{self.times.shape} and values of shape {self.values.shape}."
            )
        if not is_traced(self.times) and np.any(np.diff(np.asarray(self.times)) < 0):
            raise ValueError("A Schedule's times go backwards. Sort them, with their values.")

    @insulated
    def __call__(self, t: ArrayLike) -> Array:
        """The value at time t."""
        t = as_array("t", t)
        after = jnp.searchsorted(self.times, t, method="compare_all")
        left, right = jnp.maximum(after - 1, 0), jnp.minimum(after, self.times.size - 1)
        span = self.times[right] - self.times[left]
        part = jnp.where(span > 0, (t - self.times[left]) / jnp.where(span > 0, span, 1), 0)
        value = (1 - part) * self.values[left] + part * self.values[right]
        # Traced times that go backwards cannot raise, so they spoil the run visibly.
        return jnp.where(jnp.all(jnp.diff(self.times) >= 0), value, jnp.nan)


class _Opaque(eqx.Module):
    """A callable that is no pytree, kept out of the leaves so that it passes through `jit`."""

    function: Callable[..., Any] = eqx.field(static=True)

    def __call__(self, *args: Any) -> Any:
        with calling(self.function):
            return call_outside(self.function, *args)


def as_pytree(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` in a form that can be an argument of `jit`; a module keeps its leaves."""
    return _Opaque(function) if jax.tree_util.all_leaves([function]) else function


def check_takes(function: Callable[..., Any], name: str, symbol: str, arguments: list[str]) -> None:
    """Refuse a function that cannot be called with these arguments."""
    wanted = f"{name} must be a function {symbol}({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{wanted}, not {function!r}.")
    try:
        signature = inspect.signature(
            function.function if isinstance(function, _Opaque) else function
        )
    except ValueError:  # some built-in functions have none
        return
    try:
        signature.bind(*arguments)
    except TypeError:
        raise TypeError(f"{wanted}, but it takes {signature}.") from None
    first = arguments[0]
    if first in ("t", "rho") and first in list(signature.parameters)[1 : len(arguments)]:
        raise TypeError(f"{wanted}, with {first} first, but it takes {signature}.")


def of_one_density(name: str, function: Callable[[Array], Any], rho: Array) -> Array:
    """What a user's function or module gives for one density."""
    try:
        value = jnp.asarray(function(rho))
    except (IndexError, TypeError, ValueError) as problem:
        try:  # a network with one input wants a vector of length one
            value = jnp.asarray(function(rho[None]))
        except (IndexError, TypeError, ValueError):
            raise problem from problem.__cause__
    if value.size != 1 or jnp.iscomplexobj(value):
        raise ValueError(
            f"{name} must give one real number for one density, "
            f"not {value.dtype} of shape {value.shape}."
        )
    return value.reshape(()).astype(rho.dtype)


class TimeFunction(eqx.Module):
    """A user's function of t, standing for a coefficient."""

    function: Callable[[Array], ArrayLike]
    name: str = eqx.field(static=True)
    is_single: bool = eqx.field(static=True, default=True)
    allow_complex: bool = eqx.field(static=True, default=False)

    def __call__(self, t: Array) -> Array:
        name = f"{self.name}(t)"
        value = as_array(name, self.function(t), allow_complex=self.allow_complex)
        return _scalar(name, value) if self.is_single else value


class TimeArray(eqx.Module):
    """A list of coefficients, or of such lists, of which some change in time."""

    entries: tuple["Coefficient", ...]
    name: str = eqx.field(static=True)

    def __call__(self, t: Array) -> Array:
        return plain(self.name, [read(entry, t) for entry in self.entries])


Coefficient = Inexact[Array, "*entries"]
"""A coefficient as the formulas see it. Until `read` has read it, it may change in time."""


def coefficient(name: str, value: CoefficientLike, *, allow_complex: bool = False) -> Coefficient:
    """A user's number, `Schedule` or function of t, checked and made a pytree."""
    if varies(value):
        return cast(Coefficient, value)
    if callable(value):
        check_takes(value, name, "f", ["t"])
        return cast(Coefficient, TimeFunction(as_pytree(value), name, True, allow_complex))
    return _scalar(name, as_array(name, value, allow_complex=allow_complex))


def array_coefficient(
    name: str, value: CoefficientsLike, *, allow_complex: bool = False
) -> Coefficient:
    """A user's array, as a whole or entry by entry a `Schedule` or a function of t."""
    if varies(value):
        return cast(Coefficient, value)
    if callable(value):
        check_takes(value, name, "f", ["t"])
        return cast(Coefficient, TimeFunction(as_pytree(value), name, False, allow_complex))
    if isinstance(value, list | tuple) and any(map(callable, jax.tree.leaves(value, callable))):
        entries = (array_coefficient(name, entry, allow_complex=allow_complex) for entry in value)
        return cast(Coefficient, TimeArray(tuple(entries), name))
    return as_array(name, value, allow_complex=allow_complex)


def varies(value: object) -> bool:
    """Whether a coefficient changes in time."""
    return isinstance(value, Schedule | TimeFunction | TimeArray)


def read(value: Coefficient, t: Array) -> Array:
    """A coefficient's value at time t, in the precision of t."""
    value = value(t) if callable(value) else value
    return jnp.asarray(value, jnp.result_type(t, 1j) if jnp.iscomplexobj(value) else t.dtype)


class Coefficients(Printed):
    """A module whose fields may be coefficients that change in time."""

    def _parts(self) -> tuple[list[Any], Any]:
        # Stop at callables: a schedule inside a user's module is that module's own business.
        return jax.tree.flatten(self, is_leaf=lambda node: node is not self and callable(node))

    @property
    def varies(self) -> bool:
        """@private Whether any coefficient changes in time."""
        return any(map(varies, self._parts()[0]))

    def at_time(self, t: ArrayLike) -> Self:
        """A copy in which every coefficient that changes in time has its value at time t."""
        parts, structure = self._parts()
        return structure.unflatten(
            [read(p, jnp.asarray(t) * 1.0) if varies(p) else p for p in parts]
        )
