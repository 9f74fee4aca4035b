import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdnls as dn

GRID = dn.Grid(dn.Fourier(-8, 8, 32))


def run(p):
    psi0 = np.pi**-0.25 * jnp.exp(-(GRID.coords[0] ** 2) / 2)
    equation = dn.NLS(p["beta"], damping=dn.damping.Linear(p["delta"]))
    return dn.solve(equation, GRID, psi0, [0.0, 0.25, 0.5], steps=3)


def assert_trees_close(got, expected):
    assert jax.tree.structure(got) == jax.tree.structure(expected)
    for a, b in zip(jax.tree.leaves(got), jax.tree.leaves(expected), strict=True):
        assert (a.shape, a.dtype) == (b.shape, b.dtype)
        assert_allclose(a, b, rtol=1e-12, atol=1e-14)


def test_a_sweep_of_solutions_equals_vmap_and_a_spoilt_member_spoils_no_other():
    deltas = np.linspace(0, 1, 11)
    deltas[[3, 10]] = -1e4  # these overflow, and the last is the one that fills the batches up
    parameters = {"delta": deltas, "beta": np.linspace(-1, 1, 11)}
    got = dn.sweep(run, parameters, batch_size=2)
    assert_trees_close(got, jax.vmap(run)(parameters))
    assert_array_equal(got.status == dn.Status.NON_FINITE, deltas < 0)
    assert_allclose(got.norm[deltas >= 0, -1], np.exp(-deltas[deltas >= 0]), rtol=1e-12)


def test_gradients_through_runs_are_the_exact_ones_beside_a_member_that_overflows():
    deltas = jnp.linspace(0, 1, 9).at[4].set(-1e4)

    def total(deltas):
        norms = dn.sweep(lambda d: run({"delta": d, "beta": 1.0}).norm[-1], deltas, batch_size=2)
        return jnp.nansum(norms)

    good = np.arange(9) != 4
    gradient = jax.jit(jax.grad(total), compiler_options={"xla_backend_optimization_level": 0})
    assert_allclose(gradient(deltas)[good], -np.exp(-deltas[good]), rtol=1e-11)


@pytest.mark.parametrize(("size", "batch_size"), [(0, None), (1, 100), (13, 3)])
def test_any_count_and_any_pytree(size, batch_size):
    parameters = (
        {"a": jnp.arange(size, dtype=jnp.float32), "none": None},
        [np.ones((size, 2, 3), complex), jax.random.split(jax.random.key(0), size)],
    )

    def fn(p):
        (first, (matrix, key)) = p
        return {"x": first["a"] * matrix, "odd": first["a"] % 2 == 1}, jax.random.normal(key), 7

    assert_trees_close(dn.sweep(fn, parameters, batch_size=batch_size), jax.vmap(fn)(parameters))


def test_every_device_takes_a_share():
    seen = []

    def note(xs):
        seen.append(len(xs))
        return xs

    size = 5 * jax.device_count()
    dn.sweep(lambda x: jax.pure_callback(note, x, x, vmap_method="expand_dims"), np.ones(size))
    assert seen == [5] * jax.device_count()


def test_a_product_has_its_axes_in_the_order_written():
    z, a = np.array([1.0, 2.0, 3.0]), [10.0, 20.0]
    expected = np.subtract.outer(z, a)
    assert_array_equal(dn.sweep(lambda p: p["z"] - p["a"], dn.Product(z=z, a=a)), expected)
    swept = jax.jit(lambda product: dn.sweep(lambda p: p["z"] - p["a"], product, batch_size=1))
    assert_array_equal(swept(dn.Product(z=z, a=a)), expected)
    pairs = dn.Product({"u": z, "v": np.eye(3)}, a)
    got = dn.sweep(lambda p: p[0]["u"] * p[0]["v"] * p[1], pairs)
    assert_array_equal(got, np.einsum("i,ik,j->ijk", z, np.eye(3), a))


@pytest.mark.parametrize("derivative", [jax.jacrev, jax.jacfwd])
def test_derivatives_reach_factors_and_what_the_function_closes_over(derivative):
    x, y = jnp.arange(1.0, 6.0), jnp.arange(1.0, 4.0)

    def total(x, scale):
        return dn.sweep(
            lambda p: scale * jnp.log(p[0]) * p[1], dn.Product(x, y), batch_size=2
        ).sum()

    by_x, by_scale = jax.jit(derivative(total, (0, 1)))(x, 2.0)
    assert_allclose(by_x, 12 / x, rtol=1e-14)
    assert_allclose(by_scale, 6 * np.log(120), rtol=1e-14)


def test_memory_follows_the_batch_size_and_not_the_count_even_in_a_gradient():
    def heavy(x):
        return jnp.sum(jnp.abs(jnp.fft.fft(jnp.sin(x * jnp.arange(2**14)))) ** 3)

    def memory(size, batch_size):
        total = jax.value_and_grad(lambda xs: dn.sweep(heavy, xs, batch_size=batch_size).sum())
        return jax.jit(total).lower(jnp.ones(size)).compile().memory_analysis().temp_size_in_bytes

    small = memory(256, 1)
    spectrum = 16 * 2**14
    assert 7 * spectrum < memory(256, 8) - small < 7 * 4 * spectrum
    assert memory(2048, None) < 1.1 * small


