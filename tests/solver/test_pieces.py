"""Each piece of the equation against an ODE solver, and its gradients against finite differences.

One equation holds all the pieces of its kind, and a case switches some of them on. So a few
compiled programs serve every case.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.integrate import solve_ivp

import jaxdnls as dn
from jaxdnls.damping import Absorber, Law, Linear, Loss, MixtureLoss, Spatial
from jaxdnls.terms import LHY, Dipolar, Local, Term

END = 0.5
PLANE = dn.Grid(dn.Fourier(-6, 6, 24), dn.Fourier(-5, 5, 20))
LINE = dn.Grid(dn.Fourier(-6, 6, 32))
X, Y = (np.asarray(x) for x in PLANE.coords)
Z = LINE.axes[0].points
KX, KY, KZ = (2 * np.pi * np.fft.fftfreq(x.size, x.flat[1] - x.flat[0]) for x in (X, Y, Z))


class Blockade(Term):
    """A user's term that reaches far: E = (c / 2) ∫∫ ρ(x) exp(−|x − x'|²) ρ(x')."""

    strength: jax.Array

    def energy(self, t, grid, rho):
        smoothed = rho
        for i, axis in enumerate(grid.axes):
            kernel = jnp.exp(-((axis.points[:, None] - axis.points) ** 2)) * axis.weights
            smoothed = jnp.moveaxis(jnp.tensordot(kernel, smoothed, (1, i)), 0, i)
        return self.strength / 2 * grid.integrate(rho * smoothed)


class Saturable(Law):
    """A user's law: g = δ / (1 + ρ)."""

    delta: jax.Array

    def g(self, rho):
        return self.delta / (1 + rho)


def derivative(psi, k, axis, order):
    k = np.where((order == 1) & (k == k.min()), 0, k)
    factors = np.expand_dims((1j * k) ** order, [i for i in range(psi.ndim) if i != axis])
    return np.fft.ifft(factors * np.fft.fft(psi, axis=axis), axis=axis)


class One:
    grid = PLANE
    psi0 = np.exp(-((X - 0.5) ** 2 + Y**2) / 2 + 0.7j * Y)
    on = {"lhy": 1.5, "local": 2.0, "far": 1.0, "omega": 0.6, "beam": 0.8, "rim": 3.0, "user": 0.4}  # noqa: RUF012

    @staticmethod
    def equation(p):
        beam = Spatial(lambda t, x, y: p["beam"] * (1 + t) * jnp.exp(-((x - 1) ** 2) - y**2))
        return dn.NLS(
            -1.0,
            potential=dn.Harmonic(1, 1.2),
            damping=Loss(k2=0.3, k3=0.4) + beam + Absorber(4.0, p["rim"]) + Saturable(p["user"]),
            terms=[LHY(p["lhy"]), Local(lambda h: p["local"] * jnp.log1p(h)), Blockade(p["far"])],
            rotation=lambda t: p["omega"] * (1 + t),
        )

    @staticmethod
    def rate(p, t, psi):
        rho = abs(psi) ** 2
        kernels = [np.exp(-((x.ravel()[:, None] - x.ravel()) ** 2)) / 2 for x in (X, Y)]
        v = (X**2 + (1.2 * Y) ** 2) / 2 + rho + p["lhy"] * rho**1.5 + p["local"] / (1 + rho)
        v = v + p["far"] * kernels[0] @ rho @ kernels[1]
        g = (0.3 * rho + 0.4 * rho**2) / 2 + p["user"] / (1 + rho)
        g = g + p["beam"] * (1 + t) * np.exp(-((X - 1) ** 2) - Y**2)
        g = g + p["rim"] * (np.maximum(abs(X) - 2, 0) ** 2 + np.maximum(abs(Y) - 1, 0) ** 2) / 16
        h = -(derivative(psi, KX, 0, 2) + derivative(psi, KY, 1, 2)) / 2 + (v - 1j * g) * psi
        turning = -1j * (X * derivative(psi, KY, 1, 1) - Y * derivative(psi, KX, 0, 1))
        return -1j * (h - p["omega"] * (1 + t) * turning)


RNG = np.random.default_rng(0)
BETA = -np.array([[2, 1, -0.5], [1, 1, 0.7], [-0.5, 0.7, 3]])
COUPLING = np.array([[0.3, 1 + 0.5j, 0], [1 - 0.5j, 0, 0.8j], [0, -0.8j, -1]])
K1, K2, K3 = (RNG.uniform(0, 0.3, (3,) * rank) for rank in (1, 2, 3))


class Three:
    grid = LINE
    psi0 = np.exp(-((Z - np.array([[0.5], [-0.5], [0]])) ** 2) / 2) * np.array([[1], [0.7j], [0]])
    on = {"beta": 1.0, "mass": 0.3, "rabi": 1.0, "k1": 1.0, "k2": 1.0, "k3": 1.0, "lhy": 1.0}  # noqa: RUF012

    @staticmethod
    def equation(p):
        # JAX remembers the precision in which it first met a NumPy array.
        beta, coupling, k1, k2, k3 = map(np.copy, (BETA, COUPLING, K1, K2, K3))
        return dn.Mixture(
            lambda t: beta * (1 + p["beta"] * t),
            [dn.Harmonic(1), None, 0.3 * np.cos(Z)],
            MixtureLoss(p["k1"] * k1, p["k2"] * k2, p["k3"] * k3) + Loss(k3=0.5),
            [0.5, 0.5 + p["mass"], 0.5 - p["mass"]],
            coupling=p["rabi"] * coupling,
            terms=[LHY(p["lhy"])],
        )

    @staticmethod
    def rate(p, t, psi):
        rho, d = abs(psi) ** 2, 0.5 + p["mass"] * np.array([[0], [1], [-1]])
        v = np.stack([Z**2 / 2, 0 * Z, 0.3 * np.cos(Z)]) - (1 + p["beta"] * t) * BETA @ rho
        v = v + p["lhy"] * rho.sum(0) ** 1.5
        g = p["k1"] * K1[:, None] + p["k2"] * K2 @ rho + 0.5 * rho**2
        g = g + p["k3"] * np.einsum("ijk,jx,kx->ix", K3, rho, rho)
        h = -d * derivative(psi, KZ, 1, 2) + (v - 0.5j * g) * psi + p["rabi"] * COUPLING @ psi
        return -1j * h


@functools.cache
def runner(problem, order=2):
    """Equal times cost no accuracy, and let two numbers of steps share one program."""
    return jax.jit(
        lambda p, ts: dn.solve(
            problem.equation(p), problem.grid, problem.psi0, ts, steps=40, order=order
        )
    )


def exactly(rate, psi0):
    flat = solve_ivp(
        lambda t, y: rate(t, y.reshape(psi0.shape)).ravel(),
        (0, END),
        psi0.ravel() + 0j,
        "DOP853",
        rtol=1e-11,
        atol=1e-12,
    )
    return flat.y[:, -1].reshape(psi0.shape)


def errors(problem, p, order=2):
    exact = exactly(functools.partial(problem.rate, p), problem.psi0)
    runs = (runner(problem, order)(p, np.array(ts) * END) for ts in ([0, 1, 1], [0, 0.5, 1]))
    return [np.abs(run.psi - exact).max() for run in runs]


@pytest.mark.parametrize(
    ("problem", "piece"), [(problem, piece) for problem in (One, Three) for piece in problem.on]
)
def test_each_piece_converges_to_the_ode_at_second_order_under_loss(problem, piece):
    coarse, fine = errors(problem, dict.fromkeys(problem.on, 0.0) | {piece: problem.on[piece]})
    assert fine < 1e-4
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("problem", [One, Three])
def test_all_pieces_together_extrapolate_to_fourth_order(problem):
    coarse, fine = errors(problem, problem.on, order=4)
    assert fine < 1e-8
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.3)


