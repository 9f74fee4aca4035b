"""The choice of grid, box, step and time compression, in oscillator units."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import variational
from jaxdnls.space.cartesian import Even
from jaxdnls.space.grid import Grid
from jaxdnls.space.radial import Radial

GRID, BOX, STEP, COMPRESSION = "grid", "box", "step", "compression"
_GROWTH = 1.25


@dataclass(frozen=True)
class Mesh:
    """One axis for each distinct trap frequency, and the step and compression to go with them.

    The solver's unit of length is `length`, so meshes that differ only in it share their compiled
    programs.

    Attributes:
        dims: how many directions of space each axis stands for.
        gammas: the trap's γ along each axis.
        length: the size of the box along the first axis, from the centre.
        aspect: each axis's size over `length`.
        cells: the cells of each axis, from the centre.
        energy: the highest mean-field energy expected.
        longest_step: the step that is accurate enough where the grid sets no limit.
        caution: the factor by which the step has been shortened.
        epsilon: the compressed loss rate over the lowest trap frequency.
    """

    dims: tuple[int, ...]
    gammas: tuple[float, ...]
    length: float
    aspect: tuple[float, ...]
    cells: tuple[int, ...]
    energy: float
    longest_step: float
    caution: int = 1
    epsilon: float = 0.2

    @property
    def grid(self) -> Grid:
        """The grid, in units of `length`."""
        return Grid(
            *(
                Even(size, 2 * cells) if dim == 1 else Radial(size, cells, dim)
                for dim, size, cells in zip(self.dims, self.aspect, self.cells, strict=True)
            )
        )

    @property
    def trap(self) -> Floats:
        """The γ of each axis, in units of `length`."""
        return np.array(self.gammas) * self.length**2

    @property
    def spacings(self) -> Floats:
        return self.length * np.array(self.aspect) / self.cells

    @property
    def points(self) -> int:
        return math.prod(self.cells)

    @property
    def fits_memory(self) -> bool:
        """Whether the states, and each axis's dense matrices, are of a sensible size."""
        return self.points <= 1e7 and max(self.cells) <= 4096

    @property
    def dt(self) -> float:
        """A step with which no mode of the cloud turns by π, where splitting resonates."""
        top = np.sum((np.pi / self.spacings) ** 2) / 2 + self.energy
        return min(2.6 / float(top), self.longest_step) / self.caution

    def refined(self, knob: str) -> Self:
        """A mesh that is better in one respect."""
        if knob == STEP:
            return replace(self, caution=2 * self.caution)
        if knob == COMPRESSION:
            return replace(self, epsilon=self.epsilon / 2)
        cells = tuple(math.ceil(_GROWTH * n) for n in self.cells)
        return replace(self, cells=cells, length=self.length * (_GROWTH if knob == BOX else 1))

    def sharpened(self) -> Self:
        """A mesh for a narrower core, which is round: the coarsest axes get more cells."""
        spacing = self.spacings.max() / 1.6
        cells = np.maximum(self.cells, np.ceil(self.length * np.array(self.aspect) / spacing))
        return replace(self, cells=tuple(map(int, cells)), caution=max(self.caution, 2))


def resting_mesh(gammas: Sequence[float], g: float) -> Mesh:
    """A mesh for the ground states with interactions from 0 to g."""
    v = variational.mean_field(gammas, g)
    _, boxes, spacings = _extent(gammas, v)
    mesh = _mesh(gammas, boxes, spacings, 1.8 * max(v, 0), longest_step=0.08)
    cheap = mesh.points / (mesh.dt * min(gammas)) < 5e4
    return replace(mesh, epsilon=mesh.epsilon / 2) if cheap else mesh


def quench_mesh(gammas: Sequence[float], before: float, after: float, end: float) -> Mesh:
    """A mesh for the motion up to the time `end`, after the interaction jumps."""
    v = variational.mean_field(gammas, before)
    radii, boxes, spacings = _extent(gammas, v)
    _, stretch, rate = variational.breathing(gammas, before, after, end)
    # The cloud carries the wavenumbers of its shape, and those of its flow, ḃ x.
    shape = np.pi / spacings * np.clip(1 / stretch.min(axis=1), 1, 1.5)
    flow = np.hypot(radii, 2 * variational.widths(gammas, min(v, 0))) * np.abs(rate).max(axis=1)
    boxes = boxes * stretch.max(axis=1)
    if after < 0:  # a focusing cloud throws atoms outwards
        boxes *= 1.5
    volume = (2 * np.pi) ** 1.5 * np.prod(variational.widths(gammas, v))
    energy = 1.8 * max(after, 0) / volume / np.prod(stretch, axis=0).min()
    # A leg has to be shorter than the burst of loss at each bounce.
    step = 0.01 / max(1, np.abs(rate / stretch).max() / 2)
    if len(set(gammas)) == 1:  # on one axis, cells cost less than compiling a refinement
        shape *= 2
    return _mesh(gammas, boxes, np.pi / (shape + flow), energy, step)


def _extent(gammas: Sequence[float], v: float) -> tuple[Floats, Floats, Floats]:
    """For each direction, the Thomas–Fermi radius R, the box and the spacing.

    In the direction's own oscillator lengths, the cloud's edge is about (2R)^(−1/3) thick.
    A spacing of 0.5 integrates the ρ³ of an ideal gas to 1e-4.
    """
    own = np.array(gammas) ** -0.5
    radii = 1.9 * math.sqrt(max(v, 0)) * own
    boxes = radii + 4.5 * (1 + radii) ** -0.4
    spacings = np.minimum(1.5 * (2 * radii + 14) ** (-1 / 3), 0.5) * own
    if v < 0:
        sigma = variational.widths(gammas, v)
        spacings = 0.5 * sigma / (1 - v * sigma**2)
    return radii * own, boxes * own, spacings


def _mesh(
    gammas: Sequence[float], boxes: Floats, spacings: Floats, energy: float, longest_step: float
) -> Mesh:
    """Equal directions share an axis. Rounding lets like problems share compiled programs."""
    axes = sorted(Counter(gammas).items(), key=lambda axis: (-axis[1], -axis[0]))
    chosen = [list(gammas).index(gamma) for gamma, _ in axes]
    aspect = 2 ** (np.ceil(8 * np.log2(boxes[chosen] / boxes[chosen[0]])) / 8)
    length = float(boxes[chosen[0]])
    return Mesh(
        dims=tuple(dim for _, dim in axes),
        gammas=tuple(gamma for gamma, _ in axes),
        length=length,
        aspect=tuple(aspect.tolist()),
        cells=tuple(4 * math.ceil(n / 4) for n in length * aspect / spacings[chosen]),
        energy=float(energy),
        longest_step=longest_step,
    )
