"""Brings a caller's equation, grid and state into the form that the compiled code takes."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from jaxdnls.checks import fixed_number, is_traced
from jaxdnls.physics.coefficients import Schedule, check_takes, coefficient
from jaxdnls.physics.equation import NLS, Harmonic
from jaxdnls.physics.laws import General
from jaxdnls.space.grid import Grid, coordinate_names
from jaxdnls.space.slabs import Slabs
from jaxdnls.tracing import fingerprint

# Anything like an array from a user, and an array of the run's precision by the time it is used.
Field = Any
Scalar = Any
Step = TypeVar("Step", bound=Callable[..., Array])


def check_problem(equation: NLS, grid: Grid) -> None:
    """Refuse anything but an equation and a grid, in that order."""
    if not isinstance(equation, NLS):
        raise TypeError(f"equation must be an NLS, not {type(equation).__name__}.")
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a Grid(*axes), not {type(grid).__name__}.")
    if not callable(equation.beta) and jnp.ndim(equation.beta) != 0:
        raise ValueError("This is a batch of equations. Pass it through jax.vmap.")


def as_state(name: str, psi: ArrayLike, grid: Grid) -> Array:
    """`psi` as a complex array on the grid, in its own precision."""
    if hasattr(psi, "psi"):
        raise TypeError(f"{name} must be an array. Pass the {type(psi).__name__}'s .psi.")
    psi = jnp.asarray(psi)
    if psi.shape != grid.shape:
        raise ValueError(
            f"{name} has shape {psi.shape}, but the grid has shape {grid.shape}. Build it from "
            "all of grid.coords; a Sine axis has cells - 1 points and an Even axis cells / 2."
        )
    return psi.astype(jnp.result_type(psi, 1j))


def devices_of(psi: Any, grid: Grid) -> tuple[jax.Device, ...]:
    """The devices that a state is divided among, if it is and if that can be seen."""
    if len(grid.axes) < 2 or not isinstance(psi, Array) or is_traced(psi):
        return ()
    if psi.is_fully_replicated or not isinstance(psi.sharding, jax.NamedSharding):
        return ()
    return tuple(psi.sharding.mesh.devices.flat)


def initial_state(psi0: Any, grid: Grid, devices: tuple[jax.Device, ...]) -> Array:
    """`psi0` as a state. For several devices it is padded, and none of them gets all of it."""

    def whole(psi: Any) -> Array:
        if callable(psi):
            check_takes(psi, "psi0", "psi0", coordinate_names(grid))
            psi = jnp.asarray(psi(*grid.coords))
            psi = jnp.broadcast_to(psi, grid.shape) if grid.holds(psi.shape) else psi
        return as_state("psi0", psi, grid)

    if not devices:
        return whole(psi0)
    slabs = Slabs(grid, devices)
    if callable(psi0):
        return jax.jit(lambda: slabs.pad(whole(psi0)))()
    if np.shape(psi0) == grid.shape:
        xp = jnp if isinstance(psi0, Array) else np
        rows = slabs.padded_shape[0] - grid.shape[0]
        psi0 = xp.pad(psi0, [(0, rows)] + [(0, 0)] * (len(grid.shape) - 1))
    elif np.shape(psi0) != slabs.padded_shape:
        return whole(psi0)  # which explains
    psi0 = jax.device_put(psi0, slabs.sharding)
    return psi0.astype(jnp.result_type(psi0, 1j))


def in_precision(equation: NLS, real: DTypeLike) -> NLS:
    """The equation with each number an array of one precision, so none is compiled in."""

    def converted(leaf: Any) -> Any:
        if not (eqx.is_inexact_array(leaf) or isinstance(leaf, float | complex)):
            return leaf
        return jnp.asarray(leaf, jnp.result_type(real, 1j) if jnp.iscomplexobj(leaf) else real)

    return jax.tree.map(converted, equation)


def function_key(equation: NLS, grid: Grid, real: DTypeLike, save: Any = None) -> Hashable:
    """What the user's functions compute just now, as a static argument for `jit`.

    `jit` knows a function by its identity, so without this key it would go on using the old value
    of a global that has changed.
    """
    parts = jax.tree.leaves(
        (equation, save), is_leaf=lambda node: callable(node) and not isinstance(node, Harmonic)
    )
    if not any(callable(part) and not isinstance(part, Schedule) for part in parts):
        return None

    def call_each(equation: NLS, save: Any, t: Array, psi: Array) -> Any:
        law = None if equation.damping is None else equation.damping.at_time(t)
        return (
            equation.beta_at(t),
            equation.potential_at(grid, t),
            law.rate(t) if isinstance(law, General) else law,
            None if save is None else save(t, psi),
        )

    t = jax.ShapeDtypeStruct((), real)
    psi = jax.ShapeDtypeStruct(grid.shape, jnp.result_type(real, 1j))
    return fingerprint(call_each, equation, save, t, psi)


def checked_and_jitted(scheme: Step) -> Step:
    """`scheme` as a step for users, who may pass any real numbers and any state."""
    jitted = eqx.filter_jit(lambda *args, key: scheme(*args))

    @functools.wraps(scheme)
    def step(equation: NLS, grid: Grid, psi: ArrayLike, dt: ArrayLike, t: ArrayLike = 0.0) -> Array:
        check_problem(equation, grid)
        psi = as_state("psi", psi, grid)
        if not is_traced(dt):
            fixed_number("The step dt", dt, positive=True)
        real = psi.real.dtype
        dt, t = coefficient("dt", dt).astype(real), coefficient("t", t).astype(real)
        equation = in_precision(equation, real)
        return jitted(equation, grid, psi, dt, t, key=function_key(equation, grid, real))

    return cast(Step, step)
