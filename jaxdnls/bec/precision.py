"""`bec` takes and gives NumPy's doubles, so it works in double precision wherever it can."""

import functools
import os
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")


def wants_double() -> bool:
    """True, except on a TPU, or where the variable JAX_ENABLE_X64 has decided otherwise."""
    if "JAX_ENABLE_X64" in os.environ:
        return jax.enable_x64.value
    return jax.default_backend() != "tpu"


def in_double_precision(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, with JAX's precision switched for the time of the call."""

    @functools.wraps(function)
    def switched(*args: P.args, **keywords: P.kwargs) -> T:
        with jax.enable_x64(wants_double()), jax.numpy_dtype_promotion("standard"):
            return function(*args, **keywords)

    return switched
