import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn

GRID = dn.Grid(dn.Sine(-10, 10, 128))
X = GRID.axes[0].points
BUMP = np.exp(-(X**2) / 2) + 0j


def test_status_tells_five_kinds_of_run_apart_under_jit_and_vmap():
    cases = {
        dn.Status.OK: (1.0, BUMP),
        dn.Status.BLOWN_UP: (20.0, BUMP),
        dn.Status.UNDER_RESOLVED: (0.0, BUMP * (1 + 0.1 * np.cos(19 * X))),
        dn.Status.AT_WALLS: (0.0, BUMP * np.exp(9j * X)),
        dn.Status.NON_FINITE: (np.nan, BUMP),
    }
    betas, states = (jnp.array(column) for column in zip(*cases.values(), strict=True))
    run = jax.vmap(lambda beta, psi: dn.solve(dn.NLS(beta, 2), GRID, psi, [0, 1], dt=2e-3))
    runs = jax.jit(run)(betas, states)
    assert list(runs.status) == list(cases)
    assert list(runs.ok) == [True, False, False, False, False]
    assert "reached the walls" in repr(jax.tree.map(lambda leaf: leaf[3], runs))


@pytest.mark.parametrize(
    ("axes", "status"),
    [
        ([dn.Radial(6, 96)], dn.Status.BLOWN_UP),
        ([dn.Sine(-4, 4, 63)] * 2, dn.Status.UNDER_RESOLVED),
    ],
)
def test_a_collapse_between_the_grid_points_is_not_called_fine(axes, status):
    # This state has negative energy once β > 2π, and then it must blow up.
    def psi0(*coords):
        return np.sqrt(2 / np.pi) * jnp.exp(-sum(x**2 for x in coords))

    for beta, expected in (3.0, dn.Status.OK), (8.0, status):
        assert dn.solve(dn.NLS(beta), dn.Grid(*axes), psi0, [0, 0.8], dt=1e-3).status == expected


def test_a_spike_within_a_single_step_counts():
    beta = dn.Schedule([0.0104, 0.0104, 0.0114, 0.0114], [0, 100, 100, 0])
    with pytest.warns(UserWarning, match="jumps at t = 0.0104, 0.0114, which is not among ts"):
        run = dn.solve(dn.NLS(beta), GRID, BUMP, [0, 0.1], dt=1e-3)
    assert run.status == dn.Status.BLOWN_UP
    np.testing.assert_allclose(run.health.core, 100 * (20 / 128) ** 2, rtol=1e-3)


def test_a_bounce_off_the_wall_between_two_saved_times_counts():
    run = dn.solve(dn.NLS(0.0), GRID, BUMP * np.exp(14j * X), [0, 20 / 14], dt=2e-3)
    assert run.widths[-1, 0] < 1.5
    assert run.status == dn.Status.AT_WALLS


def test_a_periodic_axis_has_no_walls_and_a_flat_one_no_top_modes():
    grid = dn.Grid(dn.Fourier(0, 1, 16), dn.Fourier(0, 1, 1))
    assert dn.solve(dn.NLS(1.0), grid, np.ones((16, 1)), [0, 1], steps=2).ok
