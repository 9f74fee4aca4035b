"""The damped nonlinear Schrödinger equation and its potentials."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.checks import fixed_number
from jaxdnls.physics.coefficients import (
    Coefficient,
    CoefficientLike,
    Coefficients,
    as_array,
    as_pytree,
    check_takes,
    coefficient,
)
from jaxdnls.physics.elementary import cos_sin, power
from jaxdnls.physics.laws import Law
from jaxdnls.printing import Printed
from jaxdnls.space.grid import Grid, coordinate_names
from jaxdnls.space.transforms import density


class Harmonic(Coefficients):
    """The trap V = ½ Σ γᵢ² xᵢ², with one γ for each axis of the grid."""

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


class NLS(Printed):
    """The equation  i ψ_t = −D Δψ + V ψ − β |ψ|^(2σ) ψ − i g(|ψ|²) ψ.

    Args:
        beta: β, which focuses when positive. A number, a `Schedule` or a function of t.
        sigma: σ > 0, a fixed number.
        potential: V, as `Harmonic`, a real array on the grid, or a function `V(t, *coords)`.
        damping: g, a law from `jaxdnls.damping`.
        dispersion: D, a real or complex number. Ginzburg–Landau has `1 - 1j * eps`.
    """

    beta: Coefficient
    sigma: float = eqx.field(static=True)
    potential: Any
    damping: Law | None
    dispersion: Array

    def __init__(
        self,
        beta: CoefficientLike,
        sigma: float = 1,
        potential: ArrayLike | Callable[..., ArrayLike] | None = None,
        damping: Law | None = None,
        dispersion: ArrayLike = 0.5,
    ) -> None:
        if damping is not None and not isinstance(damping, Law):
            raise TypeError(
                "damping must be a law from jaxdnls.damping, such as Linear(delta) or General(g), "
                f"not {damping!r}."
            )
        if callable(sigma) or isinstance(sigma, Law) or np.ndim(sigma):
            raise TypeError("NLS's second argument is sigma. Write potential= or damping=.")
        if callable(dispersion):
            raise TypeError("dispersion must be a number; it cannot change in time.")
        self.beta = coefficient("beta", beta)
        self.sigma = fixed_number("sigma", sigma, positive=True)
        if callable(potential):
            self.potential = as_pytree(potential)
        else:
            self.potential = None if potential is None else as_array("The potential", potential)
        self.damping = damping
        self.dispersion = coefficient("dispersion", dispersion, allow_complex=True)

    @property
    def potential_varies(self) -> bool:
        """@private Whether V may change in time, as any function of t may."""
        if isinstance(self.potential, Harmonic):
            return self.potential.varies
        return callable(self.potential)

    @property
    def nonlinearity_varies(self) -> bool:
        """@private Whether β or the damping changes in time."""
        return callable(self.beta) or (self.damping is not None and self.damping.varies)

    def beta_at(self, t: Array) -> Array:
        """@private β at time t, in the precision of t."""
        return (self.beta(t) if callable(self.beta) else self.beta).astype(t.dtype)

    def potential_at(self, grid: Grid, t: Array) -> Array:
        """@private V at time t, in the precision of t, as an array that broadcasts to the grid."""
        values = 0.0 if self.potential is None else self.potential
        if callable(values):
            coords = [x.astype(t.dtype) for x in grid.coords]
            check_takes(values, "The potential", "V", ["t", *coordinate_names(grid)])
            values = as_array("The potential", values(t, *coords) * 1.0)
        shape = jnp.shape(values) or (1,) * len(grid.shape)
        if not grid.holds(shape):
            raise ValueError(
                f"The potential has shape {shape}, but the grid has shape {grid.shape}. "
                "Build it from grid.coords."
            )
        return jnp.asarray(values, t.dtype).reshape(shape)

    def nonlinear_flow(self, rho: Array, t: Array, tau: Array) -> tuple[Array, Array]:
        """@private The paper's e^−F and G from t to t + τ, with the coefficients of the middle."""
        middle = t + tau / 2
        beta = self.beta_at(middle)
        phase = beta * tau * power(rho, self.sigma)
        if self.damping is None:
            return jnp.ones_like(tau), phase
        flow = self.damping.at_time(middle).flow(rho, beta, self.sigma, tau)
        return flow.gain, phase * flow.mean

    def local_flow(self, grid: Grid, psi: Array, t: Array, tau: Array) -> Array:
        """@private Advance ψ from t to t + τ by the equation without its Laplacian."""
        gain, phase = self.nonlinear_flow(density(psi), t, tau)
        return turn(psi, gain, phase - tau * self.potential_at(grid, t + tau / 2))


def turn(psi: Array, gain: Array, phase: Array) -> Array:
    """gain · exp(i phase) · ψ."""
    cos, sin = cos_sin(phase)
    re, im = gain * psi.real, gain * psi.imag
    return jax.lax.complex(re * cos - im * sin, re * sin + im * cos)
