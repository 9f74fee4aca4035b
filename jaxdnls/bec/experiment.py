"""What the user describes: a condensate in its trap, and a measured curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import hbar

from jaxdnls.analysis.linear import Floats
from jaxdnls.arrays import is_foreign, plain, with_gaps
from jaxdnls.bec import species as atoms
from jaxdnls.checks import fixed_number, is_traced


def numbers(name: str, values: Any, unit: str = "", *, gaps: bool = False) -> Floats:
    """`values` as a vector of finite floats in `unit`. With `gaps`, masked entries are NaN."""
    wrong = ValueError(f"{name} must hold one or more real numbers, in one dimension.")
    try:
        array, missing = (with_gaps if gaps else _whole)(name, values, unit)
    except TypeError:
        raise wrong from None
    if array.dtype.kind == "c" or array.ndim > 1 or not array.size or is_traced(array):
        raise wrong
    if not np.all(np.isfinite(array) | missing):
        raise ValueError(f"{name} must be finite, not NaN or infinity.")
    return np.array(array, float, ndmin=1)


def _whole(name: str, values: Any, unit: str) -> tuple[Any, bool]:
    return plain(name, values, unit), False


def number(name: str, value: Any, unit: str = "", *, positive: bool = False) -> float:
    """`value` as one finite float in `unit`."""
    value = plain(name, value, unit) if is_foreign(value) else value
    return fixed_number(name, value, positive=positive)


@dataclass(frozen=True, init=False)
class Condensate:
    """A pure condensate, which is in the ground state of a harmonic trap at t = 0.

    Args:
        species: a name such as "Rb87", or the mass of one particle in kg.
        scattering_length: in m.
        trap: the three frequencies in Hz (not rad/s), or one for a round trap.
        quench: the scattering length from t = 0 on, in m, if it jumps there.
    """

    species: str | float
    scattering_length: float
    trap: tuple[float, ...]
    quench: float | None

    def __init__(
        self, species: str | float, scattering_length: float, trap: Any, quench: float | None = None
    ) -> None:
        fields = {
            "species": atoms.canonical(species) if isinstance(species, str) else _mass(species),
            "scattering_length": _length("The scattering length", scattering_length),
            "trap": _frequencies(trap),
            "quench": None if quench is None else _length("The quench", quench),
        }
        vars(self).update(fields)

    @property
    def mass(self) -> float:
        """The mass of one particle, in kg."""
        return atoms.mass(self.species) if isinstance(self.species, str) else self.species


def highest_omega(condensate: Condensate) -> float:
    """The highest angular frequency of the trap, which is the unit of frequency."""
    return 2 * math.pi * max(condensate.trap)


def oscillator_length(condensate: Condensate) -> float:
    """√(ħ / mω) for the highest ω, which is the unit of length."""
    return math.sqrt(hbar / (condensate.mass * highest_omega(condensate)))


def trap_ratios(condensate: Condensate) -> tuple[float, ...]:
    """The three γ: each frequency over the highest."""
    return tuple(frequency / max(condensate.trap) for frequency in condensate.trap)


def held_at(condensate: Condensate) -> float:
    """The scattering length during the hold."""
    return condensate.scattering_length if condensate.quench is None else condensate.quench


def _mass(value: float) -> float:
    mass = number("The species", value, "kg")
    if not 1e-28 < mass < 1e-22:
        raise ValueError(
            f'The species must be a name such as "Rb87" or a mass in kg, not {mass:g}.'
        )
    return mass


def _length(name: str, value: float) -> float:
    length = number(f"{name}, in m,", value, "m")
    if abs(length) > 1e-4:
        raise ValueError(f"{name} is {length:g} m, far too long for an atom. Check its unit.")
    return length


def _frequencies(trap: Any) -> tuple[float, ...]:
    values = numbers("The trap", trap, "Hz")
    if values.size not in (1, 3):
        raise ValueError(
            f"The trap has {values.size} frequencies. "
            "Give all three, such as 237,237,47, or one for a round trap."
        )
    if not np.all((values >= 1e-3) & (values <= 1e8)):
        raise ValueError("Each trap frequency must be positive, between 0.001 Hz and 100 MHz.")
    return tuple(np.broadcast_to(values, 3).tolist())


@dataclass(frozen=True, init=False, eq=False)
class Curve:
    """Measured atom numbers against hold time, one entry for each shot, in any order.

    Masked entries are left out, and quantities with units are converted.

    Args:
        ts: the hold times in s.
        atoms: the atom numbers. NaN marks a shot that has only a temperature.
        sigma: their standard errors, if known.
        condensate: the cloud that was held. One-body loss alone needs none.
        name: what reports and plots call this curve.
        temperatures: in K, with NaN for a shot that has none.
        temperature_sigma: their standard errors, if known.
        warnings: doubts about the data, which a fit repeats.
    """

    ts: Floats
    atoms: Floats
    sigma: Floats | None
    condensate: Condensate | None
    name: str
    temperatures: Floats | None
    temperature_sigma: Floats | None
    warnings: tuple[str, ...]

    def __init__(
        self,
        ts: Any,
        atoms: Any,
        sigma: Any = None,
        *,
        condensate: Condensate | None = None,
        name: str = "",
        temperatures: Any = None,
        temperature_sigma: Any = None,
        warnings: Sequence[str] = (),
    ) -> None:
        if isinstance(sigma, Condensate):
            raise TypeError("Curve's third argument is sigma. Write condensate=... for the cloud.")
        if not isinstance(condensate, Condensate | None):
            raise TypeError(f"condensate must be a Condensate, not {condensate!r}.")
        if temperatures is None and temperature_sigma is not None:
            raise ValueError("temperature_sigma is given without temperatures.")
        ts, hot = numbers("ts", ts, "s", gaps=True), temperatures is not None
        atoms, sigma = _measured("atom number", len(ts), atoms, sigma, "", hot)
        kept = ~np.isnan(atoms)
        if hot:
            temperatures, temperature_sigma = _measured(
                "temperature", len(ts), temperatures, temperature_sigma, "K", True
            )
            if np.any((temperatures <= 0) | (temperatures > 1e3)):
                raise ValueError("Every temperature must be positive and in K, or NaN if unknown.")
            kept |= ~np.isnan(temperatures)
        order = np.argsort(ts, kind="stable")
        order = order[(kept & ~np.isnan(ts))[order]]
        if np.isnan(atoms[order]).all():
            raise ValueError("Every atom number is masked or missing, which leaves nothing to fit.")
        columns = {"ts": ts, "atoms": atoms, "sigma": sigma, "temperatures": temperatures}
        for field, column in (columns | {"temperature_sigma": temperature_sigma}).items():
            vars(self)[field] = None if column is None else column[order]
        warnings = (warnings,) if isinstance(warnings, str) else tuple(warnings)
        vars(self).update(condensate=condensate, name=str(name), warnings=warnings)


def _measured(
    what: str, count: int, values: Any, errors: Any, unit: str, nan_is_gap: bool
) -> tuple[Floats, Floats | None]:
    """One quantity of each shot and its error. The quantity is NaN where either is missing."""

    def column(name: str, values: Any) -> Floats:
        if nan_is_gap:
            array = with_gaps(name, values, unit)[0]
            values = np.ma.array(array, mask=np.isnan(array))
        return numbers(name, values, unit, gaps=True)

    values = column(f"The {what}s", values)
    errors = None if errors is None else column(f"The errors of the {what}s", errors)
    if values.size != count or (errors is not None and errors.size not in (1, count)):
        raise ValueError(f"There are {count} times. Give as many {what}s and errors.")
    if errors is None:
        return values, None
    if np.any((errors <= 0) & ~np.isnan(values)):
        raise ValueError(f"Every error of the {what}s must be positive.")
    return np.where(np.isnan(errors), np.nan, values), np.broadcast_to(errors, count)
