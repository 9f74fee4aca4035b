"""Keeps a caller's JAX settings out of the solver, which is written for JAX's defaults."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.sharding import (
    AbstractMesh,
    AxisType,
    Mesh,
    NamedSharding,
    PartitionSpec,
    get_abstract_mesh,
)
from jaxtyping import PyTree

_P = ParamSpec("_P")
_R = TypeVar("_R")
_AnyMesh = TypeVar("_AnyMesh", Mesh, AbstractMesh)


def insulated(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """`function`, made to work under strict promotion of types or ranks and on explicit meshes.

    Inside it, the compiler chooses how arrays are divided. On the way out, a result is divided like
    an argument of its shape, and any other is whole on each device.
    """

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            explicit = [leaf for leaf in jax.tree.leaves((args, kwargs)) if _is_explicit(leaf)]
            if not explicit and not get_abstract_mesh().explicit_axes:
                return function(*args, **kwargs)
            inner, named = jax.tree.map(_on_automatic_mesh, (args, kwargs))
            with jax.sharding.use_abstract_mesh(_automatic(get_abstract_mesh())):
                result = function(*inner, **named)
            return jax.tree.map(functools.partial(_divided_like, explicit), result)

    return wrapper


def call_outside(function: Callable[..., _R], *args: PyTree) -> _R:
    """Call a user's function from an insulated one. It may hold arrays of the explicit mesh."""
    try:
        return function(*args)
    except ValueError as error:
        if not get_abstract_mesh().auto_axes or "Explicit" not in str(error):
            raise
    return jax.sharding.explicit_axes(function, in_sharding=PartitionSpec())(*args)


def mesh_of(devices: Sequence[jax.Device]) -> Mesh:
    """A mesh of these devices. It has the axes of the one that is set, as JAX demands."""
    context = get_abstract_mesh()
    if context.empty:
        return Mesh(np.array(devices), "devices")
    if context.size != len(devices):
        raise ValueError(
            f"The mesh that is set has {context.size} devices, but {len(devices)} are named. "
            "Name all of its devices, or call from outside jax.set_mesh."
        )
    with contextlib.suppress(ValueError):  # inside jit, the order of its devices is hidden
        if set(jax.sharding.get_mesh().devices.flat) == set(devices):
            return _automatic(jax.sharding.get_mesh())
    return Mesh(np.array(devices).reshape(context.axis_sizes), context.axis_names)


def _is_explicit(leaf: object) -> bool:
    return isinstance(leaf, jax.Array) and bool(jax.typeof(leaf).sharding.mesh.explicit_axes)


def _sharding(array: jax.Array) -> Any:
    return jax.typeof(array).sharding if isinstance(array, jax.core.Tracer) else array.sharding


def _automatic(mesh: _AnyMesh) -> _AnyMesh:
    kinds = tuple(AxisType.Auto if kind == AxisType.Explicit else kind for kind in mesh.axis_types)
    return mesh if mesh.empty else mesh.update(axis_types=kinds)


def _on_automatic_mesh(leaf: jax.Array) -> jax.Array:
    if not _is_explicit(leaf):
        return leaf
    mesh = _automatic(_sharding(leaf).mesh)
    if not isinstance(leaf, jax.core.Tracer):
        return jax.device_put(leaf, NamedSharding(mesh, _sharding(leaf).spec))
    with jax.sharding.use_abstract_mesh(mesh):
        return jax.sharding.reshard(leaf, PartitionSpec())


def _divided_like(arguments: list[jax.Array], leaf: object) -> object:
    if not isinstance(leaf, jax.Array):
        return leaf
    for argument in arguments:
        if argument.shape == leaf.shape and any(_sharding(argument).spec):
            return jax.sharding.reshard(leaf, _sharding(argument))
    return leaf if get_abstract_mesh().empty else jax.sharding.reshard(leaf, PartitionSpec())
