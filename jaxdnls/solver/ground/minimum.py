"""The way down to the nearest minimum.

It is the preconditioned conjugate-gradient method of Antoine, Levitt and Tang, J. Comput. Phys.
343, 92 (2017).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.solver.ground.surface import EnergySurface

_MOST_ITERATIONS = 5000
_PATIENCE = 200  # iterations without a gain, after which a state that is good enough stays
_LONGEST_TURN = 0.1  # radians an iteration, short enough not to leap out of a metastable valley


def tolerances(like: Array) -> tuple[float, float]:
    """The residual that is aimed at, and the one that is good enough.

    A state that can slide or turn almost freely creeps for ever, at a residual between the two.
    """
    eps = float(jnp.finfo(like.dtype).eps)
    return eps**0.8, min(10 * eps**0.5, 10 * eps**0.8 + 1e-7)


class _Path(NamedTuple):
    u: Array
    direction: Array
    gradient: Array
    slope: Array
    residual: Array
    iterations: Array
    record: Array
    """The residual when it last fell to half."""
    since_record: Array


def minimum_below(
    surface: EnergySurface, u: Array, tolerance: Array | float
) -> tuple[Array, Array]:
    """The minimum below u, and its residual: the length of the preconditioned Hu − μu."""

    def unfinished(path: _Path) -> Array:
        creeps = (path.since_record > _PATIENCE) & (path.residual < tolerances(u)[1])
        return (path.residual > tolerance) & (path.iterations < _MOST_ITERATIONS) & ~creeps

    zero, one, none = jnp.zeros_like(u), jnp.ones((), u.dtype), jnp.int32(0)
    first = _Path(u, zero, zero, one, one, none, one, none)
    last = jax.lax.while_loop(unfinished, lambda path: _iterate(surface, path), first)
    return last.u, last.residual


def _iterate(surface: EnergySurface, path: _Path) -> _Path:
    # A scarce component counts for more than its norm, or it would never settle.
    weights = jnp.maximum(surface.norms / jnp.sum(surface.norms), 1e-3)

    def dot(u: Array, v: Array) -> Array:
        return jnp.sum(weights * u * v)

    u = path.u
    (kinetic, rest), change = jax.linearize(surface.parts_of_h, u)
    mu = surface.dot(u, kinetic + rest)
    gradient = kinetic + rest - mu * u
    downhill = -surface.preconditioner(u, kinetic, rest)(gradient)

    # Polak and Ribière's direction, unless it points uphill.
    memory = jnp.maximum(dot(path.gradient - gradient, downhill) / path.slope, 0)
    direction = downhill + memory * path.direction
    direction = jnp.where(dot(direction, gradient) < 0, direction, downhill)
    direction -= surface.dot(u, direction) * u

    # Newton's step along the great circle. It compares no energies, whose differences would round
    # away at half the digits.
    tiny = jnp.finfo(u.dtype).tiny
    p = direction / jnp.sqrt(jnp.max(surface.dot(direction, direction)) + tiny)
    fall, curvature = -dot(p, gradient), dot(p, jnp.add(*change(p)) - mu * p)
    angle = fall / jnp.maximum(curvature, jnp.abs(fall) / _LONGEST_TURN + tiny)

    residual = jnp.sqrt(jnp.sum(downhill**2))
    is_record = residual < path.record / 2
    return _Path(
        surface.unit(u + angle * p),
        direction,
        gradient,
        tiny - dot(gradient, downhill),
        residual,
        path.iterations + 1,
        jnp.where(is_record, residual, path.record),
        jnp.where(is_record, 0, path.since_record + 1),
    )
