import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn

DISC = dn.Grid(dn.Radial(12, 160))
BALL = dn.Grid(dn.Radial(14, 200, dim=3))
PLANE = dn.Grid(dn.Even(8, 128), dn.Sine(-8, 8, 127))


def trapped(beta, grid, norm=1.0):
    return dn.ground_state(dn.NLS(beta, 1, dn.Harmonic(*[1] * len(grid.axes))), grid, norm)


# Muruganandam and Adhikari, Comput. Phys. Commun. 180, 1888 (2009).
@pytest.mark.parametrize("grid", [DISC, PLANE])
@pytest.mark.parametrize(
    ("repulsion", "radius", "mu"),
    [
        (-2.5097, 0.87759, 0.49978),
        (0, 1, 1),
        (3.1371, 1.10513, 1.42005),
        (12.5484, 1.30687, 2.25583),
        (62.742, 1.78817, 4.60982),
        (313.71, 2.60441, 10.06825),
        (627.42, 3.08453, 14.18922),
    ],
)
def test_published_ground_states(grid, repulsion, radius, mu):
    state = trapped(-repulsion, grid)
    assert state.converged
    assert state.chemical_potential == pytest.approx(mu, abs=2e-4)
    square = grid.integrate(sum(x**2 for x in grid.coords) * abs(state.psi) ** 2)
    assert np.sqrt(square) == pytest.approx(radius, abs=2e-4)


def test_a_large_condensate_is_thomas_fermi_and_obeys_the_virial_theorem():
    norm = 100**2.5 / 15
    state = trapped(-4 * np.pi, BALL, norm)
    rho = abs(state.psi) ** 2
    assert state.converged
    assert BALL.integrate(rho) == pytest.approx(norm, rel=1e-13)
    assert state.chemical_potential == pytest.approx(50, rel=1e-3)
    trap, interaction = (
        BALL.integrate(BALL.coords[0] ** 2 / 2 * rho),
        2 * np.pi * BALL.integrate(rho**2),
    )
    assert state.energy == pytest.approx(float(2 * trap - interaction / 2), rel=1e-9)


@pytest.mark.parametrize(
    ("grid", "exists", "collapses"),
    [(DISC, 5.7, 5.86), (PLANE, 5.5, 5.9), (BALL, 4 * np.pi * 0.574, 4 * np.pi * 0.576)],
)
def test_there_is_none_beyond_the_critical_attraction(grid, exists, collapses):
    assert trapped(exists, grid).converged
    for beta in collapses, 2 * collapses, 100 * collapses:
        state = trapped(beta, grid)
        assert not state.converged
        assert "No ground state" in repr(state)


def test_a_periodic_box_holds_a_soliton_or_a_uniform_gas():
    grid = dn.Grid(dn.Fourier(-30, 30, 512))
    soliton, gas = (dn.ground_state(dn.NLS(beta), grid, 2.0) for beta in (1, -1))
    assert soliton.converged
    assert gas.converged
    np.testing.assert_allclose(soliton.psi, 1 / np.cosh(grid.axes[0].points), atol=1e-8)
    np.testing.assert_allclose(gas.psi, np.sqrt(2 / 60), atol=1e-9)


def test_an_attractive_gas_in_a_double_well_picks_a_side():
    grid = dn.Grid(dn.Sine(-8, 8, 256))
    (x,) = grid.coords
    state = dn.ground_state(dn.NLS(1.0, potential=(x**2 - 4) ** 2 / 4 + 1e4), grid)
    assert state.converged
    assert abs(grid.integrate(x * abs(state.psi) ** 2)) > 1.5


def test_it_is_the_state_before_a_quench_and_is_stationary():
    grid = dn.Grid(dn.Radial(7, 24), dn.Even(30, 96))
    trap = dn.Harmonic(1, 0.2)
    quench = dn.NLS(dn.Schedule([0, 0], [-50, 9]), 1.5, trap, dn.damping.Linear(1), 0.7 - 1j)
    state = dn.ground_state(quench, grid, 3.0)
    still = dn.NLS(-50, 1.5, trap, dispersion=0.7)
    run = dn.solve(still, grid, state.psi, [0, 0.5], dt=0.005, order=4)
    np.testing.assert_allclose(
        run.psi, state.psi * np.exp(-0.5j * state.chemical_potential), atol=1e-9
    )
    assert run.energy[0] == pytest.approx(float(state.energy), rel=1e-13)


def test_gradients_follow_hellmann_and_feynman_and_finite_differences():
    grid = dn.Grid(dn.Radial(8, 32))

    def f(p):
        state = dn.ground_state(dn.NLS(p[0], potential=dn.Harmonic(p[1])), grid, p[2])
        return jnp.array([state.energy, state.chemical_potential, state.psi[0].real])

    value, forward, reverse = jax.jit(f), jax.jit(jax.jacfwd(f)), jax.jit(jax.jacrev(f))
    for beta in -30.0, 0.0, 1.0:
        p = np.array([beta, 1.3, 2.0])
        expected = np.stack([(value(p + h) - value(p - h)) / 2e-5 for h in 1e-5 * np.eye(3)], -1)
        np.testing.assert_allclose(forward(p), expected, atol=1e-7)
        np.testing.assert_allclose(reverse(p), expected, atol=1e-7)
        assert reverse(p)[0, 2] == pytest.approx(float(value(p)[1]), rel=1e-10)


def test_a_state_that_its_box_or_its_grid_shapes_says_so():
    # The Thomas–Fermi radius is 10.
    squeezed = trapped(-4 * np.pi, dn.Grid(dn.Radial(6, 200, dim=3)), 100**2.5 / 15)
    assert squeezed.status == dn.Status.AT_WALLS
    assert "larger" in repr(squeezed)
    assert trapped(-4 * np.pi, BALL, 100**2.5 / 15).status == dn.Status.OK
    for beta in 0.0, -1.0:
        assert not trapped(beta, dn.Grid(dn.Even(60, 32))).converged


def test_the_coefficients_may_be_those_of_another_time():
    opening = dn.NLS(0.0, potential=dn.Harmonic(dn.Schedule([-1, 0], [2, 1])))
    assert dn.ground_state(opening, DISC, t=-1).energy == pytest.approx(2)


def test_a_batch_reports_each_member():
    states = jax.vmap(lambda beta: trapped(beta, dn.Grid(dn.Radial(8, 64))))(jnp.array([0.0, 9.0]))
    assert list(states.converged) == [True, False]


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="norm must be finite and positive"):
        trapped(1.0, DISC, -1.0)
    with pytest.raises(ValueError, match="dispersion"):
        dn.ground_state(dn.NLS(1.0, dispersion=0), DISC)