@pytest.mark.parametrize("problem", [One, Three])
def test_solve_takes_the_steps_that_step_takes(problem):
    psi, equation = problem.psi0, problem.equation(problem.on)
    advance = jax.jit(lambda psi, t: dn.step(equation, problem.grid, psi, END / 40, t))
    for n in range(40):
        psi = advance(psi + 0j, n * END / 40)
    run = runner(problem)(problem.on, np.array([0, END, END]))
    np.testing.assert_allclose(run.psi, psi, atol=1e-13)


@pytest.mark.parametrize("problem", [One, Three])
def test_gradients_match_finite_differences_at_zero_too(problem):
    on, unflatten = ravel_pytree(problem.on)

    def figure(flat):
        run = dn.solve(
            problem.equation(unflatten(flat)), problem.grid, problem.psi0, [0, END], steps=6
        )
        return run.energy[-1] + run.norm[-1].sum() + run.absorbed[-1].sum() + run.psi.real.sum()

    both = jax.jit(
        lambda x: (*jax.value_and_grad(figure)(x), jax.jvp(figure, [x], [on])[1]),
        compiler_options={"xla_backend_optimization_level": 0},  # which halves the test's time
    )
    for x in on, 0 * on:
        _, reverse, forward = both(x)
        expected = [(both(x + h)[0] - both(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(x))]
        np.testing.assert_allclose(reverse, expected, rtol=1e-6, atol=1e-8)
        assert forward == pytest.approx(float(reverse @ on), rel=1e-11)


@pytest.mark.parametrize("problem", [One, Three])
def test_a_batch_in_single_precision_agrees_and_exports_for_accelerators(problem):
    def final(p):
        psi0 = problem.psi0.astype(np.complex64)
        return dn.solve(problem.equation(p), problem.grid, psi0, [0, END], steps=40).psi

    batch = jax.tree.map(lambda value: np.float32([0, value]), problem.on)
    with jax.enable_x64(False):
        run = jax.jit(jax.vmap(final))
        psi = run(batch)
        jax.export.export(run, platforms=["cuda", "tpu"])(batch)
    assert psi.dtype == np.complex64
    double = runner(problem)(problem.on, np.array([0, END, END]))
    np.testing.assert_allclose(psi[1], double.psi, atol=2e-5)


def test_dipoles_under_loss_converge_to_the_ode_at_second_order():
    grid = dn.Grid(dn.Radial(5, 12), dn.Even(6, 24))
    r, z = map(np.asarray, grid.coords)
    psi0, dipoles = np.exp(-(r**2) / 2 - z**2 / 4), Dipolar(3.0)
    weights = np.outer(*(axis.weights for axis in grid.axes))
    field = jax.jit(jax.grad(lambda rho: dipoles.energy(0.0, grid, rho)))
    a, b = (
        x.basis.T * x.eigenvalues @ x.basis * np.sqrt(x.weights / x.weights[:, None])
        for x in grid.axes
    )

    def rate(t, psi):
        rho = abs(psi) ** 2
        v = r**2 / 2 + 2 * rho + np.asarray(field(rho)) / weights - 0.4j * rho**2
        return -1j * ((a @ psi + psi @ b.T) / 2 + v * psi)

    exact = exactly(rate, psi0)
    equation = dn.NLS(-2.0, 1, dn.Harmonic(1, 0), Loss(k3=0.8), terms=[dipoles])
    runs = (
        dn.solve(equation, grid, psi0, END * np.array(ts), steps=40)
        for ts in ([0, 1, 1], [0, 0.5, 1])
    )
    coarse, fine = (np.abs(run.psi - exact).max() for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


def test_an_absorber_is_booked_apart_from_true_loss():
    grid = dn.Grid(dn.Sine(-20, 20, 256))
    psi0 = np.exp(-(grid.axes[0].points ** 2) / 8 + 6j * grid.axes[0].points)
    ts = np.linspace(0, 6, 61)

    def run(delta):
        equation = dn.NLS(0.0, damping=Linear(delta) + Absorber(8, 20))
        return dn.solve(equation, grid, psi0, ts, dt=0.005)

    kept, lossy = run(0.0), run(0.1)
    assert kept.ok
    assert kept.norm[-1] < 1e-4 * kept.norm[0]
    np.testing.assert_allclose(kept.norm + kept.absorbed, kept.norm[0], rtol=1e-12)
    lost = np.trapezoid(0.2 * lossy.norm, ts)
    assert lossy.norm[0] - lossy.norm[-1] - lossy.absorbed[-1] == pytest.approx(lost, rel=1e-4)


def test_a_packet_keeps_its_angular_momentum_while_the_frame_turns():
    def centre(t, psi):
        return PLANE.integrate((X + 1j * Y) * abs(psi) ** 2) / np.pi

    equation = dn.NLS(0.0, potential=dn.Harmonic(1, 1), rotation=0.6)
    run = dn.solve(equation, PLANE, One.psi0, [0, 2], dt=0.002, save=centre)
    np.testing.assert_allclose(run.angular_momentum, np.pi * 0.5 * 0.7, rtol=1e-5)
    np.testing.assert_allclose(run.energy, np.pi * (1 + (0.25 + 0.49) / 2 - 0.6 * 0.35), rtol=1e-5)
    assert run.saved[-1] == pytest.approx(
        (0.5 * np.cos(2) + 0.7j * np.sin(2)) * np.exp(-1.2j), abs=1e-5
    )


def test_several_devices_give_the_same_rotating_mixture():
    equation = dn.Mixture(
        BETA[:2, :2],
        dn.Harmonic(1, 1),
        [Absorber(2, 1) + Linear(0.1), Spatial(0.1 * np.exp(-(X**2)))],
        [0.5, 0.3],
        coupling=COUPLING[:2, :2],
        terms=LHY(1.0),
        rotation=0.3,
    )
    one, many = (
        dn.solve(equation, PLANE, [One.psi0, 0], [0, 0.1], steps=3, devices=devices)
        for devices in (None, jax.devices())
    )
    assert len(many.state.sharding.device_set) == 4
    assert eqx.tree_equal(one, many, rtol=1e-10, atol=1e-13)
