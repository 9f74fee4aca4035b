"""Follows Example 1 through its first focus, on stretched axes and with steps by tolerance."""

from typing import NamedTuple

import numpy as np

import jaxdnls as dn
from experiments.paper import examples, store

END = 1.25
_SHARPEST = 1.0  # βρh², half of what counts as a blow-up


class Zoom(NamedTuple):
    """A square box of stretched `Even` axes, and a tolerance."""

    half_width: float
    cells: int
    ratio: float
    tolerance: float

    @property
    def grid(self) -> dn.Grid:
        return dn.Grid(*[dn.Stretched(dn.Even(self.half_width, self.cells), self.ratio)] * 2)

    def __str__(self) -> str:
        h = self.grid.axes[0].cell_widths[0]
        return f"{self.cells} cells, h = 1/{1 / h:.0f} at the origin"


ZOOMS = Zoom(4, 192, 1500, 1e-3), Zoom(4, 256, 3000, 3e-4)
QUICK_ZOOM = Zoom(4, 64, 20, 1e-2)


@store.cached
def first_focus(law: str, delta: float, beta: float, zoom: Zoom) -> dict:
    """The observables until the highest density has halved again, and that `peak`.

    The peak is infinite if the core outruns the mesh.
    """
    equation, grid = examples.equation(1, law, delta, beta), zoom.grid
    psi = examples.gaussian(grid) + 0j
    seen: dict = {"ts": [0.0], "peak_density": [float(np.abs(psi).max() ** 2)]}
    seen |= {"norm": [1.0], "energy": [examples.initial_energy(beta)]}
    ts, peaks = seen["ts"], seen["peak_density"]
    seen["central_density"] = peaks.copy()
    while ts[-1] < END and peaks[-1] > max(peaks) / 2:
        # The core turns by βρ t radians, and needs a few of them to collapse.
        times = ts[-1] + np.linspace(0, 1 / (beta * peaks[-1]), 4)
        run = dn.solve(equation, grid, psi, times, tolerance=zoom.tolerance)
        if not float(run.health.core) < _SHARPEST:
            return seen | {"peak": np.inf}
        psi = run.psi
        for name, values in seen.items():
            values += np.asarray(getattr(run, name))[1:].tolist()
    return seen | {"peak": max(peaks)}


def arrested(beta: float, zoom: Zoom, start: float) -> list[tuple[float, float]]:
    """Ever weaker linear dampings δ below `start`, and their peaks, as far as the mesh resolves.

    Near the threshold, δ falls about linearly with peak^(−2/3), which each try aims to halve.
    """
    highest = _SHARPEST / 8 / (beta * zoom.grid.axes[0].cell_widths[0] ** 2)
    found, delta = [], start
    for _ in range(20):
        peak = float(first_focus("linear", delta, beta, zoom)["peak"])
        if not np.isfinite(peak):
            delta = (delta + found[-1][0]) / 2
            continue
        found.append((delta, peak))
        if peak > highest and len(found) > 2:  # a limit and its error need three
            break
        is_rising = len(found) > 1 and peak > 1.2 * found[-2][1]
        delta = max((delta + limit(found)) / 2, 0.9 * delta) if is_rising else 0.95 * delta
        delta = float(f"{delta:.6g}")
    return found


def limit(found: list[tuple[float, float]]) -> float:
    """The δ at which the peak would be infinite, from the last two of `arrested`."""
    (first, low), (second, high) = found[-2:]
    return second - (first - second) / ((high / low) ** (2 / 3) - 1)
