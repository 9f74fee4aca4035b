"""Solutions h(t) of ρ' = −2 g(ρ) ρ, the paper's pointwise flow, in dimensionless form.

Each function takes the step's loss exponents and returns a `Flow`. All are smooth where an
exponent is 0, whether because δ is or because ρ is, and hold for small negative ones too.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdnls.physics.elementary import atanhrel, exprel, inverse_root, logrel, logrel2

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Flow(NamedTuple):
    """What damping does to a point over a time τ. In the paper's terms, e^−F and G / (β ρ^σ τ)."""

    gain: Array
    """√(h(τ) / ρ), the factor on ψ."""
    mean: Array
    """The mean of (h / ρ)^σ over the time, the factor on the nonlinear phase."""


def linear(x: Array, sigma: float) -> Flow:
    """ρ' = −k ρ, with x = k τ."""
    return Flow(jnp.exp(-x / 2), exprel(-sigma * x))


def power_law(z: Array, q: float, sigma: float) -> Flow:
    """ρ' = −k ρ^(q+1), with z = q k ρ^q τ: h = ρ (1 + z)^(−1/q)."""
    if 2 * sigma == q:
        # One division serves 1 / s and the mean 2 / (1 + s), and divisions are what takes time.
        s = jnp.sqrt(1 + z)
        inverse = 1 / (s + (1 + z))
        root, mean = inverse + s * inverse, 2 * s * inverse
    else:
        root, mean = inverse_root(1 + z), logrel(z)
        if sigma != q:
            mean *= exprel((1 - sigma / q) * z * mean)
    gain = root if q == 1 else jnp.sqrt(root) if q == 2 else jnp.exp(-z * logrel(z) / (2 * q))
    return Flow(gain, mean)


def three_losses(x: Array, a: Array, b: Array, sigma: float) -> Flow:
    """ρ' = −k₁ρ − k₂ρ² − k₃ρ³, with x = k₁τ, a = k₂ρτ and b = k₃ρ²τ.

    One-body loss is an integrating factor. Half the two-body loss acts before the three-body loss
    and half after, and the mean is the product of each loss's own. So the flow is exact for any
    one loss, and otherwise of second order and symmetric in time, as extrapolation needs.
    """
    half = a * exprel(-x) / 2
    z = 2 * b * exprel(-2 * x) / (1 + half) ** 2
    two_body = power_law(half * (1 + inverse_root(1 + z)), 1, sigma)
    one_body, three_body = linear(x, sigma), power_law(z, 2, sigma)
    return Flow(
        one_body.gain * two_body.gain * three_body.gain,
        one_body.mean * two_body.mean * three_body.mean,
    )


def cubic_quintic(a: Array, b: Array, sigma: float) -> Flow:
    """ρ' = −k₂ρ² − k₃ρ³, with a = k₂ρτ and b = k₃ρ²τ.

    With h = ρ / (1 + (a + b) m), the paper's implicit equation becomes m + b m² logrel2(a m) = 1.
    Replacing logrel2(x) by 1 / (2 + x) gives a quadratic whose root is within 13% of m for any
    a, b ≥ 0, and four Newton steps from there reach double precision.
    """
    root = jnp.abs(2 - a) + jnp.sqrt((2 + a) ** 2 + 8 * b)
    mild = a <= 2
    m = jnp.where(mild, 4 / root, root / jnp.where(mild, 1, 2 * (a + b)))
    for _ in range(4):
        m -= (m + b * m * m * logrel2(a * m) - 1) / (1 + b * m / (1 + a * m))
    y = (a + b) * m
    if sigma == 1:
        mean = logrel(a * m)
    else:
        mean = _average(lambda s: (1 + y * s) ** (1 - sigma) / (1 + a * m * s), y)
    return Flow(inverse_root(1 + y), m * mean)


