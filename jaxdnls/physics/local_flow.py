"""The pointwise part of a step: everything but the derivatives in space.

The potential, each law, the coupling and the terms have a flow each. Before a step's end they act
in that order, and after it in the opposite one. So a step is symmetric in time, hence of second
order and fit for extrapolation, and the two halves of the last flow meet and can be taken as one.
The terms, which cost most, come last: they see the density at the step's end, once.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxdnls.physics.coefficients import varies
from jaxdnls.physics.elementary import cos_sin, expm, mixed
from jaxdnls.physics.equation import Damper, Equation
from jaxdnls.physics.laws import laws_in
from jaxdnls.physics.spatial_laws import Absorber
from jaxdnls.space.grid import Grid
from jaxdnls.space.transforms import density
from jaxdnls.tracing import depends_on


class Flowed(NamedTuple):
    """The outcome of a local flow."""

    psi: Array
    absorbed: Array | None = None
    """The norm that absorbers took from each component, if there are any."""
    terms_potential: Array | None = None
    """The terms' δE/δρ, if there are any."""


class _Midway(NamedTuple):
    """ψ is `flowed.psi` · gain · exp(i phase). Gathering these spares all rotations but one."""

    flowed: Flowed
    gain: Array | float = 1.0
    phase: Array | float = 0.0

    @property
    def rho(self) -> Array:
        return density(self.flowed.psi) * self.gain**2

    @property
    def psi(self) -> Array:
        cos, sin = cos_sin(jnp.asarray(self.phase))
        re, im = self.gain * self.flowed.psi.real, self.gain * self.flowed.psi.imag
        return jax.lax.complex(re * cos - im * sin, re * sin + im * cos)


Stage = Callable[[_Midway, Array, Array], _Midway]
"""A flow for a time τ, given the time at its middle and τ."""


class LocalFlow:
    """An equation's local flow on a grid. It lives inside a trace.

    Args:
        equation: the equation.
        grid: the grid.
        t: any time of the run.
        pack: puts an array into the order of the states' points. Only an equation that
            `is_uniform` allows another order than the grid's.
    """

    def __init__(
        self, equation: Equation, grid: Grid, t: Array, pack: Callable[[Array], Array] = lambda u: u
    ) -> None:
        self._equation, self._grid = equation, grid
        self._potential = lambda t: pack(equation.potential_at(grid, t))
        if not depends_on(functools.partial(equation.potential_at, grid), t):
            fixed = self._potential(t)
            self._potential = lambda t: fixed

        losses: list[Damper | None] = [*equation.losses] or [None]
        self.absorbs = any(map(_absorbs, losses))
        *outer, inner = sorted(losses, key=lambda loss: not _absorbs(loss))
        self._stages: list[Stage] = [self._trap]
        self._stages += [functools.partial(self._damp, loss, False) for loss in outer]
        self._stages.append(functools.partial(self._damp, inner, True))
        self._last_varies = varies(equation.beta) or any(law.varies for law in laws_in(inner))
        if equation.coupling_at(t) is not None:
            self._stages.append(self._couple)
            self._last_varies = depends_on(equation.coupling_at, t)
        if equation.terms:
            self._stages.append(self._add_terms)
            shape = equation.state_shape(grid)
            self._last_varies = depends_on(
                lambda t: equation.terms_energy(t, grid, jnp.ones(shape, t.dtype)), t
            )

    def __call__(
        self, psi: Array, t: Array, before: Array | None = None, after: Array | None = None
    ) -> Flowed:
        """Advance ψ from t − `before` to t + `after`. Each half reads the time at its middle."""
        moves = []
        if before is not None:
            moves += [(stage, t - before / 2, before) for stage in self._stages]
        if after is not None:
            # The run may end at t, and nothing is read beyond it.
            middle = t + (after if before is None else jnp.where(after == 0, -before, after)) / 2
            moves += [(stage, middle, after) for stage in reversed(self._stages)]
        if before is not None and after is not None and not self._last_varies:
            last = len(self._stages) - 1
            moves[last : last + 2] = [(self._stages[last], t, before + after)]
        state = _Midway(Flowed(psi))
        for stage, middle, tau in moves:
            state = stage(state, middle, tau)
        return state.flowed._replace(psi=state.psi)

    def _trap(self, state: _Midway, t: Array, tau: Array) -> _Midway:
        return state._replace(phase=state.phase - tau * self._potential(t))

    def _damp(
        self, loss: Damper | None, turns: bool, state: _Midway, t: Array, tau: Array
    ) -> _Midway:
        """A law's flow. One law also `turns` ψ by the contact interaction: the paper's F and G."""
        rho, flowed = state.rho, state.flowed
        gain, mean = (
            (1.0, 1.0) if loss is None else self._equation.follow(loss, self._grid, t, rho, tau)
        )
        if _absorbs(loss):
            taken = self._grid.integrate(rho * (1 - gain**2))
            so_far = 0 if flowed.absorbed is None else flowed.absorbed
            flowed = flowed._replace(absorbed=so_far + taken)
        phase = (
            state.phase + tau * self._equation.attraction(t, rho, mean) if turns else state.phase
        )
        return _Midway(flowed, state.gain * gain, phase)

    def _couple(self, state: _Midway, t: Array, tau: Array) -> _Midway:
        rotation = expm(-1j * tau * jnp.asarray(self._equation.coupling_at(t)))
        return _Midway(state.flowed._replace(psi=mixed(rotation, state.psi)), 1.0, 0 * tau)

    def _add_terms(self, state: _Midway, t: Array, tau: Array) -> _Midway:
        field = self._equation.terms_potential(t, self._grid, state.rho)
        flowed = state.flowed._replace(terms_potential=field)
        return _Midway(flowed, state.gain, state.phase - tau * field)


def local_flow(equation: Equation, grid: Grid, psi: Array, t: Array, **half: Array) -> Array:
    """ψ after the local flow of the time `before` t, or `after` it."""
    (tau,) = half.values()
    return LocalFlow(equation, grid, t + tau / (2 if "after" in half else -2))(psi, t, **half).psi


def _absorbs(loss: Damper | None) -> bool:
    return any(isinstance(law, Absorber) for law in laws_in(loss))
