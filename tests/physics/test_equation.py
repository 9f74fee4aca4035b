import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdnls as dn

GRID = dn.Grid(dn.Sine(-1, 1, 4), dn.Sine(-1, 1, 4))


def test_a_schedule_is_piecewise_linear_and_keeps_the_earlier_value_at_a_jump():
    schedule = dn.Schedule([0, 0, 1, 2, 2], [7, 1, 3, 3, 5])
    ts = jnp.array([-1, 0, 0.25, 1, 2, 2.001, 9])
    np.testing.assert_allclose(jax.vmap(schedule)(ts), [7, 7, 1.5, 3, 3, 5, 5])
    assert dn.Schedule([1], [4])(0.0) == 4


def test_a_schedule_takes_an_array_of_times():
    np.testing.assert_allclose(dn.Schedule([0, 1], [0, 2])(np.array([0.25, 3])), [0.5, 2])


def test_traced_times_that_go_backwards_give_no_number():
    assert np.isnan(jax.jit(lambda times: dn.Schedule(times, [1, 2])(0.5))(jnp.array([1.0, 0.0])))


def test_an_equation_prints_its_numbers_and_the_shape_of_a_large_array():
    text = repr(dn.NLS(dn.Schedule([0, 1], [-4, 0.1]), 1, np.ones(50), dn.damping.Cubic(0.02)))
    for part in "values=[-4.0, 0.1]", "delta=0.02", "potential=f64[50]":
        assert part in text


def stepped(**keywords):
    return dn.step(dn.NLS(1, **keywords), GRID, jnp.ones((3, 3)), 0.1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dn.Schedule([1, 0], [1, 2]), "backwards"),
        (lambda: dn.Schedule([0, 1], [1]), "one value for each"),
        (lambda: dn.NLS(np.nan), "finite"),
        (lambda: dn.NLS(1j), "real"),
        (lambda: dn.NLS("8"), "real"),
        (lambda: dn.NLS([1, 2]), "vmap"),
        (lambda: dn.NLS(1, sigma=0), "positive"),
        (lambda: dn.NLS(1, damping=0.1), "law from jaxdnls.damping"),
        (lambda: dn.damping.Power(1, -2), "positive"),
        (lambda: dn.damping.General(0.1), "function"),
        (lambda: stepped(potential=dn.Harmonic(1)), "one for each axis"),
        (lambda: stepped(potential=np.ones(3)), "has shape"),
        (lambda: stepped(potential=np.ones((4, 4))), "has shape"),
        (lambda: stepped(potential=1j * np.ones((3, 3))), "real"),
        (lambda: stepped(potential=lambda t, x, y: 1j * x), "real"),
        (lambda: stepped(potential=lambda x, y: x), r"V\(t, x, y\)"),
        (lambda: stepped(potential=lambda x, y, t: x), "with t first"),
        (lambda: stepped(potential=lambda t, x, y: np.cos(x)), "jax.numpy in place of numpy"),
        (lambda: stepped(damping=dn.damping.Linear(lambda t: 1 if t else 0)), "in place of if"),
        (lambda: stepped(damping=dn.damping.General(lambda r: float(r))), "is traced"),
        (lambda: dn.NLS(1, dn.Harmonic(1)), "Write potential="),
        (lambda: dn.Harmonic((1, 2)), "one by one"),
        (lambda: stepped(damping=dn.damping.General(lambda r: r * jnp.ones(3))), "one real number"),
        (lambda: stepped(damping=dn.damping.Linear(lambda t: jnp.ones(3))), "single number"),
    ],
)
def test_a_bad_equation_is_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
