"""Many Strang steps in a row, on the tuned path."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.ad_checkpoint import checkpoint_name

from jaxdnls.physics.coefficients import read
from jaxdnls.physics.equation import Equation
from jaxdnls.physics.free_flow import rotating_propagator
from jaxdnls.physics.local_flow import Flowed, LocalFlow
from jaxdnls.solver.balance import Tally, driven_energy
from jaxdnls.solver.checkpoints import loop
from jaxdnls.solver.observables import Space
from jaxdnls.solver.sharpness import core_and_pull
from jaxdnls.space.transforms import Operator
from jaxdnls.tracing import depends_on, without_gradient

_WORK_STRIDE = 8  # steps between two samples of the work that a drive does

# A gradient keeps one state a step, and recomputes the flow from it. The propagator is linear, so
# it needs nothing.
_from_propagated = functools.partial(
    jax.checkpoint, policy=jax.checkpoint_policies.save_only_these_names("propagated")
)


class Stepper:
    """Advances states of one equation on one grid. It lives inside a trace.

    Between steps a state stays in the propagator's packed layout, unless the equation needs to know
    where each point is. No coefficient is read after the time `latest`.
    """

    def __init__(
        self, equation: Equation, space: Space, psi0: Array, t0: Array, latest: Array
    ) -> None:
        self.equation, self.space, self._latest = equation, space, latest
        self._is_packed = equation.is_uniform and equation.rotation is None
        self._pack = space.pack if self._is_packed else _unchanged
        self.pack = equation.by_component(self._pack)
        self.unpack = equation.by_component(space.unpack if self._is_packed else _unchanged)
        self.flow = LocalFlow(equation, space.grid, t0, self.pack)
        self._driven_energy = functools.partial(driven_energy, without_gradient(equation), space)
        self.is_driven = depends_on(functools.partial(self._driven_energy, psi0), t0)

    def inside(self, t: Array) -> Array:
        """min(t, latest), with the gradient of t."""
        return t - jax.lax.stop_gradient(jnp.maximum(t - self._latest, 0))

    def propagator(self, dt: Array) -> Callable[[Array, Array], Array]:
        """The free flow of a packed state over the step dt that ends at t."""
        equation, space = self.equation, self.space

        def still(d: Array) -> Operator:
            propagate = space.propagator(d * dt)
            return (
                propagate if self._is_packed else lambda u: space.unpack(propagate(space.pack(u)))
            )

        def rotating(angle: Array) -> Operator:
            make = functools.partial(rotating_propagator, space.grid, on_lines=space.on_lines)
            return equation.each(lambda d: make(d * dt, angle))

        if callable(equation.rotation):
            return lambda psi, t: rotating(read(equation.rotation, t - dt / 2) * dt)(psi)
        fixed = (
            equation.each(still) if equation.rotation is None else rotating(equation.rotation * dt)
        )
        return lambda psi, _: fixed(psi)

    def advance(
        self, psi: Array, start: Array, end: Array, dt: Array, steps: Array, sizes: tuple[int, ...]
    ) -> tuple[Array, Tally]:
        """Take `steps` steps of dt to `end`, in a `loop` of these sizes."""
        empty = Tally.empty(self.equation, dt)
        psi, tally = jax.lax.cond(
            steps > 0,
            lambda psi: self._take_steps(psi, start, end, dt, steps, sizes),
            lambda psi: (psi, empty),
            psi,
        )
        # Zeros that the compiler can see spare it the sums that they go into.
        if not self.is_driven:
            tally = tally._replace(work=empty.work, effort=empty.effort)
        return psi, tally if self.flow.absorbs else tally._replace(absorbed=empty.absorbed)

    def _take_steps(
        self, psi: Array, start: Array, end: Array, dt: Array, steps: Array, sizes: tuple[int, ...]
    ) -> tuple[Array, Tally]:
        propagate = self.propagator(dt)
        # Recomputed beside its own transpose, the flow fuses with it.
        flow = jax.checkpoint(self.flow, prevent_cse=False)

        def time(n: Array) -> Array:
            return self.inside(start + n * dt)

        def work(psi: Array, n: Array) -> Array:
            """The change of energy over the steps nearest to this sample, with ψ held still."""
            since = time(jnp.maximum(n - _WORK_STRIDE // 2, 0))
            until = jnp.where(
                n + _WORK_STRIDE > steps, self.inside(end), time(n + _WORK_STRIDE // 2)
            )
            psi, since, until = jax.lax.stop_gradient((self.unpack(psi), since, until))
            return self._driven_energy(psi, until) - self._driven_energy(psi, since)

        def step(carry: tuple[Array, Tally], done: Array) -> tuple[Array, Tally]:
            n, t = done + 1, start + (done + 1) * dt
            psi = checkpoint_name(propagate(carry[0], t), "propagated")
            flowed = flow(psi, t, dt / 2, jnp.where(n < steps, dt / 2, 0))
            tally = self.tally(flowed, t - dt / 4)
            if self.is_driven:
                is_due = n % _WORK_STRIDE == 1
                change = jax.lax.cond(is_due, work, lambda *_: tally.work, flowed.psi, n)
                tally = tally._replace(work=change, effort=jnp.abs(change))
            return flowed.psi, carry[1].then(tally)

        first = flow(self.pack(psi), start, None, dt / 2)
        carry = first.psi, self._with_absorbed(Tally.empty(self.equation, dt), first)
        psi, tally = loop(step, carry, steps, sizes, _from_propagated)
        return self.unpack(psi), tally

    def tally(self, flowed: Flowed, t: Array) -> Tally:
        """That of one local flow, without the work."""
        core, pull = core_and_pull(
            self.equation, self.space.grid, t, flowed.psi, flowed.terms_potential, self._pack
        )
        return self._with_absorbed(Tally.empty(self.equation, t), flowed)._replace(
            core=core, pull=pull
        )

    def _with_absorbed(self, tally: Tally, flowed: Flowed) -> Tally:
        return tally if flowed.absorbed is None else tally._replace(absorbed=flowed.absorbed)


def _unchanged(u: Array) -> Array:
    return u
