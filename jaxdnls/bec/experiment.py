"""What the user describes: a condensate in its trap, and a measured curve."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.constants import hbar

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import species as atoms
from jaxdnls.checks import fixed_number


def numbers(name: str, values: Any) -> Floats:
    """`values` as a vector of finite floats."""
    array = np.atleast_1d(values)
    if array.dtype.kind not in "iuf" or array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must hold one or more real numbers, in one dimension.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not NaN or infinity.")
    return array.astype(float)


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
    mass = fixed_number("The species", value)
    if not 1e-28 < mass < 1e-22:
        raise ValueError(
            f'The species must be a name such as "Rb87" or a mass in kg, not {mass:g}.'
        )
    return mass


def _length(name: str, value: float) -> float:
    length = fixed_number(f"{name}, in m,", value)
    if abs(length) > 1e-4:
        raise ValueError(f"{name} is {length:g} m, far too long for an atom. Check its unit.")
    return length


def _frequencies(trap: Any) -> tuple[float, ...]:
    values = numbers("The trap", trap)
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

    Args:
        ts: the hold times in s.
        atoms: the atom numbers.
        sigma: their standard errors, if known.
        condensate: what was held. One-body loss alone needs none.
        name: what reports and plots call this curve.
    """

    ts: Floats
    atoms: Floats
    sigma: Floats | None
    condensate: Condensate | None
    name: str

    def __init__(
        self,
        ts: Any,
        atoms: Any,
        sigma: Any = None,
        *,
        condensate: Condensate | None = None,
        name: str = "",
    ) -> None:
        if isinstance(sigma, Condensate):
            raise TypeError("Curve's third argument is sigma. Write condensate=... for the cloud.")
        ts, atoms = numbers("ts", ts), numbers("atoms", atoms)
        sigma = None if sigma is None else numbers("sigma", sigma)
        if atoms.size != ts.size or (sigma is not None and sigma.size not in (1, ts.size)):
            raise ValueError(f"There are {ts.size} times. Give as many atom numbers and errors.")
        if sigma is not None and np.any(sigma <= 0):
            raise ValueError("Every error of an atom number must be positive.")
        if not isinstance(condensate, Condensate | None):
            raise TypeError(f"condensate must be a Condensate, not {condensate!r}.")
        order = np.argsort(ts, kind="stable")
        vars(self).update(
            ts=ts[order],
            atoms=atoms[order],
            sigma=None if sigma is None else np.broadcast_to(sigma, ts.shape)[order],
            condensate=condensate,
            name=str(name),
        )
