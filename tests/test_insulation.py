"""A caller's JAX settings change no result."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pint
import pytest
import scipy.fft
import xarray as xr
from jax.sharding import NamedSharding, PartitionSpec

import jaxdnls as dn

GRID = dn.Grid(dn.Fourier(-8, 8, 16), dn.Fourier(-8, 8, 16))
GAUSSIAN = np.exp(-(GRID.axes[0].points[:, None] ** 2 + GRID.axes[1].points ** 2) / 8)
NUMBERS = np.arange(8.0)


@pytest.fixture(params=[(4,), (2, 2)])
def mesh(request):
    return jax.make_mesh(request.param, ("x", "y")[: len(request.param)])


def divided(array, mesh):
    return jax.device_put(array, NamedSharding(mesh, PartitionSpec("x")))


def test_a_sweep_takes_an_explicit_mesh_and_what_was_made_on_it(mesh):
    np.testing.assert_allclose(dn.sweep(jnp.sin, divided(NUMBERS, mesh)), np.sin(NUMBERS))
    with jax.set_mesh(mesh):
        weights = jnp.arange(3.0)

        def total(values):
            return (dn.sweep(lambda a: jnp.sin(a) * weights.sum(), values) + values).sum()

        slope = jax.grad(total)(divided(NUMBERS, mesh))
    np.testing.assert_allclose(slope, 3 * np.cos(NUMBERS) + 1)


def test_a_sweep_keeps_to_a_mesh_of_some_of_the_devices():
    with jax.set_mesh(jax.make_mesh((2,), ("x",), devices=jax.devices()[:2])):
        np.testing.assert_allclose(dn.sweep(jnp.sin, jnp.arange(8.0)), np.sin(NUMBERS))


def test_transforms_and_integrals_take_a_divided_array(mesh):
    with jax.set_mesh(mesh):
        psi = divided(GAUSSIAN, mesh)
        np.testing.assert_allclose(dn.idst(dn.dst(psi, 0), 0) - psi, 0, atol=1e-15)
        assert GRID.integrate(psi**2) == pytest.approx(4 * np.pi, rel=1e-6)


def test_strict_promotion_changes_no_transform_integral_or_sweep():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        transform = dn.dst(jnp.arange(8))
        area = GRID.integrate(jnp.ones((16, 16), bool))
        sines = dn.sweep(lambda p: jnp.sin(p[0]) * p[1], dn.Product(NUMBERS, [1.0, 2.0]))
    np.testing.assert_allclose(transform, scipy.fft.dst(NUMBERS, 1), atol=1e-13)
    assert area == pytest.approx(256)
    np.testing.assert_allclose(sines, np.outer(np.sin(NUMBERS), [1, 2]))


@pytest.mark.parametrize(
    "held",
    [
        list(range(8)),
        pd.Series(range(8), index=range(8, 0, -1)),
        pd.Series(range(8), dtype="Int64"),
        xr.DataArray(NUMBERS),
        np.ma.masked_array(np.arange(8), False),
        pint.Quantity(100 * NUMBERS, "percent"),
    ],
)
def test_arrays_are_taken_as_people_hold_them(held):
    np.testing.assert_allclose(dn.dst(held), scipy.fft.dst(NUMBERS, 1), atol=1e-13)
    assert dn.Grid(dn.Fourier(0, 4, 8)).integrate(held) == pytest.approx(14)
    np.testing.assert_allclose(dn.sweep(jnp.square, held), NUMBERS**2)


def test_a_column_of_integers_still_indexes():
    picked = dn.sweep(lambda i: jnp.asarray(NUMBERS)[i], pd.Series([3, 1]))
    np.testing.assert_array_equal(picked, [3, 1])


@pytest.mark.parametrize(
    ("held", "message"),
    [
        (np.ma.masked_greater(NUMBERS, 5), "masked"),
        (pint.Quantity(NUMBERS, "ms"), "unit"),
        ([pint.Quantity(number, "ms") for number in NUMBERS], "unit"),
    ],
)
def test_a_mask_or_a_unit_is_never_dropped(held, message):
    for use in dn.dst, dn.Grid(dn.Fourier(0, 4, 8)).integrate, lambda a: dn.sweep(jnp.sin, a):
        with pytest.raises(ValueError, match=message):
            use(held)
