"""Figures of fitted and predicted decays, one journal column wide."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdnls.arrays import Floats
from jaxdnls.bec.model import Prediction
from jaxdnls.bec.parameters import key_of
from jaxdnls.bec.result import DecayFit
from jaxdnls.plot.column_figure import COLOURS, Target, column_figure
from jaxdnls.plot.typesetting import printable, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>p"


def decay(result: DecayFit | Prediction, path: Target = None) -> "Figure":
    """A Matplotlib figure of a fit or a prediction, saved to `path` or else left to pyplot.

    A fit shows the data, the curve, its one-sigma confidence band and the residuals. A thermal
    cloud gets a panel for its temperature.

    Example:
        curve = bec.Curve([0, 1, 2, 4, 6], [9.8e4, 8.1e4, 6.8e4, 4.4e4, 3.0e4], sigma=2e3)
        figure = dn.plot.decay(bec.fit(curve, free=["N0", "K1"]))
    """
    if isinstance(result, DecayFit):
        heights = [2.6, *[1.3] * bool(result.temperature_residuals), 0.9]
    elif isinstance(result, Prediction):
        heights = [2.4, *[1.3] * (result.temperature is not None)]
    else:
        raise TypeError(
            f"plot.decay draws what bec.fit or bec.predict returns, not a {type(result).__name__}. "
            "For a quick look at a file, give it bec.fit(read_decay(path).curve())."
        )
    with column_figure(heights, 0.2, path) as (figure, panels):
        if isinstance(result, DecayFit):
            _draw_fit(result, *panels)
        else:
            _draw_prediction(result, *panels)
    return figure


def _draw_prediction(result: Prediction, top: "Axes", warm: "Axes | None" = None) -> None:
    order = np.argsort(result.ts)
    times = result.ts[order] * _label_time(warm or top, result.ts)
    top.plot(times, result.atoms[order] / _label_atoms(top, result.atoms), color=COLOURS[0])
    if warm is not None and result.temperature is not None:
        kelvins = _label_temperature(warm, result.temperature)
        warm.plot(times, result.temperature[order] / kelvins, color=COLOURS[0])


def _draw_fit(fit: DecayFit, top: "Axes", *lower: "Axes") -> None:
    def joined(column: str) -> Floats:
        return np.concatenate([v for c in fit.curves if (v := getattr(c, column)) is not None])

    bottom, per_second = lower[-1], _label_time(lower[-1], joined("ts"))
    panels = {"atoms": (top, _label_atoms(top, joined("atoms")))}
    if len(lower) > 1:
        panels["temperature"] = lower[0], _label_temperature(lower[0], joined("temperatures"))
    shots = []
    for i, curve in enumerate(fit.curves):
        colour, marker = COLOURS[i % len(COLOURS)], _MARKERS[i % len(_MARKERS)]
        ts = np.linspace(min(curve.ts[0], 0), curve.ts[-1], 1000)
        ts = ts[(ts >= curve.ts[0]) | (curve.ts[0] < curve.ts[-1] / 5 and fit.model != "custom")]
        for observed, (axes, size) in panels.items():
            values, error = np.divide(fit.band(ts, i, observed), size)
            spread = np.exp(np.minimum(error / np.maximum(np.abs(values), 1e-300), 3))
            edges = values / spread, values * spread
            axes.fill_between(ts * per_second, *edges, color=colour, alpha=0.25, lw=0)
            axes.plot(ts * per_second, values, color=colour, linewidth=1)
            dots: Any = {"color": colour, "marker": marker, "markersize": 3, "linestyle": "none"}
            data: Floats | None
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
    lines += [typeset(k, value, fit.errors[k]) for k, value in fit.params.items() if key_of(k) == k]
    names = [curve.name or f"curve {i + 1}" for i, curve in enumerate(fit.curves)]
    title = "\n".join(lines)
    legend = top.legend(shots, ["-"] * len(shots), title=title, frameon=False, alignment="left")
    legend.get_title().set_fontsize(7)
    for text, name in zip(legend.get_texts(), names, strict=True):
        # A name comes from outside, so its dollars and underscores are not markup.
        text.set(text=printable(name[:40]), parse_math=False, fontsize=7)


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
