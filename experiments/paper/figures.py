"""Figures 1 to 8, with every panel that the paper's captions name."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxdnls as dn
from experiments.paper import focus, runs
from experiments.paper.examples import PAPER_MESH, Mesh, square
from experiments.paper.report import Report, panels
from experiments.paper.runs import Run

QUICK_MESH = {1: square(4, 16, 1e-3), 2: Mesh((12, 3), (256, 64), 2.5e-3)}
SMALL_BOX = 3
REFINEMENTS = (16, 5e-4), (32, 2e-4), (64, 5e-5)  # 1 / h, and k

Panel = tuple[str, functools.partial]
"""A letter of the caption, and a function that draws on the axes and returns the title."""


def surface(run: Run, t: float, ax: Axes) -> str:
    """Each has its own scale of height, since a late cloud would be flat on an early one's."""
    window = _window(run, t, 0.01)
    dn.plot.surface(run.mesh.grid, runs.density(run, t), window=window, ax=ax)
    ax.set(zlabel="")
    ax.tick_params("z", pad=8)
    if run.example == 2:
        ax.set_yticks(np.array([-1, 1]) * np.floor(window[1]))
    return rf"$|\psi|^2$ at $t = {t:g}$, $\delta = {run.delta:g}$"


def snapshots(run: Run, times: tuple[float, ...]) -> Figure:
    """Contours to scale, with one logarithmic scale of colours."""
    columns, window, size = (3, (6, 6), (7.4, 4.6)) if run.example == 1 else (2, (12, 3), (8, 4.2))
    figure = Figure(figsize=size, layout="compressed")
    axes = figure.subplots(len(times) // columns, columns, sharex=True, sharey=True)
    densities = [runs.density(run, t) for t in times]
    dn.plot.contours(run.mesh.grid, densities, window=window, log=True, ax=axes)
    for ax, letter, t in zip(axes.flat, "abcdef", times, strict=True):
        ax.set_title(f"{letter})  $t = {t:g}$", loc="left", fontsize=10)
        ax.set_yticks(np.array([-2, 0, 2]) * window[1] / 3)
        ax.label_outer()
    return figure


def curves(run: Run, ax: Axes) -> str:
    _draw_history(runs.history(run), ax)
    if (since := runs.blowup_time(run)) is not None:
        ax.axvspan(since, run.end, color="0.9", label="blown up")
    return rf"$\delta = {run.delta:g}$"


def zoomed(delta: float, zoom: focus.Zoom, ax: Axes) -> str:
    """Cubic damping through its first focus, on stretched axes."""
    history = focus.first_focus("cubic", delta, 8.0, zoom)
    _draw_history(history, ax)
    is_high = history["central_density"] > history["peak"] / 20
    ax.set_xlim(left=history["ts"][is_high.argmax()])
    ax.locator_params("x", nbins=3)
    return rf"$\delta = {delta:g}$, stretched axes"


def _draw_history(history: dict[str, np.ndarray], ax: Axes) -> None:
    right = ax.twinx()
    ax.plot(history["ts"], history["norm"], label="norm $N$")
    ax.plot(history["ts"], history["energy"], "--", label="energy $E$")
    ax.plot([], [], "k", linewidth=0.8, label="central density")
    right.plot(history["ts"], history["central_density"], "k", linewidth=0.8)
    ax.set(xlabel="$t$", ylabel="$N$, $E$", xlim=(0, history["ts"][-1]))
    right.set(ylabel=r"$|\psi(0, 0)|^2$", ylim=(0, None))


def widths(run: Run, ax: Axes) -> str:
    history = runs.history(run)
    for name, style, width in zip("xy", ("-", "--"), history["widths"].T, strict=True):
        ax.plot(history["ts"], width, "k" + style, linewidth=1, label=rf"$\sigma_{name}$")
    ax.set(xlabel="$t$", ylabel="rms width", xlim=(0, run.end), ylim=(0, None))
    ax.legend(fontsize=8, frameon=False)
    return rf"$\delta = {run.delta:g}$"


def blowup_study(study: list[Run], ax: Axes) -> str:
    for run in study:
        history, label = runs.history(run), f"${str(run.mesh).split(',')[0]}$"
        ax.semilogy(history["ts"], history["central_density"], linewidth=0.9, label=label)
    ax.set(xlabel="$t$", ylabel=r"$|\psi(0, 0)|^2$", xlim=(0, study[0].end))
    ax.legend(fontsize=8, frameon=False)
    return rf"$\delta = {study[0].delta:g}$"


def layout(report: Report) -> dict[int, list[Panel] | functools.partial]:
    """Each figure's panels in reading order, or a function that draws all of it."""
    meshes = QUICK_MESH if report.quick else PAPER_MESH
    box = 16 if report.paper_box else SMALL_BOX
    refinements = [(8, 1e-3), (16, 1e-3)] if report.quick else REFINEMENTS

    def one(law: str, delta: float, end: float, mesh: Mesh = meshes[1]) -> Run:
        return Run(1, law, delta, end, mesh)

    def two(law: str, delta: float, end: float) -> Run:
        return Run(2, law, delta, end, meshes[2])

    def study(delta: float, end: float) -> list[Run]:
        return [one("linear", delta, end, square(box, *refinement)) for refinement in refinements]

    def lettered(letters: str, *draws: tuple) -> list[Panel]:
        return [(a, functools.partial(*draw)) for a, draw in zip(letters, draws, strict=True)]

    def trapped(strong: Run, weak: Run) -> list[Panel]:
        return lettered(
            "aabbcc",
            *((surface, strong, t) for t in (0.8, strong.end)),
            *((draw, run) for run in (strong, weak) for draw in (curves, widths)),
        )

    def free(strong: Run, weak: tuple) -> list[Panel]:
        surfaces = ((surface, strong, t) for t in (0.4, 1.0))
        return lettered("abcd", *surfaces, (curves, strong), weak)

    linear1, linear2 = one("linear", 0.5, 1.25), two("linear", 1.25, 2.8)
    quintic1, quintic2 = one("quintic", 0.01, 1.0), two("quintic", 0.15, 3.2)
    weakest = (0.02, focus.QUICK_ZOOM) if report.quick else (0.005, focus.ZOOMS[0])
    return {
        1: lettered(
            "abcdef",
            (surface, linear1, 1.25),
            (curves, linear1),
            (curves, one("linear", 0.3, 0.4)),
            (curves, one("linear", 0.0, 0.3)),
            (blowup_study, study(0.3, 0.3)),
            (blowup_study, study(0.0, 0.25)),
        ),
        2: free(one("cubic", 0.02, 1.0), (zoomed, *weakest)),
        3: free(quintic1, (curves, one("quintic", 0.001, 1.0))),
        4: functools.partial(snapshots, quintic1, (0, 0.2, 0.4, 0.6, 0.8, 1)),
        5: lettered(
            "abcdef",
            (surface, linear2, 0),
            (surface, linear2, 2.8),
            (curves, linear2),
            (widths, linear2),
            (curves, two("linear", 1.1, 1.2)),
            (curves, two("linear", 0.0, 1.0)),
        ),
        6: trapped(two("cubic", 0.15, 2.4), two("cubic", 0.04, 2.4)),
        7: trapped(quintic2, two("quintic", 0.005, 3.2)),
        8: functools.partial(snapshots, quintic2, (0, 0.4, 0.8, 1.2, 1.6, 2.4)),
    }


def main(report: Report) -> None:
    shown: dict[Run, str] = {}
    for number, draws in layout(report).items():
        if callable(draws):
            report.figure(f"figure{number}", draws())
            continue
        figure, axes = panels(len(draws) // 2, 2, sum(draw.func is surface for _, draw in draws))
        legend = {}
        for ax, (letter, draw) in zip(axes, draws, strict=True):
            ax.set_title(f"{letter})  {draw(ax)}", loc="left", fontsize=10)
            if draw.func is curves:
                legend |= {line.get_label(): line for line in ax.get_legend_handles_labels()[0]}
            if draw.func in (curves, blowup_study):
                for run in draw.args[0] if draw.func is blowup_study else draw.args:
                    shown[run] = f"{number}{letter}"
        if legend:
            figure.legend(handles=legend.values(), loc="outside lower center", ncols=4)
        report.figure(f"figure{number}", figure)
    report.table(
        "figures",
        ["panel", "δ", "mesh", "highest density", "status, by t"],
        [
            [panel, run.delta, run.mesh, runs.highest_peak(run), runs.verdict(run)]
            for run, panel in shown.items()
        ],
    )


def _window(run: Run, t: float, level: float) -> list[float]:
    """Half widths that hold all density above `level` times the peak."""
    density = runs.density(run, t)
    indices = np.nonzero(density > level * density.max())
    return [
        1.2 * axis.spacing * (i.max() + 1)
        for axis, i in zip(run.mesh.grid.axes, indices, strict=True)
    ]
