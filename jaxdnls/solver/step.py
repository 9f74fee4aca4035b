"""One step of the time-splitting sine-spectral method."""

from jax import Array

from jaxdnls.physics.equation import Equation
from jaxdnls.physics.free_flow import free_flow
from jaxdnls.physics.local_flow import local_flow
from jaxdnls.solver.arguments import Field, Scalar, checked_and_jitted
from jaxdnls.space.grid import Grid


@checked_and_jitted
def step(equation: Equation, grid: Grid, psi: Field, dt: Scalar, t: Scalar = 0.0) -> Array:
    """Advance `psi` from t to t + dt by one Strang step: a pure, jitted function.

    This is the paper's scheme by plain transforms, for loops of your own. `solve` takes the same
    steps faster.
    """
    psi = local_flow(equation, grid, psi, t, after=dt / 2)
    psi = free_flow(equation, grid, psi, t, dt)
    return local_flow(equation, grid, psi, t + dt, before=dt / 2)
