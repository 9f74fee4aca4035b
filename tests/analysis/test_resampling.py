import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn
from jaxdnls.analysis.resampling import (
    refined,
    resample_potential,
    resample_state,
)

AXES = [
    dn.Sine(-8, 9, 63),
    dn.Even(8, 64),
    dn.Fourier(-8, 9, 64),
    dn.Fourier(-8, 9, 63),
    dn.Radial(8, 32),
    dn.Radial(8, 32, dim=3),
]


@pytest.mark.parametrize("axis", AXES, ids=str)
def test_a_smooth_state_reaches_the_finer_grid_and_comes_back(axis):
    def state(x, y):
        return jnp.exp(-(0.5 + 0.2j) * x**2 + 1j * y)

    grid = dn.Grid(axis, dn.Fourier(0, 2 * np.pi, 4))
    fine = refined(grid)

    @jax.jit
    def there_and_back():
        there = resample_state(state(*grid.coords), grid, fine)
        back = resample_state(there, fine, grid)
        return there - state(*fine.coords), back - state(*grid.coords)

    assert fine.axes[0].spacing == axis.spacing / 2
    assert max(np.abs(error).max() for error in there_and_back()) < 1e-11


@pytest.mark.parametrize("axis", AXES, ids=str)
def test_a_potential_that_is_high_at_the_walls_reaches_the_finer_grid(axis):
    def potential(x):
        return jnp.cos(2 * np.pi * x / 17) + (0 if isinstance(axis, dn.Fourier) else x**2 / 2)

    grid = dn.Grid(axis)
    fine = refined(grid)
    error = jax.jit(
        lambda: resample_potential(potential(*grid.coords), grid, fine) - potential(*fine.coords)
    )()
    assert np.abs(error).max() < 1e-9