def fed_power_law(x: Array, z: Array, q: int, sigma: float) -> Flow:
    """ρ' = f ρ − k ρ^(q+1), with x = f τ and z = q k ρ^q τ."""
    limits = jnp.finfo(z.dtype)

    def ratio(s: Array | float) -> Array:
        """h / ρ after the part s of the time, in a form that feeding cannot overflow."""
        inverse = jnp.exp(-q * x * s) + z * s * exprel(-q * x * s)
        return jnp.maximum(inverse, limits.tiny) ** (-1 / q)

    # The formulas for the mean would overflow after this part of the time, long after h has
    # settled at its steady value.
    longest = 0.4 * np.log(limits.max) / q
    part = longest / jnp.maximum(x, longest)
    early_x, early_z = x * part, z * part
    if sigma == q:
        stretch = exprel(q * early_x)
        mean = stretch * logrel(early_z * stretch)
    elif (q, sigma) == (2, 1):
        stretch = exprel(early_x)
        lost = early_z * stretch
        w = 1 + jnp.sqrt(1 + lost + lost * early_x * stretch / 2)
        mean = 2 * stretch / w
        mean *= atanhrel(lost / w * early_x * stretch / (2 * w), (2 + lost / w) / w)
    else:
        # h grows until loss sets in, and then settles: one panel for each.
        safe_z = jnp.maximum(z, (1 + jnp.abs(x)) * limits.tiny * 16)
        knee = jax.lax.stop_gradient(jnp.minimum(logrel(q * jnp.abs(x) / safe_z) / safe_z, part))
        rest = part - knee
        mean = knee * _average(lambda s: ratio(s * knee) ** sigma, z * knee)
        mean += rest * _average(lambda s: ratio(knee + s * rest) ** sigma, (z + jnp.abs(x)) * rest)
        mean /= part
    final = ratio(1.0)
    settled = jnp.where((part < 1) & (z != 0), final, 1) ** sigma
    return Flow(jnp.sqrt(final), part * mean + (1 - part) * settled)


def runge_kutta(exponent: Callable[[Array], Array], rho: Array, sigma: float) -> Flow:
    """Any law, with `exponent(ρ)` = g(ρ) τ, by the classical fourth-order Runge–Kutta method.

    The unknown is F = −½ log(h / ρ). Its stages have positive weights, so F ≥ 0 wherever g ≥ 0.
    They are a loop: written out, XLA would repeat them many times over in a gradient.
    """

    def stage(
        sums: tuple[Array, Array, Array], rule: Array
    ) -> tuple[tuple[Array, Array, Array], None]:
        (slope, total, mean), (advance, weight) = sums, rule
        # A law such as √ρ has no gradient at ρ = 0 itself.
        ratio = jnp.exp(-2 * advance * slope)
        mean += weight * (ratio if sigma == 1 else jnp.exp(-2 * sigma * advance * slope))
        slope = exponent(jnp.maximum(rho * ratio, jnp.finfo(rho.dtype).tiny))
        return (slope, total + weight * slope, mean), None

    rules = jnp.array([[0.5, 1 / 3], [0.5, 1 / 3], [1, 1 / 6]], rho.dtype)
    slope = exponent(jnp.maximum(rho, jnp.finfo(rho.dtype).tiny))
    _, total, mean = jax.lax.scan(stage, (slope, slope / 6, jnp.full_like(rho, 1 / 6)), rules)[0]
    return Flow(jnp.exp(-total), mean)


def _average(f: Callable[[Array], Array], z: Array) -> Array:
    """∫₀¹ f(s) ds for an f that varies like a power of 1 + z s, by Gauss in log(1 + z s)."""
    span, scale = jnp.log1p(z), logrel(z)

    @jax.checkpoint
    def add(total: Array, rule: tuple[Array, Array]) -> tuple[Array, None]:
        node, weight = rule
        s = node * scale * exprel(node * span)
        return total + weight * scale * (1 + z * s) * f(s), None

    rule = jnp.asarray((1 + _NODES) / 2, z.dtype), jnp.asarray(_WEIGHTS / 2, z.dtype)
    return jax.lax.scan(add, jnp.zeros_like(z), rule)[0]
