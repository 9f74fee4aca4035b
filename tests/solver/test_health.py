import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxdnls as dn
from jaxdnls.damping import Absorber, FedCubic, Loss, Spatial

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


WIDE = dn.Grid(dn.Sine(-32, 32, 500))
PACKET = np.exp(-(WIDE.axes[0].points ** 2) / 2 + 3j * WIDE.axes[0].points) / np.pi**0.25


@pytest.mark.parametrize(
    "more", [{}, {"damping": Loss(0.1, 0, 1) + Absorber(5, 5)}, {"beta": lambda t: jnp.sin(t)}]
)
def test_a_step_that_leaks_through_a_tall_wall_is_marked_and_a_short_one_is_not(more):
    wall = np.where(WIDE.axes[0].points > 5, 1e4, 0)
    equation = dn.NLS(**{"beta": 0.0, "potential": wall + 1e6} | more)
    leaky, short = (dn.solve(equation, WIDE, PACKET, [0, t], steps=200) for t in (2, 0.01))
    assert leaky.status == dn.Status.ENERGY_GROWS
    assert short.ok


def test_walls_never_hide_a_graver_finding_and_can_be_meant():
    box = dn.NLS(-100.0, hard_walls=True)
    state = dn.ground_state(box, GRID)
    psi0 = state.psi * (1 + 0.05 * np.cos(X))
    assert state.status == dn.Status.OK
    assert dn.solve(box, GRID, psi0, [0, 2], steps=1000).ok
    sound, ruined = (dn.solve(dn.NLS(-100.0), GRID, psi0, [0, t], steps=1000) for t in (2, 30))
    assert sound.status == dn.Status.AT_WALLS
    assert ruined.status == dn.Status.UNDER_RESOLVED
    assert all(name in repr(ruined) for name in ("ENERGY_GROWS", "AT_WALLS"))


def test_no_sign_depends_on_the_units():
    def health(beta, k3, speed, dt, length, time, amplitude, offset):
        # The same problem with x, t and ψ in other units.
        equation = dn.NLS(
            beta / time / amplitude**2,
            potential=((X / 3) ** 2 + offset) / time,
            damping=Loss(k3=k3 / time / amplitude**4),
            dispersion=0.5 * length**2 / time,
        )
        psi0 = amplitude * BUMP * jnp.exp(1j * speed * X)
        grid = dn.Grid(dn.Sine(-10 * length, 10 * length, 128))
        run = dn.solve(equation, grid, psi0, jnp.array([0, 40 * dt * time]), steps=40)
        return run.status, jnp.stack(jax.tree.leaves(run.health))

    rng, seen = np.random.default_rng(0), set()
    one, other = (jax.jit(functools.partial(health, length=x)) for x in (1.0, 1e3))
    for _ in range(40):
        problem = (
            rng.uniform(-20, 20),
            rng.uniform() ** 8,
            rng.uniform(0, 9),
            10 ** rng.uniform(-3, -1.3),
        )
        time, amplitude = 10 ** rng.uniform(-6, 6, 2)
        status, signs = one(*problem, time=1.0, amplitude=1.0, offset=0.0)
        again, same = other(*problem, time=time, amplitude=amplitude, offset=rng.normal(0, 100))
        assert again == status
        np.testing.assert_allclose(same, signs, rtol=1e-3, atol=1e-9)
        seen.add(int(status))
    assert len(seen) >= 4


def test_sound_runs_stay_ok_under_random_drives_losses_and_feeding():
    @jax.jit
    def run(p):
        def potential(t, x):
            trap = (1 + p["shake"] * jnp.sin(p["pace"] * t)) * x**2 / 2 + (x / 9) ** 200
            return trap + p["kick"] * x * (abs(t - 0.7) < 0.02) - p["dimple"] * jnp.exp(-4 * x**2)

        beam = p["beam"] * np.exp(-2 * (X - 1) ** 2)
        damping = Loss(p["k1"], 0, p["k3"]) + FedCubic(p["feed"], p["feed"]) + Spatial(beam)
        beta = dn.Schedule([0.5, 0.5], [p["before"], p["after"]])
        return dn.solve(dn.NLS(beta, 1, potential, damping), GRID, BUMP, [0, 0.5, 4], dt=2e-3)

    rng = np.random.default_rng(1)
    most = {"shake": 0.5, "pace": 300, "kick": 50, "dimple": 10, "k1": 3, "k3": 9, "feed": 2}
    most |= {"beam": 5, "before": -9, "after": 2}
    for _ in range(60):
        p = {name: value * rng.uniform() * rng.integers(2) for name, value in most.items()}
        assert run(p).health.energy < 0.02, p


@pytest.mark.parametrize("end", [5.0, 0.7])
def test_no_coefficient_is_read_outside_the_run(end):
    trap = dn.Harmonic(lambda t: jnp.sqrt(1 - t / end) + 0 * jnp.sqrt(t))
    run = dn.solve(dn.NLS(0.0, 1, trap), GRID, BUMP, [0, end], steps=500)
    # Ermakov's equation gives the width of an ideal gas.
    exact = solve_ivp(
        lambda t, y: [y[1], y[0] ** -3 - (1 - t / end) * y[0]], (0, end), [1, 0], rtol=1e-10
    )
    assert run.ok
    assert run.widths[-1, 0] == pytest.approx(exact.y[0, -1] / 2**0.5, abs=2e-5)
