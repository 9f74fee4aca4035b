"""Plots of a run's observables against time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdnls.plot.panels import Panels, check_solution, finish, new_figure, panel_list
from jaxdnls.solver.solution import Solution
from jaxdnls.space.grid import coordinate_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "norm": "norm $N$",
    "energy": "energy $E$",
    "central_density": "central density",
    "peak_density": "peak density",
    "widths": "width",
    "absorbed": "absorbed norm",
    "angular_momentum": "angular momentum $L_z$",
}
_DASHES = ("-", "--", ":", "-.")


def observables(
    solution: Solution,
    names: str | Sequence[str] = ("norm", "energy", "central_density"),
    *,
    ax: Panels = None,
) -> "Figure":
    """Observables against time, in one panel each, with a curve for each component of a mixture.

    Args:
        solution: a run.
        names: any of `norm`, `energy`, `central_density`, `peak_density`, `widths`, `absorbed`
            and `angular_momentum`.
        ax: one Matplotlib `Axes` for all of them, or one for each.

    Example:
        grid = dn.Grid(dn.Even(8, 64))
        equation = dn.NLS(1.0, damping=dn.damping.Linear(0.5))
        run = dn.solve(equation, grid, lambda x: jnp.exp(-(x**2)), np.linspace(0, 1, 11), dt=0.01)
        dn.plot.observables(run, ["norm", "widths"]).savefig("run.pdf")
    """
    check_solution(solution)
    names = [names] if isinstance(names, str) else list(names)
    held = [name for name in _LABELS if getattr(solution, name, None) is not None]
    if not names or not set(names) <= set(held):
        raise ValueError(
            f"Cannot plot {names} of this run. Choose one or more of {', '.join(held)}."
        )
    beside: dict[str, Any] = {}
    if ax is None:
        beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        ax = new_figure(6, 1 + 1.6 * len(names)).subplots(len(names), sharex=True)
    panels, ts = panel_list(ax, len(names)), np.asarray(solution.ts)
    is_shared = len(panels) < len(names)
    for i, name in enumerate(names):
        panel, values = panels[i % len(panels)], np.asarray(getattr(solution, name))
        labels = [_LABELS[name]]
        if name == "widths":
            labels = [f"width in ${x}$" for x in coordinate_names(solution.grid)]
        is_mixed = values.ndim == 2 + (name == "widths")
        curves = values.reshape(len(ts), -1, len(labels))
        for component, j in np.ndindex(curves.shape[1:]):
            words = [labels[j]] * (is_shared or name == "widths" or not is_mixed)
            words += [f"component {component}"] * is_mixed
            # A component keeps its colour from panel to panel.
            style = {"color": f"C{component}", "linestyle": _DASHES[(j + i * is_shared) % 4]}
            panel.plot(
                ts, curves[:, component, j], label=", ".join(words), **style if is_mixed else {}
            )
        if not is_shared:
            panel.set_ylabel(_LABELS[name])
        if len(panel.lines) > 1:
            panel.legend(fontsize="small", **beside)
        finish(panel)
    panels[-1].set_xlabel("$t$")
    return finish(panels[0], solution)
