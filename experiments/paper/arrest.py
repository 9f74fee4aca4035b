"""The paper's main claim: cubic and quintic damping arrest the collapse, however weak they are.

An arrested peak is the same on two meshes. A blow-up's is set by the mesh.
"""

import numpy as np

from experiments.paper import focus
from experiments.paper.report import Report, panels

DELTAS = {
    "cubic": (0.02, 0.01, 0.007, 0.005, 0.0035, 0.0025, 0.002),
    "quintic": (1e-2, 1e-3, 1e-4, 1e-5, 1e-6),
}
# Weaker cubic damping needs axes that are stretched as far as they can be.
WEAKEST = 0.0015, 0.001, 0.0008
DEEP_ZOOMS = focus.Zoom(4, 320, 1e4, 1e-3), focus.Zoom(4, 448, 1e4, 3e-4)
AGREEMENT = 0.02


def main(report: Report) -> None:
    tables = {"arrest": (focus.ZOOMS, DELTAS), "weakest": (DEEP_ZOOMS, {"cubic": WEAKEST})}
    if report.quick:
        tables = {"arrest": ([focus.QUICK_ZOOM] * 2, {k: v[:2] for k, v in DELTAS.items()})}
    curves: dict[str, list[list[float]]] = {law: [] for law in DELTAS}
    for name, (zooms, laws) in tables.items():
        lines = []
        for law, delta in ((law, delta) for law, deltas in laws.items() for delta in deltas):
            pair = [float(focus.first_focus(law, delta, 8.0, zoom)["peak"]) for zoom in zooms]
            gap = abs(pair[0] / pair[1] - 1) if np.isfinite(pair).all() else np.inf
            cells = [f"{peak:,.1f}" if np.isfinite(peak) else "unresolved" for peak in pair]
            lines.append([law, delta, *cells, f"{gap:.2%}" if np.isfinite(gap) else ""])
            curves[law].append([delta, *pair])
            if (law, delta) == ("cubic", 0.005):
                report.check("two meshes agree on the peak of Figure 2d", gap < AGREEMENT)
        report.table(name, ["law", "δ", *map(str, zooms), "difference"], lines)

    figure, axes = panels(1, 2)
    for ax, (law, curve) in zip(axes, curves.items(), strict=True):
        deltas, coarser, finer = np.array([row for row in curve if np.isfinite(row).all()]).T
        ax.loglog(deltas, coarser, "o-", fillstyle="none", label="coarser mesh")
        ax.loglog(deltas, finer, "k+", label="finer mesh")
        ax.set(title=f"{law} damping", xlabel=r"$\delta$", ylabel=r"highest $|\psi|^2$")
    ticks = 0.001, 0.002, 0.005, 0.01, 0.02
    axes[0].set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes[0].tick_params("x", which="minor", labelbottom=False)
    axes[0].legend(frameon=False)
    report.figure("arrest", figure)
