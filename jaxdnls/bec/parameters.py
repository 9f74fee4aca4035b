"""Which parameters are free, which are fixed, and where each goes in each curve's point."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.experiment import Condensate, Curve, held_at, number
from jaxdnls.bec.groups import BEFORE, LOSSES, N0, SLOTS, point_of
from jaxdnls.messages import option

# The unit that reports use for each kind of parameter, and its size in SI.
UNITS = {
    "N0": ("atoms", 1.0),
    "K1": ("1/s", 1.0),
    "K2": ("cm^3/s", 1e-6),
    "K3": ("cm^6/s", 1e-12),
    "a": ("nm", 1e-9),
}
SI = {"N0": "", "K1": "1/s", "K2": "m**3/s", "K3": "m**6/s"}


def kind_of(name: str) -> str:
    """`N0` for the `N0[2]` of a global fit, and any other name unchanged."""
    return name.partition("[")[0]


@dataclass(frozen=True, eq=False)
class Parameters:
    """The point of curve i is `bases[i] + values @ maps[i]`, for the SI `values` of `names`."""

    names: tuple[str, ...]
    fixed: dict[str, float]
    bases: Floats
    maps: Floats

    def points(self, values: Floats) -> Floats:
        return self.bases + values @ self.maps

    @property
    def lower(self) -> Floats:
        """The least value of each parameter. A loss coefficient is never negative."""
        bounds = {"a": -np.inf, "N0": 1e-30}
        return np.array([bounds.get(kind_of(name), 0.0) for name in self.names])

    @property
    def one_body(self) -> bool:
        return is_one_body(self.names, self.fixed)


def is_one_body(free: Sequence[str], fixed: Mapping[str, float]) -> bool:
    """Whether there is no loss that depends on the density."""
    return not any(name in free or fixed.get(name) for name in ("K2", "K3"))


def checked_values(values: Mapping[str, float]) -> dict[str, float]:
    """Stated values of N0 and the K, in SI."""
    if not isinstance(values, Mapping):
        raise TypeError(
            f'The values must be a dict such as {{"K1": 0.02}}, not a {type(values).__name__}. '
            "The order is predict(ts, params, condensate) and fit(curves, free, fixed)."
        )
    checked = {}
    for name, value in values.items():
        if name == "a":
            raise ValueError(
                f"State the scattering length with {option('scattering_length')} or "
                f"{option('quench')}."
            )
        _check_name(name)
        checked[name] = number(name, value, SI[name])
        if checked[name] < 0 or (name == "N0" and checked[name] == 0):
            raise ValueError(f"{name} must be positive{'' if name == 'N0' else ' or zero'}.")
        if checked[name] > 1e15:
            raise ValueError(f"{name} is far too large for a gas. Check its unit.")
    return checked


def require_condensate(condensate: Condensate | None) -> Condensate:
    """The condensate, which loss that depends on the density cannot do without."""
    if condensate is None:
        raise ValueError(
            "K2 and K3 depend on the density, so they need the condensate: "
            f"give {option('species')}, "
            f"{option('scattering_length')} and {option('trap')}. Only N0 and K1 can do without."
        )
    return condensate


def choose(
    curves: Sequence[Curve], free: Sequence[str] | None, fixed: Mapping[str, float]
) -> tuple[Parameters, list[str]]:
    """The parameters of a fit, and warnings about what was assumed."""
    fixed, warnings = checked_values(fixed), []
    if free is None:
        described = any(curve.condensate for curve in curves)
        free = [name for name in ("N0", *(LOSSES if described else ["K1"])) if name not in fixed]
        warnings.append(
            f"No free parameters were named, so the fit frees {', '.join(free)}. "
            f"Choose with {option('free')}."
        )
    free = _checked_free(free, fixed)
    if "N0" not in free and "N0" not in fixed:
        free.insert(0, "N0")
        warnings.append("N0 was neither free nor set, so it is fitted.")
    if is_one_body(free, fixed):
        if "a" in free:
            raise ValueError("One-body loss does not depend on a. Free or set K2 or K3 as well.")
    else:
        lengths = {held_at(require_condensate(curve.condensate)) for curve in curves}
        if "a" in free and len(lengths) > 1:
            raise ValueError("A free a is shared, so every curve must start it at the same value.")

    names, maps = [], []
    bases = np.array([point_of(curve.condensate, fixed) for curve in curves])
    for name in free:
        shared = np.zeros_like(bases)
        shared[:, SLOTS[name]] = 1
        if name == "a":
            shared[:, BEFORE] = [c.condensate and c.condensate.quench is None for c in curves]
        bases[shared > 0] = 0
        if SLOTS[name] == N0 and len(curves) > 1:
            names += [f"N0[{i + 1}]" for i in range(len(curves))]
            maps += [shared * own[:, None] for own in np.eye(len(curves))]
        else:
            names.append(name)
            maps.append(shared)
    return Parameters(tuple(names), fixed, bases, np.stack(maps, axis=1)), warnings


def _check_name(name: str) -> None:
    if name not in SLOTS:
        raise ValueError(f'Unknown parameter "{name}". Choose from {", ".join(SLOTS)}.')


def _checked_free(free: Sequence[str], fixed: Mapping[str, float]) -> list[str]:
    if not isinstance(free, Iterable) or isinstance(free, Mapping):
        raise TypeError(
            f'free must list names, such as ["N0", "K3"], not be a {type(free).__name__}. '
            "No starting values are needed, and the condensate belongs in the Curve."
        )
    free = [name.strip() for name in free.split(",")] if isinstance(free, str) else list(free)
    if not free:
        raise ValueError(
            f"Nothing is free to fit. Name a parameter with {option('free')}, or use predict."
        )
    for name in free:
        _check_name(name)
        if name in fixed:
            raise ValueError(f"{name} is both free and set. Choose one; a fit needs no start.")
        if free.count(name) > 1:
            raise ValueError(f"{name} is named twice among the free parameters.")
    return free
