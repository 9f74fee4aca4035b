"""Modules that print their values."""

import equinox as eqx
import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

_MOST_SHOWN = 12


class Printed(eqx.Module):
    """A module whose `repr` has the numbers of its small arrays, where Equinox shows their type."""

    def __repr__(self) -> str:
        return eqx.tree_pformat(jax.tree.map(_shown, self))


def listed(values: ArrayLike, digits: int = 6) -> str:
    """A number, or one for each component in brackets."""
    text = ", ".join(f"{value:.{digits}g}" for value in np.ravel(values))
    return f"({text})" if np.ndim(values) else text


def _shown(leaf: Array) -> object:
    if not eqx.is_inexact_array(leaf) or isinstance(leaf, jax.core.Tracer):
        return leaf
    if leaf.size > _MOST_SHOWN:
        return leaf
    kind = complex if leaf.dtype.kind == "c" else float
    return jax.tree.map(lambda number: kind(f"{number:.6g}"), leaf.tolist())
