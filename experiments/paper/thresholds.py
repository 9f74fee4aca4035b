"""Tables 1 and 2, the three fitted lines, and Example 2's threshold."""

import numpy as np

import jaxdnls as dn
from experiments.paper import examples, store
from experiments.paper.examples import Mesh, initial_energy, square
from experiments.paper.report import Report

# (β, ε): the paper's threshold.
TABLE_1 = {(8, 0.2): 0.461, (16, 0.2): 3.655, (32, 0.2): 10.35, (64, 0.2): 22.15, (128, 0.2): 40.05}
TABLE_2 = {(16, 0.8): 0.895, (16, 0.4): 1.845, (16, 0.2): 3.655, (16, 0.1): 7.25, (16, 0.05): 14.55}
EXAMPLE_2 = 1.185

# The second mesh shows what the smaller box of the third one changes.
MESHES = square(6, 32, 2e-4), square(3, 32, 2e-4), square(3, 64, 1e-4)
QUICK_MESHES = (square(3, 24, 5e-4),)
# The paper's spacing and step in a box that the collapse does not feel, and then half its h_x.
TRAP_MESHES = Mesh((6, 3), (256, 256), 5e-4), Mesh((6, 3), (512, 256), 2.5e-4)
QUICK_TRAP_MESHES = (Mesh((6, 3), (128, 64), 2e-3),)


@store.cached
def threshold(
    example: int, beta: float, eps: float, mesh: Mesh, bracket: tuple[float, float], rtol: float
) -> dict:
    """The least linear damping that arrests the collapse."""
    grid = mesh.grid
    found = dn.blowup_threshold(
        lambda delta: examples.equation(example, "linear", delta, beta),
        grid,
        examples.gaussian(grid, eps) if example == 1 else examples.initial_state(2, grid),
        t1=1.25 if example == 1 else 2.8,
        dt=mesh.dt,
        bracket=bracket,
        rtol=rtol,
    )
    return {"bracket": found.bracket, "warnings": " ".join(found.warnings)}


def free_threshold(beta: float, eps: float, mesh: Mesh, quick: bool) -> float:
    """An entry of the tables, searched for between 0.5 and 1 times |E(0)|."""
    scale = -float(initial_energy(beta, eps))
    return _value(threshold(1, beta, eps, mesh, (scale / 2, scale), 2e-2 if quick else 2e-3))


def trap_threshold(mesh: Mesh, quick: bool) -> float:
    """Example 2's threshold."""
    return _value(threshold(2, 50, 0, mesh, (1.0, 1.5), 2e-2 if quick else 2e-3))


def main(report: Report) -> None:
    rows = {"paper": TABLE_1 | TABLE_2}
    for mesh in QUICK_MESHES if report.quick else MESHES:
        rows[str(mesh)] = {
            case: free_threshold(*case, mesh, report.quick) for case in TABLE_1 | TABLE_2
        }
    for name, symbol, column, cases in ("table1", "β", 0, TABLE_1), ("table2", "ε", 1, TABLE_2):
        lines = [["E(0)", *(initial_energy(*case) for case in cases)]]
        lines += [[label, *(row[case] for case in cases)] for label, row in rows.items()]
        report.table(name, [symbol, *(str(case[column]) for case in cases)], lines)

    report.table(
        "lines",
        ["δ_th", "Table 1, all", "Table 1, first four", "Table 1, against β", "Table 2"],
        [
            ["paper, as printed", "−0.6930 E(0)", "", "0.3872 β − 2.4627", "−0.6922 E(0)"],
            *([label, *_fitted_lines(row)] for label, row in rows.items()),
        ],
    )
    meshes = QUICK_TRAP_MESHES if report.quick else TRAP_MESHES
    trapped = [[str(mesh), trap_threshold(mesh, report.quick)] for mesh in meshes]
    report.table("threshold2", ["Example 2", "δ_th"], [["paper", EXAMPLE_2], *trapped])


def _value(record: store.Record) -> float:
    if record["warnings"]:
        print(f"  Warning for the threshold {record['bracket'][1]:.4g}: {record['warnings']}")
    return float(record["bracket"][1])


def _fitted_lines(row: dict[tuple[float, float], float]) -> list[str]:
    """Least squares through the origin against E(0), and with an intercept against β."""

    def against_energy(cases: list[tuple[float, float]]) -> str:
        energies = np.array([initial_energy(*case) for case in cases])
        return f"−{-energies @ [row[case] for case in cases] / (energies @ energies):.4f} E(0)"

    first, second = list(TABLE_1), list(TABLE_2)

    def against_beta(cases: list[tuple[float, float]]) -> str:
        slope, offset = np.polyfit([beta for beta, _ in cases], [row[case] for case in cases], 1)
        return f"{slope:.4f} β − {-offset:.4f}"

    return [
        against_energy(first),
        against_energy(first[:4]),
        f"{against_beta(first)}; first four: {against_beta(first[:4])}",
        against_energy(second),
    ]
