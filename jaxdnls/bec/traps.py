"""Traps, and their shapes in the solver's units."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxdnls.bec.parameters import number, numbers

# √2 times the rms width of an ideal gas, over the distance to the wall: in a slab, disc and ball.
_IDEAL_WIDTH = {1: 0.5113, 2: 0.4670, 3: 0.4341}


@dataclass(frozen=True, init=False)
class Box:
    """A trap with hard walls and a flat bottom: a cylinder along z or, with one size, a ball.

    Args:
        radius: in m.
        length: the cylinder's full length, in m.

    Example:
        cloud = bec.Condensate("K39", 5.3e-9, trap=bec.Box(15e-6, 30e-6))
    """

    radius: float
    length: float | None

    def __init__(self, radius: float, length: float | None = None) -> None:
        length = None if length is None else size("The box's length", length)
        vars(self).update(radius=size("The box's radius", radius), length=length)


Trap = tuple[float, ...] | Box


def size(name: str, value: float) -> float:
    """A length of the apparatus, in m."""
    length = number(f"{name}, in m,", value, "m", positive=True)
    if not 1e-8 <= length <= 0.1:
        raise ValueError(f"{name} is {length:g} m, not between 10 nm and 10 cm. Check its unit.")
    return length


def frequencies(trap: ArrayLike) -> tuple[float, ...]:
    """The three frequencies of a harmonic trap, in Hz."""
    values = numbers("The trap", trap, "Hz")
    if values.size not in (1, 3):
        raise ValueError(
            f"The trap has {values.size} frequencies. "
            "Give all three, such as 237,237,47, or one for a round trap."
        )
    if not np.all((values >= 1e-3) & (values <= 1e8)):
        raise ValueError("Each trap frequency must be positive, between 0.001 Hz and 100 MHz.")
    return tuple(np.broadcast_to(values, 3).tolist())


def described(trap: Trap) -> str:
    """The trap in a few words, for a report."""
    if not isinstance(trap, Box):
        return f"trap {', '.join(f'{f:g}' for f in trap)} Hz"
    if trap.length is None:
        return f"a ball of radius {1e6 * trap.radius:g} µm"
    return f"a cylinder of radius {1e6 * trap.radius:g} µm and length {1e6 * trap.length:g} µm"


class Shape(NamedTuple):
    """A trap in units of its highest frequency ω, and of the length √(ħ / mω).

    Attributes:
        gammas: the frequencies along x, y and z. A box has those of the harmonic trap in which an
            ideal gas is as wide, which serve for estimates.
        walls: for a box, how far its wall is along x, y and z.
        axis_of: which axis of the grid stands for each of x, y and z. Like directions share one.
    """

    gammas: tuple[float, ...]
    walls: tuple[float, ...]
    axis_of: tuple[int, ...]

    @property
    def dims(self) -> tuple[int, ...]:
        """How many directions each axis of the grid stands for."""
        return tuple(np.bincount(self.axis_of).tolist())

    @property
    def directions(self) -> list[int]:
        """One direction for each axis of the grid."""
        return [self.axis_of.index(axis) for axis in range(len(self.dims))]

    @property
    def volume(self) -> float:
        """Of a box. That of a harmonic trap is infinite."""
        return math.prod(self.walls or [math.inf]) * math.pi * (2 if any(self.axis_of) else 4 / 3)


def shape_of(trap: Trap, hbar_over_mass: float) -> tuple[Shape, float]:
    """The trap's shape, and its ω in rad/s."""
    if not isinstance(trap, Box):
        ranked = sorted(set(trap), key=lambda f: (-trap.count(f), -f))
        gammas = tuple(f / max(trap) for f in trap)
        return Shape(gammas, (), tuple(map(ranked.index, trap))), 2 * math.pi * max(trap)
    walls = np.array([trap.radius, trap.radius, trap.length / 2 if trap.length else trap.radius])
    widths = walls * [_IDEAL_WIDTH[dim] for dim in ((2, 2, 1) if trap.length else (3, 3, 3))]
    unit = widths.min()
    gammas, reach = (tuple(ratios.tolist()) for ratios in ((unit / widths) ** 2, walls / unit))
    return Shape(gammas, reach, (0, 0, int(bool(trap.length)))), float(hbar_over_mass / unit**2)