def test_a_changed_closure_is_heeded_and_an_unchanged_one_is_not_compiled_again(caplog):
    shared = {"beta": 1.0, "scale": 1.0, "offset": np.zeros(3)}

    def fn(delta):
        equation = dn.NLS(shared["beta"], damping=dn.damping.Linear(delta))
        norm = GRID.integrate(jnp.abs(dn.step(equation, GRID, jnp.ones(32) / 4, 0.5)) ** 2)
        return shared["scale"] * norm + shared["offset"]

    expected = np.exp(-np.outer([0.0, 1.0], np.ones(3)))
    assert_allclose(dn.sweep(fn, [0.0, 1.0]), expected)
    shared["offset"] = np.ones(3)
    with jax.log_compiles():
        assert_allclose(dn.sweep(lambda delta: fn(delta), [0.0, 1.0]), expected + 1)
    assert "Compiling" not in caplog.text

    def cheap(x):
        return shared["scale"] * x

    assert dn.sweep(cheap, [1.0]) == 1
    shared["scale"] = 2.0
    assert dn.sweep(cheap, [1.0]) == 2


def test_what_is_concrete_under_vmap_is_concrete_in_a_sweep():
    def fn(x):
        return x * jnp.ones(int(jnp.linspace(0, 3, 4)[-1]))

    assert_array_equal(dn.sweep(fn, [1.0, 2.0]), [[1, 1, 1], [2, 2, 2]])


def test_sweeps_nest_and_take_arrays_that_sit_on_one_device():
    x = jax.device_put(jnp.arange(3.0), jax.devices()[-1])
    got = dn.sweep(lambda a: dn.sweep(lambda b: a * b, np.arange(5.0)), np.arange(3.0))
    assert_array_equal(got, np.outer(range(3), range(5)))
    assert_array_equal(dn.sweep(lambda a: a * x, x), np.outer(range(3), range(3)))
    assert_array_equal(jax.vmap(lambda row: dn.sweep(jnp.square, row))(got), np.square(got))


def test_progress_counts_the_members(capsys):
    xs = np.arange(1001.0)
    assert_array_equal(dn.sweep(jnp.square, xs, batch_size=1, progress=True), xs**2)
    assert "1001/1001" in capsys.readouterr().err
    assert_array_equal(jax.jit(lambda: dn.sweep(jnp.square, xs, progress=True))(), xs**2)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("parameters", "batch_size", "message"),
    [
        ({"a": np.ones(2), "b": np.ones(3)}, None, r"\['a'\] has 2 but .*\['b'\] has 3.*Product"),
        ({"a": np.ones(2), "b": 1.0}, None, r"\['b'\] must be an array"),
        (np.array(["a", "b"]), None, "array of numbers"),
        ({}, None, "holds no array"),
        (np.ones(2), 0, "batch_size must be at least 1"),
        (np.ones(2), 1.5, "batch_size must be a whole number"),
    ],
)
def test_bad_parameters_are_named(parameters, batch_size, message):
    with pytest.raises(ValueError, match=message):
        dn.sweep(lambda p: p, parameters, batch_size=batch_size)


def test_members_of_a_mixture_pick_their_own_steps_on_several_devices():
    grid = dn.Grid(dn.Stretched(dn.Even(8, 48), 2))

    def second(rabi):
        mixture = dn.Mixture(-np.ones((2, 2)), coupling=rabi * (1 - np.eye(2)))
        psi0 = [lambda x: jnp.exp(-(x**2) / 4), lambda x: 0 * x]
        norm = dn.solve(mixture, grid, psi0, [0, 1], tolerance=1e-6).norm[-1]
        return norm[1] / norm.sum()

    rabis = np.linspace(0, 3, 7)
    np.testing.assert_allclose(dn.sweep(second, rabis), np.sin(rabis) ** 2, atol=1e-6)


@pytest.mark.parametrize(
    ("fn", "message"),
    [
        (lambda beta, delta: beta, r"fn\(member\), but it takes \(beta, delta\)"),
        (lambda p: np.sin(p["beta"]), "jax.numpy in place of numpy"),
    ],
)
def test_a_function_that_cannot_be_swept_is_named(fn, message):
    with pytest.raises(TypeError, match=message):
        dn.sweep(fn, dn.Product(beta=[1.0], delta=[2.0]))


def test_a_wrapper_is_not_judged_by_the_function_that_it_wraps():
    wrapper = functools.wraps(lambda a, b: a * b)(lambda p: p["a"] * p["b"])
    assert_array_equal(dn.sweep(wrapper, dn.Product(a=[2.0], b=[3.0])), [[6]])


def test_a_factor_may_be_a_tuple_of_numbers_or_a_column_of_indices():
    pairs = dn.Product(x=(1.0, 2.0), i=pd.Series([2, 0], dtype="Int64"))
    got = dn.sweep(lambda p: p["x"] * jnp.array([5, 6, 7])[p["i"]], pairs)
    assert_array_equal(got, [[7, 5], [14, 10]])
