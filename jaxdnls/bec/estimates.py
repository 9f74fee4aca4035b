"""Rough densities in SI, and the slips of units that they show up."""

from collections.abc import Iterable

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import report, variational
from jaxdnls.bec.experiment import Condensate, highest_omega, trap_ratios
from jaxdnls.bec.groups import G0, K1, LOSS1, LOSS3, SLOTS, G, groups_of

# Taking cm for m, or m for cm, moves K2 by 1e6 and K3 by 1e12.
_FASTEST = 1e3  # times the highest trap frequency
_LEAST_LOSS = 1e-5  # of the atoms, over the whole curve


def mean_densities(condensate: Condensate, span: float, point: Floats) -> Floats:
    """1, ⟨n⟩ and ⟨n²⟩ of a Gaussian cloud, averaged over its breathing."""
    unit = point.copy()
    unit[LOSS1 : LOSS3 + 1] = 1 / span
    groups = groups_of(condensate, span, unit)
    end = span * highest_omega(condensate)
    moments = variational.mean_moments(trap_ratios(condensate), groups[G0], groups[G], end)
    return groups[K1:] * np.append(1, moments)


def check_units(
    condensate: Condensate | None, span: float, point: Floats, stated: Iterable[str]
) -> list[str]:
    """Refuse a stated K2 or K3 that empties the trap at once, and warn of one that does nothing."""
    names = [name for name in ("K2", "K3") if name in stated and point[SLOTS[name]]]
    if condensate is None or not names:
        return []
    densities, warnings = mean_densities(condensate, span, point), []
    for name in names:
        value = point[SLOTS[name]]
        rate = value * densities[SLOTS[name] - LOSS1]
        given = f"{name} = {report.amount(name, value)}"
        advice = "Check its unit: Python takes SI, and the command line centimetres."
        if rate > _FASTEST * highest_omega(condensate):
            raise ValueError(f"{given} would empty the trap in about {1 / rate:.0e} s. {advice}")
        if rate * span < _LEAST_LOSS:
            warnings.append(f"{given} removes only about {rate * span:.0e} of the atoms. {advice}")
    return warnings
