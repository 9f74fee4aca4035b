"""Plots of a run."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from jaxdnls.checks import fixed_number, is_traced
from jaxdnls.plot.picture import Picture, Window, picture_of
from jaxdnls.solver.health import Status
from jaxdnls.solver.solution import Solution
from jaxdnls.space.grid import Grid, coordinate_names

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DENSITY = "$|\\psi|^2$"
_LABELS = {
    "norm": "norm $N$",
    "energy": "energy $E$",
    "central_density": "central density",
    "peak_density": "peak density",
    "widths": "width",
}
_FACETS = 150  # along each side of a surface


def surface(
    source: Solution | Grid,
    density: ArrayLike | None = None,
    *,
    window: Window = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """The density as a surface over the plane, or as a curve on a one-dimensional grid.

    `Even` and `Radial` axes are mirrored. A grid of three axes is cut at its last coordinate
    nearest 0. `window` shows only |x| ≤ window: one number, or one for each axis shown.
    """
    picture = _still(source, density, window)
    if len(picture.coords) == 1:
        return _curve(picture, _axes(ax), source)
    axes = _axes(ax, projection="3d")
    if axes.name != "3d":
        raise ValueError('A surface needs three-dimensional axes. Make ax with projection="3d".')
    picture = picture.thinned(_FACETS)
    x, y = np.meshgrid(*picture.coords, indexing="ij")
    axes.plot_surface(
        x, y, picture.density, rstride=1, cstride=1, cmap="viridis", antialiased=False
    )
    axes.set(xlabel=picture.names[0], ylabel=picture.names[1], zlabel=_DENSITY)
    return _finish(axes, source)


def contours(
    source: Solution | Grid,
    density: ArrayLike | None = None,
    *,
    window: Window = None,
    log: bool = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Filled contours of the density; with `log`, of its top four decades. See `surface`."""
    from matplotlib.colors import LogNorm

    picture, axes = _still(source, density, window), _axes(ax)
    if len(picture.coords) == 1:
        axes.set_yscale("log" if log else "linear")
        return _curve(picture, axes, source)
    top = picture.density.max() or 1.0
    levels = np.geomspace(top / 1e4, top, 17) if log else np.linspace(0, top, 17)
    values = np.maximum(picture.density.T, levels[0])
    drawn = axes.contourf(*picture.coords, values, levels, norm=LogNorm() if log else None)
    axes.figure.colorbar(drawn, ax=axes, label=_DENSITY, ticks=levels[::4], format="%.2g")
    _label_plane(axes, picture)
    return _finish(axes, source)


def observables(
    solution: Solution,
    names: str | Sequence[str] = ("norm", "energy", "central_density"),
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Observables against time, in one panel each. `ax` is one `Axes` for all, or one for each."""
    _check_solution(solution)
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(_LABELS):
        raise ValueError(f"Cannot plot {names}. Choose one or more of {', '.join(_LABELS)}.")
    if ax is None:
        figure = _figure(figsize=(6, 1 + 1.6 * len(names)))
        ax = figure.subplots(len(names), sharex=True)
    panels = list(np.array(ax).flat)
    if len(panels) not in (1, len(names)):
        raise ValueError(f"ax holds {len(panels)} axes for {len(names)} names. Give 1 or as many.")
    widths = [f"width in ${x}$" for x in coordinate_names(solution.grid)]
    for i, name in enumerate(names):
        panel, label = panels[i % len(panels)], _LABELS[name]
        labels = widths if name == "widths" else label
        panel.plot(np.asarray(solution.ts), np.asarray(getattr(solution, name)), label=labels)
        if len(panels) == len(names):
            panel.set_ylabel(label)
        if len(panel.lines) > 1:
            panel.legend()
    panels[-1].set_xlabel("$t$")
    return _finish(panels[0], solution)


def animation(solution: Solution, *, window: Window = None, fps: float = 15) -> "FuncAnimation":
    """The density in time, from a run with `save=lambda t, psi: abs(psi) ** 2`.

    One colour scale serves every frame. Write a file with `.save("run.gif")`, or show it in a
    notebook with `.to_jshtml()`.
    """
    from matplotlib.animation import FuncAnimation

    _check_solution(solution)
    interval = 1000 / fixed_number("fps", fps, positive=True)
    if getattr(solution.saved, "shape", None) != (len(solution.ts), *solution.grid.shape):
        raise ValueError(
            "An animation needs the whole density at each time. "
            "Run solve with save=lambda t, psi: abs(psi) ** 2."
        )
    frames = [picture_of(solution.grid, saved, window) for saved in np.asarray(solution.saved)]
    first, top = frames[0], max(frame.density.max() for frame in frames) or 1.0
    axes = _axes(None)
    if len(first.coords) == 1:
        _curve(first, axes, solution)
        axes.set_ylim(0, 1.05 * top)
        update = axes.lines[0].set_ydata
    else:
        image = axes.pcolormesh(*first.coords, first.density.T, vmin=0, vmax=top)
        axes.figure.colorbar(image, label=_DENSITY)
        _label_plane(axes, first)
        update = image.set_array

    def draw(n: int) -> list[Any]:
        update(frames[n].density.T)
        axes.set_title(f"$t$ = {solution.ts[n]:.4g}", loc="left")
        return []

    return FuncAnimation(_finish(axes, solution), draw, len(frames), interval=interval)


def _check_solution(solution: Solution) -> None:
    if not isinstance(solution, Solution):
        raise TypeError(f"Plot a Solution, as solve returns it, not {type(solution).__name__}.")
    if is_traced(solution):
        raise TypeError("A traced Solution has no values to plot. Plot outside jit, grad and vmap.")
    if np.ndim(solution.status):
        raise ValueError(
            "This is a batch of solutions. Pick one with jax.tree.map(lambda a: a[i], solutions)."
        )


def _still(source: Solution | Grid, density: ArrayLike | None, window: Window) -> Picture:
    if isinstance(density, str | os.PathLike):
        raise TypeError("The second argument is a density. Call .savefig(path) on the figure.")
    if isinstance(source, Grid) and density is not None:
        return picture_of(source, density, window)
    if not isinstance(source, Solution):
        raise TypeError("Give a Solution, or a Grid and a density on it.")
    _check_solution(source)
    return picture_of(source.grid, source.psi if density is None else density, window)


def _figure(**options: Any) -> "Figure":
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options)


def _axes(ax: "Axes | None", **options: Any) -> Any:
    return _figure().add_subplot(**options) if ax is None else ax


def _curve(picture: Picture, axes: "Axes", source: Solution | Grid) -> "Figure":
    axes.plot(*picture.coords, picture.density)
    axes.set(xlabel=picture.names[0], ylabel=_DENSITY)
    return _finish(axes, source)


def _label_plane(axes: "Axes", picture: Picture) -> None:
    """Both directions get one scale, unless that would leave a sliver."""
    short, long = sorted(np.ptp(x) for x in picture.coords)
    aspect = "equal" if long < 8 * short else "auto"
    axes.set(xlabel=picture.names[0], ylabel=picture.names[1], aspect=aspect)


def _finish(axes: Any, source: Solution | Grid) -> "Figure":
    """The figure, on which a run that cannot be trusted says so."""
    if isinstance(source, Solution) and not source.ok:
        axes.set_title(Status(int(source.status)).name, loc="right", color="tab:red")
    return axes.figure.figure
