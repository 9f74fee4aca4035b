"""Which parameters are free, which curves each belongs to, and where each starts."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxdnls.arrays import Floats
from jaxdnls.bec.experiment import Curve, ThermalCloud
from jaxdnls.bec.models.plan import Plan, span_of
from jaxdnls.bec.parameters import Values, check_name, quantity_of
from jaxdnls.messages import option

_OWN = ("N0", "T0")  # each curve has its own


@dataclass(frozen=True, eq=False)
class Free:
    """The free parameters in order.

    Attributes:
        keys: each one's name in the model.
        names: and in the report, such as `N0[2]`.
        owned: for each curve, the places of those that it depends on.
    """

    keys: tuple[str, ...]
    names: tuple[str, ...]
    owned: tuple[list[int], ...]

    @classmethod
    def among(cls, keys: Sequence[str], curves: Sequence[Curve], measured_only: bool) -> "Free":
        """With `measured_only`, T0 is free only for the curves that have temperatures."""
        slots: list[tuple[str, str, Collection[int]]] = []
        for key in keys:
            if key in _OWN and len(curves) > 1:
                own = [
                    i
                    for i, c in enumerate(curves)
                    if key == "N0" or is_warm(c) or not measured_only
                ]
                slots += [(key, f"{key}[{i + 1}]", [i]) for i in own]
            else:
                slots.append((key, key, range(len(curves))))
        owned = ([j for j, slot in enumerate(slots) if i in slot[2]] for i in range(len(curves)))
        return cls(tuple(slot[0] for slot in slots), tuple(slot[1] for slot in slots), tuple(owned))

    def of_curve(self, index: int, values: Floats) -> Values:
        return {self.keys[j]: float(values[j]) for j in self.owned[index]}

    def mean(self, each: Sequence[Values]) -> Floats:
        """For each parameter, the mean of what its curves say."""
        pairs = list(zip(each, self.owned, strict=True))
        return np.array(
            [np.mean([v[key] for v, own in pairs if j in own]) for j, key in enumerate(self.keys)]
        )


def is_warm(curve: Curve) -> bool:
    """Whether the curve has temperatures that a thermal model is to fit."""
    measured = curve.temperatures is not None and not np.isnan(curve.temperatures).all()
    return measured and isinstance(curve.condensate, ThermalCloud)


def checked_names(
    free: Iterable[str] | None, fixed: Values, known: Collection[str], model: str
) -> list[str]:
    """The names that the user has freed."""
    if not isinstance(free, Iterable) or isinstance(free, Mapping):
        raise TypeError(
            f'free must list names, such as ["N0", "K3"], not be a {type(free).__name__}. '
            "No starting values are needed, and the condensate belongs in the Curve."
        )
    names = [name.strip() for name in free.split(",")] if isinstance(free, str) else list(free)
    if not names:
        raise ValueError(
            f"Nothing is free to fit. Name a parameter with {option('free')}, or use predict."
        )
    for name in names:
        check_name(name, known, model)
        if name in fixed:
            raise ValueError(f"{name} is both free and set. Choose one; a fit needs no start.")
        if names.count(name) > 1:
            raise ValueError(f"{name} is named twice among the free parameters.")
    return names


def choose(
    curves: Sequence[Curve], free: Iterable[str] | None, fixed: Values, kind: type[Plan]
) -> tuple[Free, list[str]]:
    """The free parameters of a built-in model, and warnings about what was assumed."""
    warnings = []
    if free is None:
        bodies = (1, 2, 3) if any(curve.condensate for curve in curves) else (1,)
        losses = [name for name in kind.names if quantity_of(name).bodies in bodies]
        free = [name for name in ("N0", *losses) if name not in fixed]
        warnings.append(
            f"No free parameters were named, so the fit frees {', '.join(free)}. "
            f"Choose with {option('free')}."
        )
    keys = checked_names(free, fixed, kind.names, kind.kind)
    if "N0" not in keys and "N0" not in fixed:
        keys.insert(0, "N0")
        warnings.append("N0 was neither free nor set, so it is fitted.")
    implied = any(map(is_warm, curves)) and "T0" not in keys and "T0" not in fixed
    if implied:
        keys.insert("N0" in keys and keys.index("N0") + 1, "T0")
    return Free.among(keys, curves, implied), warnings


def first_plan(
    kind: type[Plan], curve: Curve, keys: Collection[str], stated: Values, max_work: float
) -> tuple[Plan, Values]:
    """A curve's plan around a first guess of the free `keys`, and their typical sizes.

    The free loss coefficients share the mean decay rate equally. What is `stated` is kept.
    """
    values = kind.defaults(curve.condensate) | {k: v for k, v in stated.items() if k in kind.names}
    ts, atoms = curve.ts, curve.atoms - values["offset"]
    if not np.any(atoms > 0):
        raise ValueError("The offset is larger than every atom number, which leaves no cloud.")
    rate, span = _mean_rate(ts, atoms), span_of(ts)
    earliest = ts == ts[atoms > 0][0]
    growth = np.exp(
        np.clip(rate * ts[earliest][0], -1, 1 if "a" in values or "T0" in kind.names else 200)
    )
    values.setdefault("N0", float(np.nanmax(atoms[earliest]) * growth))
    if curve.temperatures is not None and is_warm(curve) and "T0" not in stated:
        values["T0"] = float(curve.temperatures[~np.isnan(curve.temperatures)][0])
    if "T0" in kind.names and "T0" not in values:
        raise ValueError(
            f"A thermal cloud needs its temperature at t = 0: give {option('temperature')}, or "
            f"shots with temperatures, in {option('temperature_column')}."
        )
    plan = kind(curve.condensate, span, values, max_work)
    changes, sizes = plan.first_guess(None if "N0" in stated else 1.25 * growth)
    values = values | changes
    halfway = values | {"N0": values["N0"] * np.exp(-min(rate * span / 2, 5))}
    rates = replace(plan, around=halfway).typical_rates()
    losses = [key for key in keys if key in rates]
    shares = {key: rate / len(losses) / rates[key] for key in losses}
    values |= {key: share for key, share in shares.items() if key not in stated}
    plan = replace(plan, around=values)
    return plan, plan.scales | shares | {"offset": float(np.nanmax(atoms))} | sizes


def _mean_rate(ts: Floats, atoms: Floats) -> float:
    """The slope of −log N, and no less than a loss of 1% over the curve."""
    clear = atoms > max(0, -3 * np.nanmin(atoms))
    times, logs = ts[clear], np.log(atoms[clear])
    slope = np.polyfit(times - times[0], logs, 1)[0] if len(set(times)) > 1 else 0.0
    return float(max(-slope, 0.01 / span_of(ts)))
