"""Real functions of position and time: the potential, and a rate of loss."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxdnls.physics.coefficients import (
    Coefficient,
    CoefficientLike,
    Coefficients,
    as_array,
    as_pytree,
    check_takes,
    coefficient,
)
from jaxdnls.space.grid import Grid, coordinate_names

FieldLike = ArrayLike | Callable[..., ArrayLike]
"""A number, an array that broadcasts to the grid, or a function `f(t, *coords)`."""
Field = Float[Array, "*grid"] | Callable[..., ArrayLike] | None
"""The same as an equation holds it, with None for 0."""


class Harmonic(Coefficients):
    """The trap V = ½ Σ γᵢ² xᵢ², with one γ for each axis of the grid.

    Example:
        opening = dn.Harmonic(1, dn.Schedule([0, 10], [0.2, 0]))
    """

    gammas: tuple[Coefficient, ...]

    def __init__(self, *gammas: CoefficientLike) -> None:
        if any(isinstance(gamma, list | tuple) for gamma in gammas):
            raise TypeError("Give Harmonic its gammas one by one, as in Harmonic(1, 2).")
        self.gammas = tuple(coefficient("Each gamma of Harmonic", gamma) for gamma in gammas)

    def __call__(self, t: ArrayLike, *coords: Array) -> Array:
        """V at time t."""
        if len(coords) != len(self.gammas):
            raise ValueError(
                f"Harmonic has {len(self.gammas)} gamma(s) for a grid of {len(coords)} "
                "axis or axes. Give one for each axis, with 0 for a free one."
            )
        gammas = self.at_time(jnp.asarray(t, coords[0].dtype)).gammas
        return jnp.asarray(
            sum((gamma * x) ** 2 / 2 for gamma, x in zip(gammas, coords, strict=True))
        )


def as_field(name: str, value: FieldLike | None) -> Field:
    """A user's field, checked and made a pytree."""
    if callable(value):
        return as_pytree(value)
    return None if value is None else as_array(name, value)


def read_field(name: str, symbol: str, field: Field, grid: Grid, t: Array) -> Array:
    """A field at time t, in the precision of t, as an array that broadcasts to the grid."""
    values = 0.0 if field is None else field
    if callable(values):
        check_takes(values, name, symbol, ["t", *coordinate_names(grid)])
        values = as_array(name, values(t, *coordinates(grid, t)) * 1.0)
    shape = jnp.shape(values) or (1,) * len(grid.shape)
    if not grid.holds(shape):
        raise ValueError(
            f"{name} has shape {shape}, but the grid has shape {grid.shape}. "
            "Build it from grid.coords."
        )
    return jnp.asarray(values, t.dtype).reshape(shape)


def coordinates(grid: Grid, t: Array) -> list[Array]:
    """The grid's coordinates, in the precision of t."""
    return [x.astype(t.dtype) for x in grid.coords]
