"""What people hold becomes an array with the same meaning, or is refused."""

import datetime

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pint
import pytest
import unyt
import xarray as xr
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked

from jaxdnls.arrays import is_foreign, plain, with_gaps

MS, ureg = np.array([1, 2, 4]), pint.UnitRegistry()
BARE = [
    [1, 2, 4],
    (1.0, np.float32(2), jnp.asarray(4)),
    MS,
    MS.astype(object),
    np.ma.array(MS),
    pd.Series(MS, index=[7, 3, 5]),
    pd.Series(MS, dtype="Int64"),
    pd.Index(MS),
    xr.DataArray(MS),
    Column(MS),
    MS * 1000 * ureg.ms / ureg.s,
    MS * u.dimensionless_unscaled,
]
TIMES = [
    MS * ureg.ms,
    [1 * ureg.ms, 2000 * ureg.us, 4 * ureg.ms],
    MS * u.ms,
    list(MS * u.ms),
    Column(MS, unit="ms"),
    MS * unyt.ms,
    xr.DataArray(MS, attrs={"units": "ms"}),
    xr.DataArray(MS * ureg.ms),
    MS.astype("timedelta64[ms]"),
    [datetime.timedelta(milliseconds=int(t)) for t in MS],
    pd.to_timedelta(MS, unit="ms"),
    pd.Series(pd.to_timedelta(MS, unit="ms")),
    pd.Series([t * ureg.ms for t in MS], dtype=object),
]
GAPS = [
    np.ma.array(MS, mask=[0, 1, 0]),
    [1, np.ma.masked, 4],
    list(np.ma.array(MS, mask=[0, 1, 0])),
    pd.Series([1, pd.NA, 4], dtype="Int64"),
    pd.Series([1, pd.NA, 4]),
    MaskedColumn(MS * 1000, mask=[0, 1, 0], unit="ms"),
    Masked(MS * 1000 * u.ms, mask=[0, 1, 0]),
    ureg.Quantity(np.ma.array(MS * 1000, mask=[0, 1, 0]), "ms"),
    pd.to_timedelta([1, None, 4], unit="s"),
]


@pytest.mark.parametrize("value", BARE)
def test_bare_numbers_become_floats(value):
    array = plain("ts", value)
    assert type(array) is np.ndarray
    assert array.dtype == float
    assert array == pytest.approx([1, 2, 4])


@pytest.mark.parametrize("value", TIMES)
def test_a_unit_is_converted_or_refused(value):
    assert plain("ts", value, "s") == pytest.approx([1e-3, 2e-3, 4e-3])
    with pytest.raises(ValueError, match=r"ts has the unit .* dimensionless"):
        plain("ts", value)
    with pytest.raises(ValueError, match="cannot be converted to m"):
        plain("ts", value, "m")


@pytest.mark.parametrize("value", GAPS)
def test_a_mask_is_reported_or_refused(value):
    array, missing = with_gaps("ts", value, "s")
    assert missing.tolist() == [False, True, False]
    assert array == pytest.approx([1, np.nan, 4], nan_ok=True)
    with pytest.raises(ValueError, match=r"masked or missing entries \(1 of 3\)"):
        plain("ts", value, "s")


@pytest.mark.parametrize("value", [ureg.Quantity(1.0, "rad/s"), 1 * u.rad / u.s, 1 * ureg.rpm])
def test_an_angular_frequency_is_not_taken_for_hertz(value):
    with pytest.raises(ValueError, match="cannot be converted to Hz"):
        plain("trap", value, "Hz")


def test_compound_units_are_converted():
    for cm, s in (ureg.cm, ureg.s), (u.cm, u.s), (unyt.cm, unyt.s):
        assert plain("K3", 6e-30 * cm**6 / s, "m**6/s") / 6e-42 == pytest.approx(1)


def test_tracers_pass_alone_and_in_lists():
    array = jnp.arange(3)
    assert plain("x", array) is array
    with jax.numpy_dtype_promotion("strict"):
        assert jax.grad(lambda x: plain("x", [[1, x], [x, 2 * x]]).sum())(1.0) == 4


@pytest.mark.parametrize("value", ["3", None, [1, None], {"a": 1}, np.datetime64("2026-01-01")])
def test_what_is_no_number_is_refused(value):
    with pytest.raises(TypeError, match="x "):
        plain("x", value)


def test_other_libraries_arrays_are_recognised():
    assert all(map(is_foreign, [pd.Series(MS), MS * ureg.ms, MS * u.ms, np.ma.array(MS)]))
    assert not any(map(is_foreign, [MS, jnp.ones(2), 1.0, np.float64(1), [1], "t", None]))
