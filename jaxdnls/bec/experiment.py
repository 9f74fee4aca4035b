"""What the user describes: a cloud in its trap, and a measured curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdnls.arrays import Floats, with_gaps
from jaxdnls.bec import species as particles
from jaxdnls.bec import traps
from jaxdnls.bec.parameters import amount, number, numbers
from jaxdnls.physics.coefficients import Schedule


@dataclass(frozen=True, init=False)
class Condensate:
    """A pure condensate, which is in the ground state of its trap at t = 0.

    Args:
        species: a name such as "Rb87" or "Li6Li6", or the mass of one particle in kg.
        scattering_length: in m.
        trap: the three frequencies in Hz (not rad/s), or one for a round trap, or a `Box`.
        quench: the scattering length from t = 0 on, in m, if it jumps there. For a ramp or a
            sequence, a `Schedule` of lengths in m against times in s.
        region: count only the atoms within this distance of the centre, in m.

    Example:
        ramp = dn.Schedule([0, 2e-3], [5.3e-9, 1e-9])
        cloud = bec.Condensate("K39", 5.3e-9, trap=(200, 200, 40), quench=ramp)
    """

    species: str | float
    scattering_length: float
    trap: traps.Trap
    quench: float | Schedule | None
    region: float | None

    def __init__(
        self,
        species: str | float,
        scattering_length: float,
        trap: ArrayLike | traps.Box,
        quench: float | Schedule | None = None,
        region: float | None = None,
    ) -> None:
        vars(self).update(
            species=particles.canonical(species),
            scattering_length=_length("The scattering length", scattering_length),
            trap=trap if isinstance(trap, traps.Box) else traps.frequencies(trap),
            quench=_quench(quench),
            region=None if region is None else traps.size("The region's radius", region),
        )
        if particles.is_fermion(self.species):
            raise ValueError(
                f"{self.species} is a fermion, which forms no condensate. Use the thermal model, "
                "or name a molecule of two, as in Li6Li6."
            )

    @property
    def mass(self) -> float:
        """The mass of one particle, in kg."""
        return particles.mass(self.species)


@dataclass(frozen=True, init=False)
class ThermalCloud:
    """A Boltzmann gas in a harmonic trap. It goes wherever a `Condensate` does.

    Args:
        species: an atom such as "Li6", a molecule such as "K40Rb87", or a mass in kg.
        trap: the three frequencies in Hz (not rad/s), or one for a round trap.
        temperature: at t = 0, in K. A curve that has temperatures needs none: T0 is then fitted.

    Example:
        cloud = bec.ThermalCloud("Li7", trap=(150.6, 152.6, 131.5), temperature=1.6e-6)
    """

    species: str | float
    trap: tuple[float, ...]
    temperature: float | None

    def __init__(
        self, species: str | float, trap: ArrayLike, temperature: float | None = None
    ) -> None:
        if isinstance(trap, traps.Box):
            raise ValueError("A thermal cloud needs a harmonic trap. A box is for condensates.")
        if temperature is not None:
            temperature = number("The temperature, in K,", temperature, "K", positive=True)
            if not 1e-13 < temperature < 1:
                raise ValueError(
                    f"The temperature is {temperature:g} K, which no trapped gas has. "
                    "Check its unit."
                )
        species, trap = particles.canonical(species), traps.frequencies(trap)
        vars(self).update(species=species, trap=trap, temperature=temperature)

    @property
    def mass(self) -> float:
        """The mass of one particle, in kg."""
        return particles.mass(self.species)


Cloud = Condensate | ThermalCloud


def check_cloud(cloud: object, advice: str) -> None:
    """Refuse what is neither a cloud nor None."""
    if not isinstance(cloud, Cloud | None):
        raise TypeError(
            f"The cloud must be a Condensate or a ThermalCloud, not {cloud!r:.60}. {advice}"
        )


def hold_of(cloud: Condensate) -> tuple[Floats, Floats]:
    """The times and the scattering lengths of the hold, as a `Schedule` has them."""
    if isinstance(cloud.quench, Schedule):
        return np.asarray(cloud.quench.times, float), np.asarray(cloud.quench.values, float)
    length = cloud.scattering_length if cloud.quench is None else cloud.quench
    return np.zeros(1), np.array([length])


def with_length(cloud: Condensate, a: float) -> Condensate:
    """The cloud with another value of the parameter `a`, the last scattering length of the hold."""
    if cloud.quench is None:
        return replace(cloud, scattering_length=a)
    times, lengths = hold_of(cloud)
    lengths = np.where(np.isclose(lengths, lengths[-1], 1e-6, 0), a, lengths)
    return replace(cloud, quench=Schedule(times, lengths) if times.any() else a)


def described(cloud: Cloud) -> str:
    """The cloud in a few words, for a report."""
    parts = [particles.described(cloud.species), traps.described(cloud.trap)]
    if isinstance(cloud, Condensate):
        steps = [amount("a", cloud.scattering_length, 5)]
        for t, a in zip(*hold_of(cloud), strict=True):
            if t > 0 or (cloud.quench is not None and amount("a", a, 5) != steps[0]):
                steps.append(amount("a", a, 5) + f" at {1e3 * t:g} ms" * bool(t > 0))
        parts.insert(
            1, f"a = {' → '.join(steps if len(steps) < 7 else [steps[0], '…', steps[-1]])}"
        )
        if cloud.region:
            parts.append(f"counted within {1e6 * cloud.region:g} µm")
    return ", ".join(parts)


def _length(name: str, value: float) -> float:
    length = number(f"{name}, in m,", value, "m")
    if abs(length) > 1e-4:
        raise ValueError(f"{name} is {length:g} m, far too long for an atom. Check its unit.")
    return length


def _quench(quench: float | Schedule | None) -> float | Schedule | None:
    if not isinstance(quench, Schedule):
        return None if quench is None else _length("The quench", quench)
    for length in numbers("The quench", quench.values):
        _length("A value of the quench", length)
    if numbers("The quench's times", quench.times)[0] < 0:
        raise ValueError("The quench starts before t = 0, when the cloud is still at rest.")
    return quench


@dataclass(frozen=True, init=False, eq=False)
class Curve:
    """Measured atom numbers against hold time, one entry for each shot, in any order.

    Masked entries are left out, and quantities with units are converted.

    Args:
        ts: the hold times in s.
        atoms: the atom numbers. NaN marks a shot that has only a temperature.
        sigma: their standard errors, if known.
        condensate: the `Condensate` or `ThermalCloud` that was held. One-body loss needs none.
        name: what reports and plots call this curve.
        temperatures: in K, with NaN for a shot that has none.
        temperature_sigma: their standard errors, if known.
        warnings: doubts about the data, which a fit repeats.

    Example:
        curve = bec.Curve([0, 1, 2, 4], [9.8e4, 8.1e4, 6.8e4, 4.4e4], sigma=2e3)
    """

    ts: Floats
    atoms: Floats
    sigma: Floats | None
    condensate: Cloud | None
    name: str
    temperatures: Floats | None
    temperature_sigma: Floats | None
    warnings: tuple[str, ...]

    def __init__(
        self,
        ts: Any,
        atoms: Any,
        sigma: ArrayLike | None = None,
        *,
        condensate: Cloud | None = None,
        name: str = "",
        temperatures: ArrayLike | None = None,
        temperature_sigma: ArrayLike | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        if isinstance(sigma, Cloud):
            raise TypeError("Curve's third argument is sigma. Write condensate=... for the cloud.")
        check_cloud(condensate, "Write Condensate(species, scattering_length, trap), for example.")
        if temperatures is None and temperature_sigma is not None:
            raise ValueError("temperature_sigma is given without temperatures.")
        times, hot = numbers("ts", ts, "s", gaps=True), temperatures is not None
        counts, count_errors = _measured("atom number", len(times), atoms, sigma, "", hot)
        kept, kelvins, kelvin_errors = ~np.isnan(counts), None, None
        if temperatures is not None:
            kelvins, kelvin_errors = _measured(
                "temperature", len(times), temperatures, temperature_sigma, "K", True
            )
            if np.any((kelvins <= 0) | (kelvins > 1e3)):
                raise ValueError("Every temperature must be positive and in K, or NaN if unknown.")
            kept |= ~np.isnan(kelvins)
        order = np.argsort(times, kind="stable")
        order = order[(kept & ~np.isnan(times))[order]]
        if np.isnan(counts[order]).all():
            raise ValueError("Every atom number is masked or missing, which leaves nothing to fit.")
        columns = {"ts": times, "atoms": counts, "sigma": count_errors, "temperatures": kelvins}
        for field, column in (columns | {"temperature_sigma": kelvin_errors}).items():
            vars(self)[field] = None if column is None else column[order]
        warnings = (warnings,) if isinstance(warnings, str) else tuple(warnings)
        vars(self).update(condensate=condensate, name=str(name), warnings=warnings)


def _measured(
    what: str, count: int, values: ArrayLike, errors: ArrayLike | None, unit: str, nan_is_gap: bool
) -> tuple[Floats, Floats | None]:
    """One quantity of each shot and its error. The quantity is NaN where either is missing."""

    def column(name: str, values: ArrayLike) -> Floats:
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
