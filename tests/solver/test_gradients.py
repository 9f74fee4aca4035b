import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn

GRID = dn.Grid(dn.Sine(-6, 6, 24), dn.Even(5, 20))


def differences(f, x, h=1e-5):
    return np.stack([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))], -1)


def observables(p):
    beta, beta_end, gamma, delta, centre, dispersion, t = p
    x, y = GRID.coords
    psi0 = jnp.where(abs(x) < 3, jnp.exp(-((x - centre) ** 2) - y**2 + 1j * centre * x), 0)
    ramp = dn.Schedule([0, 0.2], [beta, beta_end])
    equation = dn.NLS(ramp, 1, dn.Harmonic(gamma, 1), dn.damping.Quintic(delta), dispersion)
    run = dn.solve(equation, GRID, psi0, jnp.array([0, 0.1, t]), steps=40)
    fields = run.norm, run.energy, run.central_density, run.peak_density, run.widths[:, 0]
    return jnp.stack(fields)[:, -1]


def test_every_observable_against_every_parameter_in_both_modes():
    mixture = jnp.array([1.0, -0.3, 0.7, 0.2, 2.0])
    value, forward = jax.jit(observables), jax.jit(jax.jacfwd(observables))
    reverse = jax.jit(jax.grad(lambda p: mixture @ observables(p)))
    for delta in 0.0, 0.05:
        p = np.array([1.0, 2.0, 1.2, delta, 0.3, 0.5, 0.3])
        expected = differences(value, p)
        np.testing.assert_allclose(forward(p), expected, atol=1e-8)
        np.testing.assert_allclose(reverse(p), mixture @ expected, atol=1e-8)


LINE = dn.Grid(dn.Even(8, 32))
BUMP = np.exp(-(LINE.axes[0].points ** 2) / 2)


def test_the_gradient_against_psi0_through_many_times_at_order_four():
    def norm(psi0):
        equation = dn.NLS(0.0, damping=dn.damping.Linear(0.5))
        return dn.solve(equation, LINE, psi0, np.linspace(0, 1, 101), steps=1, order=4).norm[-1]

    # JAX's gradient is the conjugate of the ascent direction.
    expected = 2 * np.exp(-1) * LINE.axes[0].weights * np.conj(BUMP * (1 + 2j))
    np.testing.assert_allclose(jax.jit(jax.grad(norm))(BUMP * (1 + 2j)), expected, atol=1e-12)


def test_second_derivatives_against_a_law():
    def norm(law):
        return LINE.integrate(
            abs(dn.step(dn.NLS(1.0, damping=law, dispersion=0), LINE, BUMP, 1)) ** 2
        )

    # With no dispersion, ρ(1) = ρ / (1 + k₂ρ).
    curvature = jax.jit(jax.jacfwd(jax.jacfwd(lambda k: norm(dn.damping.Cubic(k / 2)))))
    for k in 0.0, 3.0:
        expected = LINE.integrate(2 * BUMP**6 / (1 + k * BUMP**2) ** 3)
        np.testing.assert_allclose(curvature(k), expected, rtol=1e-10)


@pytest.mark.parametrize(("ts", "steps"), [([0, 1], 10007), (np.linspace(0, 1, 5001), 2)])
def test_a_gradient_keeps_about_the_square_root_of_the_steps_in_states(ts, steps):
    grid = dn.Grid(dn.Fourier(0, 1, 2**15))

    def norm(delta, psi0):
        equation = dn.NLS(1.0, damping=dn.damping.Quintic(delta))
        return dn.solve(equation, grid, psi0, ts, steps=steps).norm.sum()

    psi0 = jnp.ones(grid.shape, complex)
    memory = jax.jit(jax.grad(norm)).lower(0.1, psi0).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3 * np.sqrt(10007) * psi0.nbytes


def test_functions_may_close_over_what_is_differentiated():
    def norm(p):
        law = dn.damping.General(lambda rho: p[0] + 0 * rho)
        equation = dn.NLS(lambda t: p[1] * t, potential=lambda t, x: p[1] * x**2, damping=law)
        return dn.solve(equation, LINE, BUMP, [0, 1], steps=3, save=lambda t, psi: p[1] * t)

    slopes = jax.grad(lambda p: (run := norm(p)).norm[-1] + run.saved[-1])(jnp.array([0.5, 2.0]))
    np.testing.assert_allclose(slopes, [-2 * np.exp(-1) * np.sqrt(np.pi), 1], rtol=1e-9)


def test_checkpoints_bound_the_memory_and_change_no_number():
    def norm(k3, psi0, steps, checkpoints):
        grid = dn.Grid(dn.Fourier(0, 1, len(psi0)))
        equation = dn.NLS(1.0, damping=dn.damping.Loss(k3=k3))
        return dn.solve(equation, grid, psi0, [0, 1], steps=steps, checkpoints=checkpoints).norm[-1]

    slope = jax.jit(jax.grad(norm), static_argnums=(2, 3))
    # A uniform gas has ρ = (1 + 2 k₃ t)^(−1/2).
    for checkpoints in 20, 1000:
        assert slope(1.5, jnp.ones(4, complex), 211, checkpoints).item() == pytest.approx(-1 / 8)

    psi0 = jnp.ones(2**15, complex)
    memory = slope.lower(1.5, psi0, 10007, 40).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 90 * psi0.nbytes
