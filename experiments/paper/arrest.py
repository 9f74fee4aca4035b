"""The paper's main claim: cubic and quintic damping arrest the collapse, however weak they are.

An arrested peak is the same on two meshes. A blow-up's is set by the mesh.
"""

import numpy as np

from experiments.paper import focus
from experiments.paper.report import Report, panels

DELTAS = {
    "cubic": (0.02, 0.01, 0.007, 0.005, 0.0035, 0.0025),
    "quintic": (1e-2, 1e-3, 1e-4, 1e-5, 1e-6),
}
AGREEMENT = 0.02


def main(report: Report) -> None:
    zooms = [focus.QUICK_ZOOM] * 2 if report.quick else focus.ZOOMS
    figure, axes = panels(1, 2)
    lines = []
    for ax, (law, deltas) in zip(axes, DELTAS.items(), strict=True):
        deltas = deltas[:2] if report.quick else deltas
        peaks = np.array(
            [
                [focus.first_focus(law, delta, 8.0, zoom)["peak"] for delta in deltas]
                for zoom in zooms
            ]
        )
        for row, zoom, style in zip(peaks, zooms, ("o-", "k+"), strict=True):
            ax.loglog(deltas, row, style, fillstyle="none", label=f"{zoom.cells} cells")
        for delta, pair in zip(deltas, peaks.T, strict=True):
            gap = abs(pair[0] / pair[1] - 1) if np.isfinite(pair).all() else np.inf
            cells = [f"{peak:,.1f}" if np.isfinite(peak) else "unresolved" for peak in pair]
            lines.append([law, delta, *cells, f"{gap:.2%}" if np.isfinite(gap) else ""])
            if (law, delta) == ("cubic", 0.005):
                report.check("two meshes agree on the peak of Figure 2d", gap < AGREEMENT)
        ax.set(title=f"{law} damping", xlabel=r"$\delta$", ylabel=r"highest $|\psi|^2$")
    ticks = 0.0025, 0.005, 0.01, 0.02
    axes[0].set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes[0].tick_params("x", which="minor", labelbottom=False)
    axes[0].legend(frameon=False)
    report.figure("arrest", figure)
    report.table("arrest", ["law", "δ", *map(str, zooms), "difference"], lines)
