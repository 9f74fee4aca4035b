"""Starting values, from the data and a Gaussian estimate of the density."""

from collections.abc import Sequence

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.estimates import mean_densities
from jaxdnls.bec.experiment import Curve, held_at, oscillator_length
from jaxdnls.bec.groups import BEFORE, DURING, LOSS1, LOSS3, LOSSES, N0
from jaxdnls.bec.parameters import Parameters
from jaxdnls.bec.simulation import check_stable, most_atoms, span_of


def first_guess(curves: Sequence[Curve], parameters: Parameters) -> tuple[Floats, Floats]:
    """A value for each free parameter, and a typical size, which is never zero.

    The free loss coefficients share the mean decay rate equally.
    """
    shares = sum(name in LOSSES for name in parameters.names) or 1
    guesses, sizes = [], []
    for curve, base in zip(curves, parameters.bases, strict=True):
        condensate = None if parameters.one_body else curve.condensate
        point, rate = base.copy(), _mean_rate(curve)
        earliest = curve.ts == curve.ts[curve.atoms > 0][0]
        growth = np.clip(rate * curve.ts[earliest][0], -1, 1 if condensate else 200)
        point[N0] = base[N0] or curve.atoms[earliest].max() * np.exp(growth)
        point[LOSS1 : LOSS3 + 1] = rate / shares
        size = point.copy()
        if condensate is not None:
            point[[BEFORE, DURING]] = condensate.scattering_length, held_at(condensate)
            # Noise can put a shot above the critical number when the cloud is below it.
            check_stable(condensate, point, margin=1.0 if base[N0] else 1.25 * np.exp(growth))
            point[N0] = base[N0] or min(point[N0], 0.95 * most_atoms(condensate, point))
            span, halfway = span_of(curve.ts), point.copy()
            halfway[N0] *= np.exp(-min(rate * span / 2, 5))
            point[LOSS1 : LOSS3 + 1] /= mean_densities(condensate, span, halfway)
            size = np.abs(point)
            weak = oscillator_length(condensate) / point[N0]
            size[[BEFORE, DURING]] = max(size[DURING], size[BEFORE] / 3, weak)
        guesses.append(point)
        sizes.append(size)
    weights = parameters.maps / parameters.maps.sum(axis=(0, 2))[:, None]
    return np.einsum("cps,cs->p", weights, guesses), np.einsum("cps,cs->p", weights, sizes)


def _mean_rate(curve: Curve) -> float:
    """The slope of −log N, and no less than a loss of 1% over the curve."""
    clear = curve.atoms > max(0, -3 * curve.atoms.min())
    ts, logs = curve.ts[clear], np.log(curve.atoms[clear])
    slope = np.polyfit(ts - ts[0], logs, 1)[0] if len(set(ts)) > 1 else 0.0
    return max(-slope, 0.01 / span_of(curve.ts))
