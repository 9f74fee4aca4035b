"""Figures of fitted and predicted decays, one journal column wide."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import report
from jaxdnls.bec.parameters import kind_of
from jaxdnls.bec.prediction import Prediction
from jaxdnls.bec.result import DecayFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".pdf", ".svg", ".png", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>p"
_STYLE: Any = {
    "font.size": 8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "text.usetex": False,
}


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a path that a figure cannot be saved to, before the work that the figure shows."""
    target = Path(path)
    if target.suffix.lower() not in FORMATS:
        raise ValueError(f'Cannot plot to "{target}": end its name in one of {", ".join(FORMATS)}.')
    writable = os.access(target if target.exists() else target.parent, os.W_OK)
    if target.is_dir() or not target.parent.is_dir() or not writable:
        raise ValueError(f'Cannot plot to "{target}": name a file in a folder you can write to.')


def decay(result: DecayFit | Prediction, path: str | os.PathLike[str] | None = None) -> "Figure":
    """A Matplotlib figure of a fit or a prediction, saved to `path` or else left to pyplot.

    A fit shows the data, the curve, its one-sigma confidence band and the residuals.
    """
    import matplotlib
    from matplotlib.figure import Figure

    new: Any = Figure
    if path is None:
        from matplotlib import pyplot

        new = pyplot.figure  # only pyplot's figures show in a notebook or a window
    else:
        check_target(path)
    # The first figure sets a notebook up to show plots, which leaving the style would undo.
    figure = new(figsize=(3.4, 3.6 if isinstance(result, DecayFit) else 2.6), layout="constrained")
    with matplotlib.rc_context(_STYLE):
        if isinstance(result, DecayFit):
            top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
            _draw_fit(result, top, bottom)
        else:
            top = figure.subplots()
            order = np.argsort(result.ts)
            per_second = _label_time(top, result.ts)
            top.plot(result.ts[order] * per_second, result.atoms[order], color=_COLOURS[0])
            _label_atoms(top, result.atoms)
        if path is not None:
            figure.savefig(path, dpi=300)
    return figure


def _draw_fit(fit: DecayFit, top: "Axes", bottom: "Axes") -> None:
    per_second = _label_time(bottom, np.concatenate([curve.ts for curve in fit.curves]))
    shots = []
    for i, (curve, residuals) in enumerate(zip(fit.curves, fit.residuals, strict=True)):
        colour, marker = _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]
        dots: Any = {"color": colour, "marker": marker, "markersize": 3, "linestyle": "none"}
        ts = np.linspace(min(curve.ts[0], 0), curve.ts[-1], 1000)
        ts = ts[(ts >= curve.ts[0]) | (curve.ts[0] < curve.ts[-1] / 5)]
        atoms, error = fit.band(ts, i)
        spread = np.exp(np.minimum(error / np.maximum(atoms, 1e-300), 3))
        top.fill_between(
            ts * per_second, atoms / spread, atoms * spread, color=colour, alpha=0.25, lw=0
        )
        top.plot(ts * per_second, atoms, color=colour, linewidth=1)
        bars = curve.sigma if fit.error_model == "given" else None
        shots.append(top.errorbar(curve.ts * per_second, curve.atoms, bars, elinewidth=0.7, **dots))
        bottom.plot(curve.ts * per_second, residuals, **dots)
    _label_atoms(top, np.concatenate([curve.atoms for curve in fit.curves]))
    bottom.axhline(0, color="0.5", linewidth=0.6, zorder=0)
    reach = max(3, 1.15 * np.abs(np.concatenate(fit.residuals)).max())
    bottom.set(ylabel="Residual / σ", ylim=(-reach, reach))

    lines = [] if fit.converged else ["NOT CONVERGED"]
    lines += [
        f"{name} = {report.measurement(name, value, fit.errors[name])}"
        for name, value in fit.params.items()
        if kind_of(name) == name
    ]
    title = "\n".join(lines).replace("^3", "³").replace("^6", "⁶")
    names = [curve.name or f"curve {i + 1}" for i, curve in enumerate(fit.curves)]
    legend = top.legend(shots, ["-"] * len(shots), title=title, frameon=False, alignment="left")
    legend.get_title().set_fontsize(7)
    for text, name in zip(legend.get_texts(), names, strict=True):
        # A name comes from outside, so its dollars and underscores are not markup.
        shown = "".join(letter if letter.isprintable() else "?" for letter in name[:40])
        text.set(text=shown, parse_math=False, fontsize=7)


def _label_time(axes: "Axes", ts: Floats) -> float:
    """Label the time axis, and return its units in one second."""
    per_second, unit = (1.0, "s") if np.abs(ts).max() >= 1 else (1e3, "ms")
    axes.set_xlabel(f"Hold time ({unit})")
    return per_second


def _label_atoms(axes: "Axes", atoms: Floats) -> None:
    axes.set_ylabel("Atom number")
    if atoms.max() > 10 * atoms.min() > 0:
        axes.set_yscale("log")
    else:
        axes.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
