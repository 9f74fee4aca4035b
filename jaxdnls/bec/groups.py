"""From SI to the dimensionless groups that a decay depends on.

Lengths are in units of ℓ = √(ħ / mω), with ω the trap's highest frequency, and times in units of
the curve's span T. The state has norm 1 at t = 0. All this happens in double precision on the
host, because K₃ in m⁶/s underflows in single precision.
"""

from collections.abc import Callable

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.experiment import Condensate, held_at, oscillator_length

# A point is a vector of SI values: N₀, the scattering lengths before and during the hold, the
# three K, and a factor on every trap frequency.
N0, BEFORE, DURING, LOSS1, LOSS2, LOSS3, TRAP = POINT = range(7)
SLOTS = {"N0": N0, "K1": LOSS1, "K2": LOSS2, "K3": LOSS3, "a": DURING}
LOSSES = ("K1", "K2", "K3")

# The groups are the interactions 4πN₀a / ℓ before and during the hold, and the loss rates
# K₁T, K₂N₀T / ℓ³ and K₃N₀²T / ℓ⁶.
G0, G, K1, K2, K3 = GROUPS = range(5)
POWERS = np.array([1, 2])  # of the density, in two- and three-body loss

Path = Callable[[Floats], Floats]
"""t / T → a row for each time: log(N / N₀), then its derivative along each tangent."""


class Failed(ValueError):
    """The model has no answer at this point."""

    def __str__(self) -> str:
        return "The model cannot be evaluated at these values. Check their units."


def point_of(condensate: Condensate | None, values: dict[str, float]) -> Floats:
    """The point for a condensate and some of N0, K1, K2 and K3. The others are 0."""
    point = np.zeros(len(POINT))
    point[TRAP] = 1.0
    if condensate is not None:
        point[[BEFORE, DURING]] = condensate.scattering_length, held_at(condensate)
    for name, value in values.items():
        point[SLOTS[name]] = value
    return point


def groups_of(condensate: Condensate | None, span: float, point: Floats) -> Floats:
    """The five groups at a point."""
    atoms, before, during, one, two, three, trap = point
    length = (1.0 if condensate is None else oscillator_length(condensate)) / np.sqrt(trap)
    interaction, density = 4 * np.pi * atoms / length, atoms / length**3
    losses = span * np.array([one, two * density, three * density**2])
    return np.array([interaction * before, interaction * during, *losses])


def tangents_of(
    condensate: Condensate | None, span: float, point: Floats, directions: Floats
) -> Floats:
    """The derivative of the groups along each direction, by a complex step, which is exact."""
    steps = [groups_of(condensate, span, point + 1e-30j * d).imag / 1e-30 for d in directions]
    return np.reshape(steps, (len(directions), len(GROUPS)))
