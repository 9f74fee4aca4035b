"""Higher orders from Strang's steps, by Richardson's extrapolation.

Strang's error is even in dt. So k runs over the same time, with different numbers of steps, combine
into an answer of order 2k. No step is negative, which damping could not bear.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.physics.coefficients import read
from jaxdnls.solver.balance import Tally
from jaxdnls.solver.stepper import Stepper
from jaxdnls.space.transforms import constant, density
from jaxdnls.tracing import any_in_batch

COUNTS = (2, 3, 5, 7)
"""The steps of each run over a window. With no common factor, they do not resonate alike."""


def weights(counts: Sequence[int]) -> list[float]:
    """The weight in the answer of each run, given their numbers of steps."""
    return [math.prod(n * n / (n * n - m * m) for m in counts if m != n) for n in counts]


def _row(first: int, last: int) -> np.ndarray:
    return np.pad(weights(COUNTS[first:last]), (first, len(COUNTS) - last))


_ANSWERS = np.array([_row(0, max(k, 1)) for k in range(len(COUNTS) + 1)])
_ERRORS = np.array([_row(0, k) - _row(1, k) for k in range(2, len(COUNTS) + 1)])


class Crossing(NamedTuple):
    """The outcome of a window: a short time that several runs cross from the same state."""

    psi: Array
    tally: Tally
    errors: Array
    """For 2, 3, … runs, how far ψ moves if the coarsest is left out, relative to ψ."""


def cross(stepper: Stepper, psi: Array, t: Array, end: Array, runs: Array) -> Crossing:
    """Go from t to `end`, by the first so many runs of `COUNTS`."""
    grid, counts = stepper.space.grid, jnp.array(COUNTS, jnp.int32)

    def run(finest: Tally, k: Array) -> tuple[Tally, tuple[Array, Array, Array]]:
        steps = jnp.where(any_in_batch(k < runs), counts[k], 0)
        state, tally = stepper.advance(psi, t, end, (end - t) / counts[k], steps, (max(COUNTS),))
        finest = jax.tree.map(lambda new, old: jnp.where(k < runs, new, old), tally, finest)
        return finest, (state, grid.integrate(density(state)), tally.absorbed)

    empty = Tally.empty(stepper.equation, t)
    tally, results = jax.lax.scan(run, empty, jnp.arange(len(COUNTS)))
    answer, norm, absorbed = (_sum(constant(_ANSWERS, t)[runs], each) for each in results)

    # The sum of states does not keep the balance of the norm, as each run does. That of norms does.
    least, actual = jnp.finfo(t.dtype).tiny ** 0.5, grid.integrate(density(answer))
    factor = jnp.sqrt(jnp.clip((norm + least) / (actual + least), 0.5, 2))
    answer *= factor.reshape(factor.shape + (1,) * len(grid.axes))

    sizes = [_size(stepper, _sum(constant(row[row != 0], t), results[0])) for row in _ERRORS]
    errors = jnp.stack(sizes) / jnp.sqrt(jnp.sum(actual) + least)
    return Crossing(answer, tally._replace(absorbed=absorbed), errors)


def roughness(stepper: Stepper, psi: Array, t: Array, end: Array) -> Array:
    """The error that a jump or a kink in a function of time may cause between t and `end`.

    The runs read the same values on either side of a jump near the window's ends or middle, so they
    can agree and be wrong, by a twelfth of the window. A sixth difference in time shows any jump.
    """
    eps, tau, equation = jnp.finfo(t.dtype).eps, (end - t) / 12, stepper.equation
    inset = jnp.minimum(8 * eps * (abs(t) + abs(end)), tau)
    times, packed = jnp.linspace(t + inset, end - inset, 7), stepper.pack(psi)
    signs = jnp.array([(-1) ** k * math.comb(6, k) for k in range(7)], t.dtype)

    def add(total: Array, sample: tuple[Array, Array]) -> tuple[Array, None]:
        time, sign = sample
        change = stepper.flow(packed, time - tau / 2, None, tau).psi - packed
        if callable(equation.rotation):
            change += tau * read(equation.rotation, time) * packed
        return total + sign * change, None

    total = stepper.unpack(jax.lax.scan(add, jnp.zeros_like(packed), (times, signs))[0])
    size = _size(stepper, total) / (_size(stepper, psi) + jnp.finfo(t.dtype).tiny)
    return jnp.maximum(size - 64 * eps, 0)


def _sum(weights: Array, terms: Array) -> Array:
    """The weighted sum of the first terms, as products that fuse."""
    return jnp.asarray(sum(weights[k] * terms[k] for k in range(len(weights))))


def _size(stepper: Stepper, psi: Array) -> Array:
    return jnp.sqrt(jnp.sum(stepper.space.grid.integrate(density(psi))))
