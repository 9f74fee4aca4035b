"""The balance of energy. A step that resonates heats the gas, and may leave no other sign.

With F = E − N min V, a run is sound if F rises by no more than its causes allow. A drive does work
on it. An atom that is lost may have been bound, by at most the largest attraction. One that is fed
in brings its share of F. Loss that depends on position carves slopes into ψ. The first is measured
on the way and the others are bounded, generously, so that a sound run is never marked.
"""

import functools
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxdnls.physics.coefficients import read
from jaxdnls.physics.equation import Equation
from jaxdnls.physics.laws import laws_in
from jaxdnls.physics.spatial_laws import Absorber
from jaxdnls.solver.observables import Measurement, Space, measure
from jaxdnls.space.grid import Grid, longest_side
from jaxdnls.space.transforms import density


class Tally(NamedTuple):
    """What some steps met on their way."""

    absorbed: Array
    """The norm that absorbers took, from each component."""
    core: Array
    pull: Array
    """The largest values of `core_and_pull`."""
    work: Array
    """The change of F by coefficients that change in time."""
    effort: Array
    """The same with no part cancelling another, which bounds the error of `work`."""

    @classmethod
    def empty(cls, equation: Equation, t: Array) -> Self:
        """That of no steps."""
        zero = jnp.zeros((), t.dtype)
        return cls(jnp.zeros(equation.components, t.dtype), zero, zero, zero, zero)

    def then(self, later: "Tally") -> "Tally":
        """That of these steps and some later ones."""
        return Tally(
            self.absorbed + later.absorbed,
            jnp.fmax(self.core, later.core),
            jnp.fmax(self.pull, later.pull),
            self.work + later.work,
            self.effort + later.effort,
        )


class Reading(NamedTuple):
    """A state's side of the balance."""

    t: Array
    norm: Array
    level: Array
    """F."""
    scale: Array
    """The energy of one atom that its motion can draw on, which no constant in V changes."""
    feeding: Array
    """The fastest rate at which any law feeds."""


class Balance(NamedTuple):
    """The account so far."""

    last: Reading
    excess: Array
    """The rise of F for each atom that nothing explains, since it last was 0."""
    scale: Array
    """The largest `Reading.scale`."""

    def after(
        self, equation: Equation, grid: Grid, now: Reading, tally: Tally, dt: Array | None
    ) -> tuple["Balance", Array]:
        """The account after more steps, and its excess over its scale.

        `dt` is the step if the equation is driven. Such a run may gain up to 1 / dt unmarked by a
        drive that is too fast for `work` to follow.
        """
        before, d = self.last, equation.dispersion
        norm = jnp.maximum(jnp.maximum(before.norm, now.norm), jnp.finfo(now.norm.dtype).tiny)
        per_atom = 1 / norm
        change = (now.norm - before.norm) * per_atom
        feeding = jnp.maximum(jnp.maximum(before.feeding, now.feeding), 0)
        fed = jnp.maximum(change, 0) + feeding * (now.t - before.t)
        turnover = 2 * fed - change

        is_carved = any(law.depends_on_place for law in equation.laws if type(law) is not Absorber)
        carved = jnp.where(
            is_carved | jnp.any(d.imag != 0), turnover, jnp.sum(tally.absorbed) * per_atom
        )
        highest = jnp.max(jnp.abs(d)) * sum(float(axis.eigenvalues.max()) for axis in grid.axes)
        allowed = (
            tally.effort / 2 * per_atom
            + 2 * turnover * (tally.pull + jnp.maximum(before.scale, now.scale))
            + 4 * fed * jnp.maximum(jnp.abs(before.level), jnp.abs(now.level)) * per_atom
            + carved * highest
        )
        rise = _sign(equation) * (now.level - before.level - tally.work) * per_atom
        # Where no time has passed there is nothing to explain: the run starts or resumes here.
        has_moved = (now.t > before.t) & (before.norm > 0)
        excess = jnp.where(has_moved, jnp.maximum(self.excess + rise - allowed, 0), self.excess)
        scale = jnp.fmax(self.scale, now.scale)
        judged_by = scale if dt is None else scale + 1 / dt
        return Balance(now, excess, scale), jnp.where(excess > 0, excess / judged_by, 0)


def take_reading(
    equation: Equation, grid: Grid, psi: Array, t: Array, dt: Array, seen: Measurement
) -> Reading:
    """The reading of a state that has been measured."""
    rho, norm, limits = density(psi), jnp.sum(seen.observables.norm), jnp.finfo(t.dtype)
    energy, atoms = seen.observables.energy, jnp.maximum(norm, limits.tiny)
    own, level = seen.own_energy, energy
    if equation.potential is not None:
        potential = equation.potential_at(grid, t)
        own += jnp.sum(grid.integrate(rho * jnp.abs(potential - seen.trap_energy / atoms)))
        level -= norm * _floor(equation, potential, rho)
    scale = (own + 1e3 * limits.eps * (jnp.abs(energy) + jnp.abs(level))) / atoms
    scale += jnp.max(jnp.abs(equation.dispersion)) / longest_side(grid) ** 2
    if (coupling := equation.coupling_at(t)) is not None:
        scale += jnp.sum(jnp.abs(coupling))

    rates: list[Any] = [jnp.zeros_like(t)]
    for loss in equation.losses:
        known = [law.at_time(t).feeding() for law in laws_in(loss)]
        if any(rate is None for rate in known):
            known = [(jnp.max(equation.follow(loss, grid, t, rho, dt).gain) ** 2 - 1) / dt]
        rates += known
    return Reading(t, norm, level, scale, functools.reduce(jnp.fmax, rates))


def driven_energy(equation: Equation, space: Space, psi: Array, t: Array) -> Array:
    """The part of F that may change while ψ stands still."""
    grid, potential, rho = space.grid, equation.potential_at(space.grid, t), density(psi)
    energy = jnp.sum(grid.integrate(rho * (potential - _floor(equation, potential, rho))))
    if callable(equation.rotation):
        turning = measure(equation, space, psi, t).angular_momentum
        energy -= read(equation.rotation, t) * jnp.asarray(turning)
    return energy + equation.interaction_energy(t, grid, psi)


def _sign(equation: Equation) -> Array:
    """With a negative dispersion everything is upside down."""
    return jnp.where(jnp.all(equation.dispersion.real < 0), -1, 1)


def _floor(equation: Equation, potential: Array, rho: Array) -> Array:
    """min V. Tied to ρ, V is divided among devices as ρ is, and is never whole on any."""
    return _sign(equation) * jnp.min(jnp.where(rho < 0, jnp.inf, _sign(equation) * potential))
