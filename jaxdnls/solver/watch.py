"""What a run carries along to judge itself by."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.physics.equation import Equation
from jaxdnls.solver.balance import Balance, Reading, Tally, take_reading
from jaxdnls.solver.health import Health
from jaxdnls.solver.observables import Measurement
from jaxdnls.solver.sharpness import core_and_pull
from jaxdnls.space.grid import Grid
from jaxdnls.space.transforms import density
from jaxdnls.tracing import without_gradient


class Watch(NamedTuple):
    """The signs of a run so far. No gradient flows through them."""

    health: Health
    finite: Array
    balance: Balance
    unchecked: Tally
    """That of the steps since the last check."""

    @classmethod
    def first(cls, equation: Equation, grid: Grid, psi0: Array, t0: Array) -> Self:
        """The watch before any step or check."""
        equation, psi0, t0 = without_gradient((equation, psi0, t0))
        field = equation.terms_potential(t0, grid, density(psi0)) if equation.terms else None
        core, zero = core_and_pull(equation, grid, t0, psi0, field)[0], jnp.zeros_like(t0)
        balance = Balance(Reading(t0, zero, zero, zero, zero), zero, zero)
        health = Health(jnp.fmax(core, 0), zero, zero, zero)
        return cls(health, jnp.asarray(True), balance, Tally.empty(equation, t0))

    def after_steps(self, tally: Tally) -> "Watch":
        """The watch after more steps."""
        return self._replace(unchecked=self.unchecked.then(without_gradient(tally)))

    def after_check(
        self,
        equation: Equation,
        grid: Grid,
        psi: Array,
        t: Array,
        dt: Array,
        seen: Measurement,
        is_driven: bool,
    ) -> "Watch":
        """The watch once the state at time t, reached by steps of dt, has been measured."""
        equation, psi, t, dt, seen = without_gradient((equation, psi, t, dt, seen))
        now = take_reading(equation, grid, psi, t, dt, seen)
        balance, gain = self.balance.after(
            equation, grid, now, self.unchecked, dt if is_driven else None
        )
        health = Health(self.unchecked.core, seen.top_modes, seen.walls, gain)
        return Watch(
            jax.tree.map(jnp.fmax, self.health, health),
            self.finite & jnp.isfinite(now.norm) & jnp.isfinite(seen.observables.energy),
            balance,
            Tally.empty(equation, t),
        )
