import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn
from jaxdnls.analysis.resampling import (
    refined,
    resample_equation,
)


def soliton(x):
    return 1 / jnp.cosh(x)


def test_the_change_on_halving_the_step_is_three_quarters_of_the_true_error():
    grid = dn.Grid(dn.Fourier(-24, 24, 256))
    (x,) = grid.coords
    # dt / 2 would take the first interval in 3 steps and not 4, and the second in 1 and not 2.
    ts = [0.0, 0.06, 0.08]
    estimate = dn.estimate_error(
        dn.NLS(1.0), grid, soliton(x), ts, dt=0.05, save=lambda t, psi: grid.integrate(psi)
    )
    error = np.abs(estimate.solution.psi - soliton(x) * np.exp(0.04j))
    assert estimate.step.psi.max() == pytest.approx(0.75 * error.max(), rel=0.02)
    error = np.abs(estimate.solution.saved - np.pi * np.exp(0.5j * np.array(ts)))
    np.testing.assert_allclose(estimate.step.saved, 0.75 * error, rtol=0.02, atol=1e-9)
    assert estimate.mesh.saved.max() < 1e-9
    assert estimate.mesh.widths.shape == (3, 1)
    assert "central_density" in repr(estimate)


def test_the_change_on_refining_the_mesh_is_the_true_error_also_under_jit():
    grid = dn.Grid(dn.Even(12, 20))
    (x,) = grid.coords
    equation = dn.NLS(0.0, potential=x**2 / 2)

    def ground(x):
        return jnp.exp(-(x**2) / 2)

    run = jax.jit(lambda ts: dn.estimate_error(equation, grid, ground, ts, steps=200))
    estimate = run(jnp.array([0.0, 1.0]))
    error = abs(float(estimate.solution.central_density[-1]) - 1)
    assert error > 1e-3
    assert estimate.mesh.central_density[-1] == pytest.approx(error, rel=0.02)
    assert estimate.step.central_density[-1] < error / 100
    assert estimate.mesh.status == dn.Status.OK
    assert "UNDER_RESOLVED: the top modes" in repr(estimate)


def test_functions_that_ignore_their_coordinates_are_refused():
    grid = dn.Grid(dn.Sine(-4, 4, 16))
    (x,) = grid.coords
    with pytest.raises(ValueError, match="not on a finer one"):
        dn.estimate_error(dn.NLS(1.0, potential=lambda t, _: x**2), grid, soliton, [0, 1], dt=0.1)
    with pytest.raises(ValueError, match=r"psi0\(\*coords\) works on this grid but"):
        dn.estimate_error(dn.NLS(1.0), grid, lambda _: soliton(x), [0, 1], dt=0.1)


def test_a_tolerance_on_a_stretched_axis_has_its_true_error_estimated():
    grid = dn.Grid(dn.Stretched(dn.Even(20, 96), 4))
    estimate = dn.estimate_error(dn.NLS(1.0), grid, soliton, [0, 3], tolerance=1e-2)
    error = np.abs(estimate.solution.psi - soliton(*grid.coords) * np.exp(1.5j)).max()
    assert estimate.step.psi.max() == pytest.approx(error, rel=0.1)
    assert "tol / 30" in repr(estimate)


def test_a_mixtures_arrays_reach_the_finer_grid_and_its_books_are_compared():
    grid = dn.Grid(dn.Even(6, 32))
    fine = refined(grid)

    def mixture(x):
        laws = [dn.damping.Spatial(1 + x**2 / 9) + dn.damping.Absorber(3, 2), None]
        return dn.Mixture(-np.eye(2), [x**2 / 2, None], laws, terms=dn.terms.LHY(0.1))

    carried = resample_equation(mixture(*grid.coords), grid, fine)
    jax.tree.map(np.testing.assert_array_almost_equal, carried, mixture(*fine.coords))

    psi0 = [np.exp(-(grid.axes[0].points ** 2) / 4), lambda x: jnp.exp(-(x**2))]
    estimate = dn.estimate_error(mixture(*grid.coords), grid, psi0, [0, 0.3], steps=10)
    assert estimate.mesh.absorbed.shape == estimate.step.norm.shape == (2, 2)
    assert 0 < estimate.mesh.norm.max() < 1e-4
    assert "absorbed" in repr(estimate)
