import jax
import numpy as np
import pytest
from scipy import special

import jaxdnls as dn
from jaxdnls.analysis.resampling import refined, resample_state

PARENTS = [
    (dn.Sine(-9, 9, 191), 1),
    (dn.Even(9, 192), 1),
    (dn.Radial(9, 96), 2),
    (dn.Radial(9, 96, dim=3), 3),
]


def spreading(x, width, t, dim):
    """The free Gaussian, with D = ½."""
    spread = 1 + 1j * t / width**2
    return spread ** (-dim / 2) * np.exp(-(x**2) / (2 * width**2 * spread))


@pytest.mark.parametrize(("parent", "dim"), PARENTS)
def test_a_gaussian_narrower_than_the_parents_cell_spreads_exactly(parent, dim):
    axis, width, t = dn.Stretched(parent, 100), 0.05, 0.002
    grid, start = dn.Grid(axis), spreading(axis.points, width, 0, dim)
    assert width < parent.spacing
    expected = spreading(axis.points, width, t, dim)
    np.testing.assert_allclose(dn.step(dn.NLS(0.0), grid, start, t), expected, atol=1e-11)
    assert axis.weights @ abs(start) ** 2 == pytest.approx((np.pi * width**2) ** (dim / 2), 1e-13)
    assert axis.origin @ start == pytest.approx(1, rel=1e-12)
    np.testing.assert_allclose(axis.basis @ axis.basis.T, np.eye(axis.size), atol=2e-15)


@pytest.mark.parametrize(
    ("parent", "wavenumbers"),
    [
        (dn.Sine(-1, 1, 96), np.pi * np.arange(1, 9) / 2),
        (dn.Even(1, 96), np.pi * np.arange(0.5, 8)),
        (dn.Radial(1, 48, dim=3), np.pi * np.arange(1, 9)),
    ],
)
def test_states_that_touch_the_wall_have_the_levels_of_the_box(parent, wavenumbers):
    np.testing.assert_allclose(dn.Stretched(parent, 8).eigenvalues[:8], wavenumbers**2, rtol=1e-11)


def test_on_the_rim_of_a_disc_the_levels_converge_at_fourth_order():
    levels = [dn.Stretched(dn.Radial(1, n), 8).eigenvalues[0] for n in (48, 96)]
    coarse, fine = np.abs(levels / special.jn_zeros(0, 1) ** 2 - 1)
    assert fine < 1e-8
    assert coarse / fine == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize("parent", [parent for parent, _ in PARENTS])
def test_the_cells_grow_by_the_ratio_within_the_same_extent(parent):
    axis = dn.Stretched(parent, 7)
    gaps = np.diff(axis.points)
    assert (axis.size, axis.parent) == (parent.size, parent)
    assert gaps.max() / gaps.min() == pytest.approx(7, rel=0.01)
    assert axis.points[-1] + gaps[-1] == pytest.approx(9, rel=1e-4)
    np.testing.assert_allclose((axis.cell_widths[1:] + axis.cell_widths[:-1]) / 2, gaps, rtol=0.01)
    same = dn.Stretched(parent, 1)
    np.testing.assert_allclose(same.points, parent.points, atol=1e-14)
    np.testing.assert_allclose(same.eigenvalues, np.sort(parent.eigenvalues), rtol=1e-10)


def test_the_coarsest_axis_that_is_allowed_still_has_its_lowest_level_roughly_right():
    for n in range(3, 20):
        ratio = min(np.exp(n / 2) * 0.999, 1e4)
        for parent in dn.Sine(-1, 1, 2 * n + 1), dn.Even(1, 2 * n), dn.Radial(1, n):
            lowest = dn.Stretched(parent, ratio).eigenvalues[0]
            assert lowest == pytest.approx(parent.eigenvalues.min(), rel=0.2)


def test_a_stretched_cylinder_holds_the_oscillators_ground_state_and_its_breathing():
    grid = dn.Grid(dn.Stretched(dn.Radial(7, 32), 3), dn.Stretched(dn.Even(7, 64), 2))
    ground = dn.ground_state(dn.NLS(0.0, potential=dn.Harmonic(2, 2)), grid)
    assert ground.energy == pytest.approx(3, rel=1e-9)
    ts = np.linspace(0, 1, 3)
    run = dn.solve(dn.NLS(0.0, potential=dn.Harmonic(1, 1)), grid, ground.psi, ts, dt=0.01, order=4)
    variance = np.cos(ts) ** 2 / 4 + np.sin(ts) ** 2
    np.testing.assert_allclose(run.widths**2, np.outer(variance, [2, 1]), rtol=1e-7)
    np.testing.assert_allclose(run.central_density, (2 * np.pi * variance) ** -1.5, rtol=1e-6)
    assert run.ok


def test_a_state_is_carried_to_a_finer_stretched_grid():
    grid = dn.Grid(dn.Stretched(dn.Radial(9, 48), 5), dn.Stretched(dn.Sine(-9, 9, 96), 5))
    fine = refined(grid)

    def state(r, z):
        return np.exp(-2 * r**2 - (z - 0.3) ** 2 + 1j * z)

    carried = jax.jit(lambda psi: resample_state(psi, grid, fine))(state(*grid.coords))
    np.testing.assert_allclose(carried, state(*fine.coords), atol=1e-11)


def test_a_long_disc_gives_its_points_and_weights_without_its_matrix(monkeypatch):
    monkeypatch.delattr("jaxdnls.space.radial._bessel_basis")
    for axis in dn.Radial(8, 10_000), dn.Stretched(dn.Radial(8, 10_000), 4):
        assert axis.weights @ np.exp(-(axis.points**2)) == pytest.approx(np.pi, rel=1e-12)


@pytest.mark.parametrize(
    ("axis", "ratio", "message"),
    [
        (dn.Fourier(-1, 1, 8), 2, "an Even, a Radial or a Sine"),
        (dn.Stretched(dn.Even(1, 8), 2), 2, "an Even, a Radial or a Sine"),
        (dn.Sine(-1, 2, 8), 2, "origin in its middle"),
        (dn.Sine(-2, -1, 8), 2, "origin in its middle"),
        (dn.Even(1, 8), 0.5, "from 1 to"),
        (dn.Even(1, 8), 100, "at least 19"),
        (dn.Even(1, 8), np.nan, "finite"),
    ],
)
def test_what_cannot_be_stretched_is_refused(axis, ratio, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dn.Stretched(axis, ratio)
