import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jaxdnls as dn
from jaxdnls.terms import Dipolar


def exact(a, b):
    """The energy of a Gaussian with rms widths a across the dipoles and b along them."""
    shape = quad(lambda u: (3 * u**2 - 1) * (a**2 * (1 - u**2) + b**2 * u**2) ** -1.5, 0, 1)[0]
    return shape / (16 * np.pi**1.5)


def gaussian(grid, a, b, direction=(0, 0, 1), shift=0.0):
    xs = [np.asarray(x) for x in grid.coords]
    xs[0] = xs[0] - shift
    n = np.array(direction[-len(xs) :]) / np.linalg.norm(direction)
    along = sum(m * x for m, x in zip(n, xs, strict=True))
    across = sum(x**2 for x in xs) - along**2
    return np.exp(-across / (2 * a**2) - along**2 / (2 * b**2)) / ((2 * np.pi) ** 1.5 * a**2 * b)


def energy(grid, rho, direction=(0, 0, 1)):
    return jax.jit(lambda rho: Dipolar(1.0, direction).energy(0.0, grid, rho))(rho)


@pytest.mark.parametrize(
    ("axes", "a", "b"),
    [
        ([dn.Radial(7, 24), dn.Even(20, 48)], 1, 3),
        ([dn.Radial(28, 24), dn.Fourier(-3, 3, 24)], 4, 0.4),
        ([dn.Stretched(dn.Radial(12, 48), 5), dn.Stretched(dn.Even(12, 160), 4)], 0.3, 1),
        ([dn.Even(7, 24), dn.Sine(-7, 7, 24), dn.Fourier(-14, 14, 24)], 1, 2),
    ],
)
def test_a_gaussian_that_fills_its_box_feels_no_image(axes, a, b):
    grid = dn.Grid(*axes)
    assert energy(grid, gaussian(grid, a, b)) == pytest.approx(exact(a, b), rel=1e-7)


def test_tilting_and_moving_the_cloud_with_its_dipoles_changes_nothing():
    grid = dn.Grid(dn.Fourier(-10, 10, 32), dn.Even(7, 24), dn.Sine(-10, 10, 32))
    rho = gaussian(grid, 1, 1.5, (1, 0, 2), shift=1.3)
    assert energy(grid, rho, (1, 0, 2)) == pytest.approx(exact(1, 1.5), rel=1e-7)


@pytest.mark.parametrize(
    ("axes", "direction", "cause"),
    [
        ([dn.Sine(-4, 4, 8)] * 2, (0, 0, 1), "three Cartesian axes, or a cylinder"),
        ([dn.Radial(4, 8, dim=3)], (0, 0, 1), "three Cartesian axes, or a cylinder"),
        ([dn.Radial(4, 8), dn.Even(4, 8)], (1, 0, 1), "symmetry of a cylinder"),
        ([dn.Even(4, 8), dn.Sine(-4, 4, 8), dn.Sine(-4, 4, 8)], (1, 0, 1), "an Even axis"),
    ],
)
def test_a_grid_that_cannot_hold_the_dipoles_is_refused(axes, direction, cause):
    with pytest.raises(ValueError, match=cause):
        dn.ground_state(dn.NLS(-1.0, terms=[Dipolar(1.0, direction)]), dn.Grid(*axes))


def test_a_traced_tilt_that_breaks_the_symmetry_gives_nan():
    grid = dn.Grid(dn.Radial(7, 12), dn.Even(7, 16))
    rho = gaussian(grid, 1, 2)
    tilted = jax.jit(lambda x: Dipolar(1.0, (x, 0, 1)).energy(0.0, grid, rho))
    assert np.isnan(tilted(0.1))
    assert tilted(0.0) == pytest.approx(exact(1, 2), rel=0.01)
