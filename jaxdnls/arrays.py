"""Arrays as people hold them: lists, columns of tables, masked arrays, quantities with units.

`np.asarray` drops a mask or a unit without a word. These functions never do. They know each
library by its attributes, so none is imported unless a unit that is only text has to be read.
What they take is `Any` for that reason, and what they give may be NumPy's array or JAX's.
"""

import datetime
import functools
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_NO_UNIT = {"", "1", "none", "dimensionless", "atom", "atoms", "count", "counts", "ct"}


def plain(name: str, value: Any, unit: str = "") -> Any:
    """`value` as a NumPy array of real or complex floats, in `unit`, with nothing masked.

    A JAX array or a tracer is returned as it is, and a list that holds tracers as a JAX array.
    Numbers without a unit are taken to be in `unit`, which is written as in `"m**6/s"`. A quantity
    is converted, or refused if it cannot be: by default, unless it is dimensionless.
    """
    array, missing = with_gaps(name, value, unit)
    if missing.any():
        raise ValueError(
            f"{name} has masked or missing entries ({missing.sum()} of {missing.size}), and all "
            "of it is needed. Fill them in, or leave them out."
        )
    return array


def with_gaps(name: str, value: Any, unit: str = "") -> tuple[Any, Mask]:
    """As `plain`, for data: the array, and which entries are masked or missing. Those are NaN."""
    if isinstance(value, jax.Array | jax.core.Tracer):
        return value, np.broadcast_to(False, value.shape)
    if isinstance(value, list | tuple) and not all(type(v) in (float, int) for v in value):
        return _stacked(name, [with_gaps(name, each, unit) for each in value])
    value, held = split_unit(name, value)
    if isinstance(value, jax.core.Tracer):
        return _converted(name, value, held, unit), np.broadcast_to(False, value.shape)
    array, missing = unmasked(value)
    if array.dtype.kind == "O" and not all(isinstance(v, numbers.Number) for v in array[~missing]):
        if array.ndim:  # such as a column of quantities, or of timedeltas
            array, missing = with_gaps(name, np.where(missing, np.ma.masked, array).tolist(), unit)
            return array, missing
        if isinstance(array.item(), datetime.timedelta):
            return with_gaps(name, np.timedelta64(array.item()), unit)
    elif array.dtype.kind == "O":
        array = np.where(missing, 0, array)
        array = array.astype(complex if any(map(np.iscomplexobj, array.flat)) else float)
    if array.dtype.kind == "m":
        missing, array, held = missing | np.isnat(array), array / np.timedelta64(1, "s"), "s"
    if array.dtype.kind == "M":
        raise TypeError(f"{name} holds dates. Subtract the first, to get the times since then.")
    if array.dtype.kind in "biu":
        array = array.astype(float)
    if not jnp.issubdtype(array.dtype, jnp.inexact):
        raise TypeError(f"{name} must hold numbers, not {value!r:.60}.")
    array = np.asarray(_converted(name, array, held, unit))
    return (np.where(missing, np.nan, array) if missing.any() else array), missing


def bare(name: str, value: Any) -> Any:
    """As `plain`, but whole numbers keep their type, since they may be seeds or indices."""
    array, held = plain(name, value), getattr(value, "dtype", None)
    if getattr(held, "kind", "") not in ("b", "i", "u"):
        return array
    whole = np.asarray(split_unit(name, value)[0], getattr(held, "numpy_dtype", held))
    return whole if np.array_equal(whole.astype(float), array) else array


def is_foreign(value: object) -> bool:
    """Whether `value` is another library's array, column or quantity, which JAX does not take."""
    if isinstance(value, jax.Array | jax.core.Tracer | np.generic) or type(value) is np.ndarray:
        return False
    return isinstance(value, datetime.timedelta) or hasattr(type(value), "__array__")


def _stacked(name: str, parts: list[tuple[Any, Mask]]) -> tuple[Any, Mask]:
    arrays, masks = zip(*parts, strict=True)
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(f"The entries of {name} differ in length, so they make no array.")
    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        with jax.numpy_dtype_promotion("standard"):
            return jnp.stack(arrays) * 1.0, np.stack(masks)
    array = np.stack(arrays)
    return (array.astype(float) if array.dtype.kind in "biu" else array), np.stack(masks)


def split_unit(name: str, value: Any) -> tuple[Any, Any]:
    """The bare numbers, and their unit: a library's own, or text, or None."""
    if hasattr(value, "columns") and hasattr(value, "dtypes"):  # a data frame: column by column
        columns = [split_unit(name, column) for _, column in value.items()]
        if any(held is not None for _, held in columns):
            raise ValueError(f"{name} is a table with units. Pass its columns one by one.")
    attributes = getattr(value, "attrs", {})  # xarray, pandas, h5py
    text = attributes.get("units", attributes.get("unit"))
    if hasattr(value, "dims") and hasattr(value, "coords"):  # xarray may wrap a quantity
        value = value.data
    if hasattr(getattr(value, "dtype", None), "units"):  # pint in pandas
        value = getattr(value, "array", value).quantity
    if hasattr(value, "m_as"):  # pint
        return value.magnitude, value.units
    if hasattr(value, "unit_array"):  # unyt
        return value.d, value.units
    if hasattr(getattr(value, "unit", None), "physical_type"):  # astropy
        return value.value, value.unit
    if hasattr(value, "dimensionality"):  # quantities
        return value.magnitude, str(value.dimensionality)
    if text is not None:
        return value, text.decode() if isinstance(text, bytes) else str(text)
    unit = getattr(value, "unit", None) if hasattr(type(value), "__array__") else None
    is_time = getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M")
    return value, None if unit is None or is_time else str(unit)


def unmasked(value: Any) -> tuple[NDArray[Any], Mask]:
    """The entries, and which are masked. A NaN among plain floats is a value, not a gap."""
    if hasattr(value, "unmasked"):  # astropy's Masked
        return np.asarray(value.unmasked), np.asarray(value.mask)
    if isinstance(value, np.ma.MaskedArray):
        return np.asarray(value.data), np.ma.getmaskarray(value)
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas
        return np.asarray(np.nan), np.asarray(True)
    array = np.asarray(value)
    if hasattr(value, "isna") and not isinstance(getattr(value, "dtype", array.dtype), np.dtype):
        return array, np.asarray(value.isna())  # pandas, with a type that can hold NA
    return array, np.zeros(array.shape, bool)


def _converted(name: str, array: Any, held: Any, unit: str) -> Any:
    """`array`, which is in the unit `held`, in `unit`."""
    if held is None or (not unit and str(held).strip().lower() in _NO_UNIT) or str(held) == unit:
        return array
    if isinstance(held, str) and not held.strip():
        return array
    try:
        zero, one = (_in_unit(x, held, unit) for x in (0.0, 1.0))
    except Exception:  # each library has errors of its own
        wanted = (
            f"which cannot be converted to {unit}"
            if unit
            else "but it must be dimensionless here. Divide it by its scale, or pass bare numbers"
        )
        raise ValueError(f"{name} has the unit {held}, {wanted}.") from None
    return array * (one - zero) + zero if zero else array * one


def _in_unit(number: float, held: Any, unit: str) -> float:
    quantity = _registry().Quantity(number, held) if isinstance(held, str) else number * held
    if not hasattr(quantity, "m_as"):
        return float(quantity.to_value(unit))
    if unit == "Hz" and "radian" in str(quantity.to_root_units().units):
        raise ValueError("pint takes 1 rad/s for 1 Hz")
    return float(quantity.m_as(unit))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
