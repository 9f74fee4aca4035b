"""One step of the time-splitting sine-spectral method."""

from jax import Array

from jaxdnls.physics.equation import NLS
from jaxdnls.solver.arguments import Field, Scalar, checked_and_jitted
from jaxdnls.space.grid import Grid


@checked_and_jitted
def step(equation: NLS, grid: Grid, psi: Field, dt: Scalar, t: Scalar = 0.0) -> Array:
    """Advance `psi` from t to t + dt by one Strang step: a pure, jitted function.

    This is the paper's scheme by plain transforms, for loops of your own. `solve` takes the same
    steps faster.
    """
    psi = equation.local_flow(grid, psi, t, dt / 2)
    psi = grid.propagate(psi, equation.dispersion * dt)
    return equation.local_flow(grid, psi, t + dt / 2, dt / 2)
