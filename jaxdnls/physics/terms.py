"""Further energies of the density. Each gives its energy, and the rest follows by autodiff."""

import abc
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Scalar

from jaxdnls.physics.coefficients import (
    Coefficient,
    CoefficientLike,
    Coefficients,
    as_pytree,
    check_takes,
    coefficient,
    of_one_density,
)
from jaxdnls.space.grid import Grid


class Term(Coefficients):
    """An energy E[ρ], which adds (δE/δρ) ψ to the equation.

    A subclass is an Equinox module with the method `energy`. Its potential, its share of the
    chemical potential, the ground state and all gradients follow from that.

    Example:
        class ThreeBody(dn.terms.Term):
            strength: float

            def energy(self, t, grid, rho):
                return self.strength / 3 * grid.integrate(rho**3)

        equation = dn.NLS(1.0, terms=[ThreeBody(0.1)])
    """

    @abc.abstractmethod
    def energy(self, t: Scalar, grid: Grid, rho: Float[Array, "*state"]) -> Scalar:
        """E at time t, a real number. `rho` has the grid's shape, after any components."""

    def check(self, grid: Grid) -> None:
        """Raise a `ValueError` if the term cannot work on this grid. It is called before a run."""


class Local(Term):
    """E = ∫e(ρ), for any function or module `e` of one density. In a mixture, ρ is the total.

    Example:
        saturating = dn.NLS(0.0, terms=[dn.terms.Local(lambda rho: jnp.log1p(rho) - rho)])
    """

    e: Callable[[Array], ArrayLike]

    def __init__(self, e: Callable[[Array], ArrayLike]) -> None:
        check_takes(e, "Local's energy density", "e", ["rho"])
        self.e = as_pytree(e)

    def energy(self, t: Scalar, grid: Grid, rho: Float[Array, "*state"]) -> Scalar:
        """∫e(ρ)."""
        each = jnp.vectorize(lambda h: of_one_density("Local's e", self.e, h))
        return grid.integrate(each(total_density(grid, rho)))


class LHY(Term):
    """E = (2/5) γ ∫ρ^(5/2): Lee, Huang and Yang's repulsion. In a mixture, ρ is the total.

    Example:
        droplet = dn.NLS(3.0, terms=[dn.terms.LHY(2.5)])
    """

    gamma: Coefficient

    def __init__(self, gamma: CoefficientLike) -> None:
        self.gamma = coefficient("LHY's gamma", gamma)

    def energy(self, t: Scalar, grid: Grid, rho: Float[Array, "*state"]) -> Scalar:
        """(2/5) γ ∫ρ^(5/2)."""
        return 0.4 * self.at_time(t).gamma * grid.integrate(_five_halves(total_density(grid, rho)))


@jax.custom_jvp
def _five_halves(x: Array) -> Array:
    """By a square root, which is many times as fast as a power."""
    return x * x * jnp.sqrt(x)


_five_halves.defjvps(lambda dx, _, x: dx * (2.5 * x * jnp.sqrt(x)))


def total_density(grid: Grid, rho: Array) -> Array:
    """The sum over a mixture's components."""
    rho = jnp.asarray(rho)
    return rho.sum(0) if rho.ndim > len(grid.axes) else rho
