import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import eval_hermite

import jaxdnls as dn
from experiments import ramsey
from jaxdnls.damping import Absorber, Cubic, MixtureLoss

LINE = dn.Grid(dn.Sine(-8, 8, 48))
BUMP = np.exp(-(LINE.axes[0].points ** 2) / 2)
BETA = -np.eye(2)


def run(equation, psi0=(BUMP, BUMP)):
    return dn.solve(equation, LINE, psi0, [0, 1], steps=50)


@pytest.mark.parametrize("count", [2, 5])
def test_equal_masses_in_a_trap_turn_at_their_own_levels(count):
    x = LINE.axes[0].points
    states = np.array([eval_hermite(n, x) * BUMP for n in range(count)])
    mixture = dn.Mixture(np.zeros((count, count)), dn.Harmonic(1))
    turns = np.exp(-0.1j * (np.arange(count) + 0.5))[:, None]
    found = dn.solve(mixture, LINE, states, [0, 0.1], steps=1000)
    np.testing.assert_allclose(found.psi, states * turns, atol=1e-7)


def test_components_that_do_not_meet_run_as_they_would_alone():
    betas, gammas, deltas, ds = [-3.0, 1.0], [1.0, 2.0], [0.1, 0.3], [0.5, 0.2]
    both = run(dn.Mixture(np.diag(betas), [*map(dn.Harmonic, gammas)], [*map(Cubic, deltas)], ds))
    alone = [
        run(dn.NLS(beta, 1, dn.Harmonic(gamma), Cubic(delta), d), BUMP)
        for beta, gamma, delta, d in zip(betas, gammas, deltas, ds, strict=True)
    ]
    for name in "norm", "central_density", "peak_density", "widths":
        expected = np.stack([getattr(one, name) for one in alone], 1)
        np.testing.assert_allclose(getattr(both, name), expected, rtol=1e-12)
    np.testing.assert_allclose(both.energy, alone[0].energy + alone[1].energy, rtol=1e-12)
    assert "(1.77245, 1.77245) →" in repr(both)


def test_a_pulse_follows_rabis_formula():
    pulse = dn.Schedule([1, 1], [1.5, 0])
    equation = dn.Mixture(-np.ones((2, 2)), dn.Harmonic(1), coupling=[[0, pulse], [pulse, 2]])
    solution = dn.solve(equation, LINE, [BUMP, 0], [0, 1, 2], steps=40)
    moved = 9 / 13 * np.sin(13**0.5 / 2) ** 2
    np.testing.assert_allclose(solution.norm[1:, 1], moved * np.pi**0.5, rtol=1e-12)
    assert solution.ok


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: dn.Mixture([[1, 2], [3, 1]]), "beta must be symmetric"),
        (lambda: run(dn.Mixture(lambda t: jnp.array([[1, t], [0, 1]]))), "beta must be symmetric"),
        (lambda: dn.Mixture([1, 2]), "square matrix"),
        (lambda: dn.Mixture(BETA, coupling=[[0, 1j], [1j, 0]]), "coupling must be Hermitian"),
        (lambda: dn.Mixture(BETA, coupling=np.eye(3)), "coupling has shape"),
        (lambda: dn.Mixture(BETA, [None] * 3), "potential has 3 entries"),
        (lambda: dn.Mixture(BETA, damping=[Cubic(1)]), "damping has 1 entries"),
        (lambda: dn.Mixture(BETA, dispersion=[1, 2, 3]), "dispersion has 3 entries"),
        (lambda: dn.Mixture(BETA, damping=MixtureLoss(k2=[1, 2])), "k2 has shape"),
        (lambda: dn.NLS(1, damping=MixtureLoss(1)), "For one component, use Loss"),
        (lambda: run(dn.Mixture(BETA), BUMP), "a state for each component"),
        (lambda: run(dn.Mixture(BETA), [BUMP] * 3), "a state for each component"),
        (lambda: run(dn.Mixture(BETA, rotation=0.1)), "first two axes are Fourier"),
        (lambda: run(dn.Mixture(BETA, damping=Absorber(9, 1))), "absorb everywhere"),
        (lambda: dn.ground_state(dn.Mixture(BETA), LINE), "one number for each of the 2"),
        (lambda: dn.ground_state(dn.Mixture(BETA, coupling=1 + BETA), LINE, [1, 1]), "the total"),
    ],
)
def test_what_cannot_work_is_refused_in_plain_words(attempt, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        attempt()


def test_a_traced_matrix_that_is_not_symmetric_gives_nan():
    first = jax.jit(lambda b: dn.step(dn.Mixture([[1, b], [2, 1]]), LINE, [BUMP, BUMP], 0.1))
    assert np.isnan(first(3.0)).all()
    assert np.isfinite(first(2.0)).all()


def test_two_states_of_rubidium_match_an_independent_solver():
    times, expected = ramsey.reference()
    np.testing.assert_allclose(ramsey.model(ramsey.TRUE, times), expected, rtol=1e-3)
