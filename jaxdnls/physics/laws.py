"""Damping laws g(ρ). Each owns its pointwise flow."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxdnls.checks import fixed_number
from jaxdnls.physics import flows
from jaxdnls.physics.coefficients import (
    Coefficient,
    CoefficientLike,
    Coefficients,
    as_pytree,
    check_takes,
    coefficient,
)
from jaxdnls.physics.elementary import power
from jaxdnls.physics.flows import Flow


class Law(Coefficients):
    """The term −i g(ρ) ψ of the equation, under which ρ' = −2 g(ρ) ρ."""

    @abc.abstractmethod
    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        """@private Follow each density in `rho` for a time τ, with the coefficients frozen."""


class Linear(Law):
    """g = δ: the paper's Case I."""

    delta: Coefficient

    def __init__(self, delta: CoefficientLike) -> None:
        self.delta = coefficient("delta", delta)

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        return flows.linear(2 * self.delta * tau, sigma)


class Power(Law):
    """g = δ |β|^q ρ^q for a fixed q > 0: the paper's Case II."""

    delta: Coefficient
    q: float = eqx.field(static=True)

    def __init__(self, delta: CoefficientLike, q: float) -> None:
        self.delta = coefficient("delta", delta)
        self.q = fixed_number("The power q", q, positive=True)

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        z = 2 * self.q * self.delta * tau * power(jnp.abs(beta) * rho, self.q)
        return flows.power_law(z, self.q, sigma)


class Cubic(Power):
    """g = δ |β| ρ: two-body loss."""

    def __init__(self, delta: CoefficientLike) -> None:
        super().__init__(delta, 1)


class Quintic(Power):
    """g = δ β² ρ²: three-body loss."""

    def __init__(self, delta: CoefficientLike) -> None:
        super().__init__(delta, 2)


class _TwoTerms(Law):
    delta1: Coefficient
    delta2: Coefficient

    def __init__(self, delta1: CoefficientLike, delta2: CoefficientLike) -> None:
        self.delta1 = coefficient("delta1", delta1)
        self.delta2 = coefficient("delta2", delta2)


class CubicQuintic(_TwoTerms):
    """`CubicQuintic(delta1, delta2)`, g = δ₁ |β| ρ + δ₂ β² ρ²: the paper's Case III."""

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        a = 2 * self.delta1 * tau * jnp.abs(beta) * rho
        return flows.cubic_quintic(a, 2 * self.delta2 * tau * (beta * rho) ** 2, sigma)


class FedQuintic(_TwoTerms):
    """`FedQuintic(delta1, delta2)`, g = −δ₁ + δ₂ β² ρ²: feeding, the paper's Remark 2.2."""

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        z = 4 * self.delta2 * tau * (beta * rho) ** 2
        return flows.fed_power_law(2 * self.delta1 * tau, z, 2, sigma)


class FedCubic(_TwoTerms):
    """`FedCubic(delta1, delta2)`, g = −δ₁ + δ₂ ρ: Ginzburg–Landau, the paper's Remark 2.3."""

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        return flows.fed_power_law(2 * self.delta1 * tau, 2 * self.delta2 * tau * rho, 1, sigma)


class Loss(Law):
    """g = (k₁ + k₂ρ + k₃ρ²) / 2, so that ρ' = −k₁ρ − k₂ρ² − k₃ρ³, whatever β is.

    The flow is exact with one non-zero k, and of second order with several.
    """

    k1: Coefficient
    k2: Coefficient
    k3: Coefficient

    def __init__(
        self, k1: CoefficientLike = 0.0, k2: CoefficientLike = 0.0, k3: CoefficientLike = 0.0
    ) -> None:
        self.k1 = coefficient("k1", k1)
        self.k2 = coefficient("k2", k2)
        self.k3 = coefficient("k3", k3)

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        return flows.three_losses(self.k1 * tau, self.k2 * tau * rho, self.k3 * tau * rho**2, sigma)


class General(Law):
    """Any g(ρ), a neural network too: the paper's Remark 2.1.

    `g` maps one density to one real number; the solver maps it over the grid. The flow is of
    fourth order, so it is accurate while g · dt is small.
    """

    g: Callable[[Array], Any]

    def __init__(self, g: Callable[[Array], Any]) -> None:
        check_takes(g, "General's law", "g", ["rho"])
        self.g = as_pytree(g)

    def flow(self, rho: Array, beta: Array, sigma: float, tau: Array) -> Flow:
        return flows.runge_kutta(lambda h: tau * jnp.vectorize(self.rate)(h), rho, sigma)

    def rate(self, rho: Array) -> Array:
        """@private g at one density."""
        try:
            rate = jnp.asarray(self.g(rho))
        except (IndexError, TypeError, ValueError) as problem:
            try:  # a network with one input wants a vector of length one
                rate = jnp.asarray(self.g(rho[None]))
            except (IndexError, TypeError, ValueError):
                raise problem from problem.__cause__
        if rate.size != 1 or jnp.iscomplexobj(rate):
            raise ValueError(
                "General's g must give one real number for one density, "
                f"not {rate.dtype} of shape {rate.shape}."
            )
        return rate.reshape(()).astype(rho.dtype)
