"""The thresholds of Tables 1 and 2 in the limit of a fine mesh.

The threshold is the δ at which the arrested peak becomes infinite. Table 2 needs no runs of its
own: x → x √ε and t → t ε leave the equation as it is, so δ_th goes exactly as 1 / ε.
"""

from experiments.paper import focus
from experiments.paper.examples import initial_energy
from experiments.paper.report import Report, panels
from experiments.paper.thresholds import TABLE_1, TABLE_2

ZOOMS = focus.Zoom(4, 128, 100, 1e-3), focus.Zoom(5, 160, 200, 5e-4)


def threshold(beta: float, zooms: tuple[focus.Zoom, ...]) -> tuple[float, float, float, float]:
    """The limit, its error, and the least δ that was seen to arrest, with its peak.

    The error adds how far the last try moved the limit to how far the last mesh did.
    """
    series = [focus.arrested(beta, zoom, round(1.1 * TABLE_1[beta, 0.2], 2)) for zoom in zooms]
    finest = series[-1]
    value = focus.limit(finest)
    error = abs(value - focus.limit(finest[:-1])) + abs(value - focus.limit(series[0]))
    return value, error, *finest[-1]


def main(report: Report) -> None:
    betas = [16] if report.quick else [beta for beta, _ in TABLE_1]
    found = {
        beta: threshold(beta, (focus.QUICK_ZOOM,) if report.quick else ZOOMS) for beta in betas
    }
    limits = {(beta, 0.2): found[beta][:2] for beta in betas}
    limits |= {(16, eps): tuple(x * 0.2 / eps for x in found[16][:2]) for _, eps in TABLE_2}
    paper = TABLE_1 | TABLE_2

    def line(case: tuple[float, float]) -> list[object]:
        value, error = limits[case]
        runs = found[case[0]][2:] if case[1] == 0.2 else ("", "")
        excess = f"{paper[case] / value - 1:+.1%}"
        return [*case, f"{value:.4g} ± {error:.1g}", *runs, paper[case], excess]

    heading = ["β", "ε", "δ_th", "least δ seen to arrest", "its peak", "paper", "paper's excess"]
    report.table("limits", heading, map(line, limits))

    figure, axes = panels(1, 2)
    for ax, title, table in zip(axes, ("Table 1", "Table 2"), (TABLE_1, TABLE_2), strict=True):
        cases = [case for case in table if case in limits]
        depths = [-initial_energy(*case) for case in cases]
        ours = [
            [x / depth for x in limits[case]] for case, depth in zip(cases, depths, strict=True)
        ]
        theirs = [table[case] / depth for case, depth in zip(cases, depths, strict=True)]
        ax.semilogx(depths, theirs, "s--", fillstyle="none", label="the paper")
        ax.errorbar(depths, *zip(*ours, strict=True), fmt="o-", label="limit of a fine mesh")
        ax.axhline(0.693, color="0.5", linestyle=":", label="the paper's line")
        ax.set(
            title=title, xlabel="$-E(0)$", ylabel=r"$-\delta_\mathrm{th} / E(0)$", ylim=(0.5, 0.75)
        )
        ax.tick_params("x", which="minor", labelbottom=False)
        ax.set_xticks([1, 10], ["1", "10"])
    axes[1].legend(fontsize=8, frameon=False, loc="lower right")
    report.figure("thresholds", figure)
