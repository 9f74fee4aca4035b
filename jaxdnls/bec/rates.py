"""The rate equation of a cloud that stays in its ground state as it decays.

With n = N / N₀ and I₂, I₃ the ground state's ∫ρ² and ∫ρ³ at the interaction g n,

    d log n / dt = −k₁ − k₂ n I₂ − k₃ n² I₃.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.groups import K1, K2, POWERS, Failed, G, Path

Moments = Callable[[float], tuple[Floats, Floats]]
_MOST_CALLS = 20_000  # a decay over ten decades takes a tenth of this


def no_moments(g: float) -> tuple[Floats, Floats]:
    """For one-body loss alone, which does not depend on the cloud."""
    return np.zeros(2), np.zeros(2)


@dataclass(frozen=True)
class RateEquation:
    """Solves the rate equation, together with its derivatives with respect to the groups."""

    moments: Moments

    def __call__(self, groups: Floats, tangents: Floats) -> Path:
        calls = itertools.count()

        def change(t: float, y: Floats) -> Floats:
            if next(calls) > _MOST_CALLS:
                raise Failed
            n = np.exp(min(y[0], 0.0))
            moments, slopes = self.moments(groups[G] * n)
            densities = moments * n**POWERS
            losses = groups[K2:] * densities
            by_g = losses @ slopes * n
            direct = tangents[:, K1] + tangents[:, K2:] @ densities + by_g * tangents[:, G]
            by_log_n = losses @ POWERS + by_g * groups[G]
            return -np.concatenate([[groups[K1] + losses.sum()], direct + by_log_n * y[1:]])

        start = np.zeros(1 + len(tangents))
        with np.errstate(all="ignore"):
            if not np.all(np.abs(change(0.0, start)) < 1e30):
                raise Failed
            solution = solve_ivp(
                change, (0, 1), start, "DOP853", dense_output=True, rtol=1e-9, atol=1e-10
            )
        if not solution.success:
            raise Failed
        return lambda ts: solution.sol(ts).T
