"""Figures of fitted and predicted decays, one journal column wide."""

import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.model import Prediction
from jaxdnls.bec.parameters import QUANTITIES, kind_of, quantity_of
from jaxdnls.bec.result import DecayFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".pdf", ".svg", ".png", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "osD^v<>p"
STYLE: Any = {
    "font.size": 8,
    "axes.formatter.use_mathtext": True,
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

    A fit shows the data, the curve, its one-sigma confidence band and the residuals. A thermal
    cloud gets a panel for its temperature.

    Example:
        curve = bec.Curve([0, 1, 2, 4, 6], [9.8e4, 8.1e4, 6.8e4, 4.4e4, 3.0e4], sigma=2e3)
        figure = dn.plot.decay(bec.fit(curve, free=["N0", "K1"]))
    """
    import matplotlib
    from matplotlib.figure import Figure

    new: Any = Figure
    if path is None:
        from matplotlib import pyplot

        new = pyplot.figure  # only pyplot's figures show in a notebook or a window
    else:
        check_target(path)
    if isinstance(result, DecayFit):
        heights = [2.6, *[1.3] * bool(result.temperature_residuals), 0.9]
    else:
        heights = [2.4, *[1.3] * (result.temperature is not None)]
    # The first figure sets a notebook up to show plots, which leaving the style would undo.
    figure = new(figsize=(3.4, sum(heights) + 0.2), layout="constrained")
    with matplotlib.rc_context(STYLE):
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        (_draw_fit if isinstance(result, DecayFit) else _draw_prediction)(result, *panels[:, 0])
        figure.align_ylabels()
        if path is not None:
            figure.savefig(path, dpi=300)
    return figure


def symbol(name: str) -> str:
    """A parameter's name, typeset: K3 as $K_3$. A name of the user's own stays text."""
    if re.fullmatch(r"[A-Z]\d|a", name):
        return f"${'_'.join(name)}$"
    return "".join(letter if letter.isprintable() else "?" for letter in name).replace("$", r"\$")


def unit_label(name: str) -> str:
    """The unit that reports give a parameter in, typeset."""
    unit = "" if quantity_of(name).unit == "atoms" else quantity_of(name).unit
    return re.sub(r"\^(\d)", r"$^\1$", unit).replace("1/s", "s$^{-1}$")


def typeset(name: str, value: float, error: float) -> str:
    """Such as K₃ = (1.29 ± 0.24) × 10⁻²⁷ cm⁶/s."""
    unit = unit_label(name)
    value, error = (x / quantity_of(name).size for x in (value, error))
    known = 0 < error < math.inf
    power = math.floor(math.log10(max(abs(value), error if known else 0) or 1))
    digits = min(power - math.floor(math.log10(error)) + 1, 6) if known else 2
    if name in QUANTITIES and unit.startswith("K") and -9 <= power < 0:
        shift = 3 * (power // 3)
        unit = {-3: "m", -6: "µ", -9: "n"}[shift] + unit
        value, error, power = value / 10.0**shift, error / 10.0**shift, power - shift
    if -2 <= power <= 3:
        digits, power = max(digits - power, 0), 0
    spread = f"{error / 10.0**power:.{digits}f}" if error < math.inf else r"\infty"
    text = rf"{value / 10.0**power:.{digits}f} \pm {spread}"
    text = rf"({text}) \times 10^{{{power}}}" if power else f"({text})" if unit else text
    return f"{symbol(name)} = ${text}$ {unit}".rstrip()


def _draw_prediction(result: Any, top: "Axes", warm: "Axes | None" = None) -> None:
    order = np.argsort(result.ts)
    times = result.ts[order] * _label_time(warm or top, result.ts)
    top.plot(times, result.atoms[order] / _label_atoms(top, result.atoms), color=_COLOURS[0])
    if warm is not None:
        kelvins = _label_temperature(warm, result.temperature)
        warm.plot(times, result.temperature[order] / kelvins, color=_COLOURS[0])


def _draw_fit(fit: Any, top: "Axes", *lower: "Axes") -> None:
    def joined(column: str) -> Floats:
        return np.concatenate([v for c in fit.curves if (v := getattr(c, column)) is not None])

    bottom, per_second = lower[-1], _label_time(lower[-1], joined("ts"))
    panels = {"atoms": (top, _label_atoms(top, joined("atoms")))}
    if len(lower) > 1:
        panels["temperature"] = lower[0], _label_temperature(lower[0], joined("temperatures"))
    shots = []
    for i, curve in enumerate(fit.curves):
        colour, marker = _COLOURS[i % len(_COLOURS)], _MARKERS[i % len(_MARKERS)]
        ts = np.linspace(min(curve.ts[0], 0), curve.ts[-1], 1000)
        ts = ts[(ts >= curve.ts[0]) | (curve.ts[0] < curve.ts[-1] / 5 and fit.model != "custom")]
        for observed, (axes, size) in panels.items():
            values, error = np.divide(fit.band(ts, i, observed), size)
            spread = np.exp(np.minimum(error / np.maximum(np.abs(values), 1e-300), 3))
            edges = values / spread, values * spread
            axes.fill_between(ts * per_second, *edges, color=colour, alpha=0.25, lw=0)
            axes.plot(ts * per_second, values, color=colour, linewidth=1)
            dots: Any = {"color": colour, "marker": marker, "markersize": 3, "linestyle": "none"}
            data, bars = curve.atoms, curve.sigma if fit.error_model == "given" else None
            residuals = fit.residuals[i]
            if observed == "temperature":  # open markers, in the residuals too
                data, bars = curve.temperatures, curve.temperature_sigma
                residuals, dots = fit.temperature_residuals[i], dots | {"mfc": "white", "mew": 0.7}
            if data is not None:
                times, bars = curve.ts * per_second, None if bars is None else bars / size
                drawn = axes.errorbar(times, data / size, bars, elinewidth=0.7, **dots)
                shots += [drawn] * (axes is top)
                bottom.plot(times, residuals, **dots)
    bottom.axhline(0, color="0.5", linewidth=0.6, zorder=0)
    reach = max(
        3, 1.15 * np.nanmax(np.abs(np.concatenate(fit.residuals + fit.temperature_residuals)))
    )
    bottom.set(ylabel="Residual / σ", ylim=(-reach, reach))

    lines = [] if fit.converged else ["NOT CONVERGED"]
    lines += [
        typeset(k, value, fit.errors[k]) for k, value in fit.params.items() if kind_of(k) == k
    ]
    names = [curve.name or f"curve {i + 1}" for i, curve in enumerate(fit.curves)]
    title = "\n".join(lines)
    legend = top.legend(shots, ["-"] * len(shots), title=title, frameon=False, alignment="left")
    legend.get_title().set_fontsize(7)
    for text, name in zip(legend.get_texts(), names, strict=True):
        # A name comes from outside, so its dollars and underscores are not markup.
        shown = "".join(letter if letter.isprintable() else "?" for letter in name[:40])
        text.set(text=shown, parse_math=False, fontsize=7)


def _label_time(axes: "Axes", ts: Floats) -> float:
    """Label the time axis, and return its units in one second."""
    per_second, unit = (1.0, "s") if np.abs(ts).max() >= 1 else (1e3, "ms")
    axes.set_xlabel(f"Hold time $t$ ({unit})")
    return per_second


def _label_atoms(axes: "Axes", atoms: Floats) -> float:
    """Label the axis of atoms, and return its unit."""
    most, least = np.nanmax(atoms), np.nanmin(atoms)
    if most > 10 * least > 0:
        axes.set(ylabel="Atom number $N$", yscale="log")
        return 1.0
    power = math.floor(math.log10(most)) if most >= 1e4 else 0
    axes.set_ylabel("Atom number $N$" + f" ($10^{{{power}}}$)" * bool(power))
    axes.ticklabel_format(axis="y", useOffset=False)
    return 10.0**power


def _label_temperature(axes: "Axes", temperatures: Floats) -> float:
    """Label the axis of temperature, and return its unit in K."""
    most = np.nanmax(temperatures)
    size, unit = (1e-9, "nK") if most < 1e-6 else (1e-6, "µK") if most < 1e-3 else (1e-3, "mK")
    axes.set_ylabel(f"Temperature $T$ ({unit})")
    return size
