"""One step of the time-splitting sine-spectral method."""

import equinox as eqx
from jax import Array
from jax.typing import ArrayLike

from jaxdnls.checks import fixed_number, is_traced
from jaxdnls.physics.coefficients import coefficient
from jaxdnls.physics.equation import NLS
from jaxdnls.solver.arguments import as_state, check_problem, in_precision
from jaxdnls.space.grid import Grid


@eqx.filter_jit
def _step(equation: NLS, grid: Grid, psi: Array, dt: Array, t: Array) -> Array:
    psi = equation.local_flow(grid, psi, t, dt / 2)
    psi = grid.propagate(psi, equation.dispersion * dt)
    return equation.local_flow(grid, psi, t + dt / 2, dt / 2)


def step(equation: NLS, grid: Grid, psi: ArrayLike, dt: ArrayLike, t: ArrayLike = 0.0) -> Array:
    """Advance `psi` from t to t + dt by one Strang step: a pure, jitted function.

    This is the paper's scheme by plain transforms, for loops of your own. `solve` takes the same
    steps faster.
    """
    check_problem(equation, grid)
    psi = as_state("psi", psi, grid)
    if not is_traced(dt):
        fixed_number("The step dt", dt, positive=True)
    real = psi.real.dtype
    dt, t = coefficient("dt", dt).astype(real), coefficient("t", t).astype(real)
    return _step(in_precision(equation, real), grid, psi, dt, t)
