"""Derivatives of states that can slide, and forward against reverse mode on random problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn
from jaxdnls.terms import LHY, Local

BOX = dn.Grid(dn.Sine(-12, 12, 128))
RING = dn.Grid(dn.Fourier(-16, 16, 256))


def misfit(grid, rho):
    return grid.integrate((rho - 0.75 / jnp.cosh(1.5 * (grid.coords[0] - 0.5)) ** 2) ** 2)


def exact_slope(grid, beta):
    """From the bright soliton's closed form."""
    x = grid.axes[0].points
    return jax.grad(lambda b: misfit(grid, b / 4 / jnp.cosh(b * x / 2) ** 2))(beta)


def both_modes(f):
    return jax.jit(lambda *args: (jax.jacrev(f)(*args), jax.jacfwd(f)(*args)))


def test_a_soliton_that_can_slide_has_a_slope_against_beta_and_none_against_a_push():
    def f(beta, push):
        equation = dn.NLS(beta, potential=lambda t, x: push * jnp.sin(np.pi * x / 16))
        return misfit(
            RING, abs(dn.ground_state(equation, RING, guess=lambda x: 1 / jnp.cosh(x)).psi) ** 2
        )

    against_beta, against_push = jax.grad(f, (0, 1))(2.0, 0.0)
    assert against_beta == pytest.approx(float(exact_slope(RING, 2.0)), rel=1e-7)
    assert np.isnan(against_push)


def test_single_precision_follows_a_soliton_in_a_box_or_a_very_weak_trap():
    def f(beta, gamma):
        state = dn.ground_state(dn.NLS(beta, potential=dn.Harmonic(gamma)), BOX)
        return misfit(BOX, abs(state.psi) ** 2)

    expected = float(exact_slope(BOX, 2.0))
    with jax.enable_x64(False):
        slopes = both_modes(f)
        np.testing.assert_allclose([slopes(2.0, 0.0), slopes(2.0, 1e-3)], expected, rtol=3e-3)


@pytest.mark.parametrize(("double", "rtol"), [(True, 1e-4), (False, 2e-3)])
def test_two_distant_wells_given_as_an_array(double, rtol):
    def f(p):
        (x,) = BOX.coords
        state = dn.ground_state(dn.NLS(0.0, potential=(abs(x) - p[0]) ** 2 / 2 + p[1] * x), BOX)
        return BOX.integrate((x > 0) * x**2 * abs(state.psi) ** 2)  # (d² + 1/2) / 2

    with jax.enable_x64(double):
        slopes = both_modes(f)
        for d in 4.5, 5.0, 6.0, 7.0:
            reverse, forward = slopes(jnp.array([d, 0.0]))
            np.testing.assert_allclose([reverse[0], forward[0]], d, rtol=rtol)
    # The least tilt would move all atoms into one well.
    assert np.isnan(forward[1])
    assert reverse[1] < -1e3


@pytest.mark.parametrize(
    "axes",
    [[dn.Fourier(-8, 8, 48)], [dn.Stretched(dn.Radial(7, 20), 2), dn.Sine(-7, 7, 32)]],
)
def test_reverse_mode_equals_forward_mode_and_differences_in_random_traps(axes):
    grid, rng = dn.Grid(*axes), np.random.default_rng(len(axes))
    x = np.asarray(grid.coords[-1])
    bowl = sum(np.asarray(x) ** 2 for x in grid.coords) / 2

    def f(p):
        beta, stiffness, ripple, place, norm = p
        potential = stiffness * bowl + ripple * jnp.cos(x - place)
        state = dn.ground_state(dn.NLS(beta, potential=potential), grid, norm)
        quench = dn.NLS(-beta / 2, 1, potential, dn.damping.Loss(k2=ripple**2))
        run = dn.solve(quench, grid, state.psi, [0, 0.3], steps=5)
        seen = grid.integrate(jnp.sin(x + 1) * abs(state.psi) ** 2)
        return jnp.array([seen, state.chemical_potential, run.widths[-1, -1], run.norm[-1]])

    everything = jax.jit(lambda p: (f(p), jax.jacrev(f)(p), jax.jacfwd(f)(p)))
    for _ in range(8):
        beta = rng.choice([-20, 1.2]) * rng.uniform()
        p = np.array([beta, *rng.uniform([0.3, -0.5, -2, 0.5], [1.5, 0.5, 2, 1.5])])
        _, reverse, forward = everything(p)
        h = 1e-5 * rng.normal(size=5)
        assert np.isfinite(reverse).all()
        np.testing.assert_allclose(reverse, forward, atol=1e-9)
        np.testing.assert_allclose(
            2 * reverse @ h, everything(p + h)[0] - everything(p - h)[0], atol=1e-11
        )


def test_a_coupled_rotating_mixture_with_terms_follows_finite_differences():
    grid = dn.Grid(dn.Fourier(-6, 6, 24), dn.Fourier(-6, 6, 24))
    x, y = grid.coords
    guess = [(x + 1j * y) * jnp.exp(-(x**2 + y**2) / 2)] * 2

    def f(p):
        equation = dn.Mixture(
            [[-20, p[0]], [p[0], -18]],
            dn.Harmonic(1, 1.1),
            dispersion=[0.5, p[1]],
            coupling=[[0, p[2] + 0.2j], [p[2] - 0.2j, 0.1]],
            terms=[LHY(p[3]), Local(lambda rho: p[4] * rho**3)],
            rotation=p[5],
        )
        state = dn.ground_state(equation, grid, p[6], guess=guess)
        return (
            state.energy
            + state.chemical_potential[0]
            + grid.integrate((1 + x) * state.psi.real).sum()
        )

    p, slope = np.array([-15, 0.45, -0.5, 0, 0, 0.6, 1]), jax.jit(jax.value_and_grad(f))
    expected = [(slope(p + h)[0] - slope(p - h)[0]) / 2e-5 for h in 1e-5 * np.eye(7)]
    np.testing.assert_allclose(slope(p)[1], expected, rtol=1e-6)


def test_the_energy_has_second_derivatives_and_a_collapsed_state_has_none():
    disc = dn.Grid(dn.Radial(8, 48))

    def energy(beta):
        return dn.ground_state(dn.NLS(beta, potential=dn.Harmonic(1)), disc).energy

    slopes = jax.jit(jax.value_and_grad(jax.grad(energy)))
    # Perturbation theory about the ideal gas.
    np.testing.assert_allclose(slopes(0.0), [-1 / (4 * np.pi), -np.log(4 / 3) / (4 * np.pi**2)])
    assert np.isnan(slopes(9.0)).all()
