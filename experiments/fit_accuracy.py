"""How well `bec.fit` recovers the coefficients behind noise-free curves from another solver.

Run as `python -m experiments.fit_accuracy [WORD ...]`, for the cases whose names hold a word.
"""

import sys
import time
from typing import NamedTuple

import jax
import numpy as np

from experiments.independent_decay import BOHR, Cloud
from jaxdnls import bec


class Case(NamedTuple):
    """Scattering lengths are in Bohr radii. `axes` is the independent solver's grid."""

    species: str
    a: float
    trap: tuple[float, float, float]
    params: dict[str, float]
    end: float
    axes: list[tuple[float, int]]
    quench: float | None = None
    slow: bool = True
    free_a: float | None = None


ROUND, CIGAR = (100, 100, 100), (200, 200, 40)
CASES = {
    "ideal gas": Case("K39", 0, ROUND, {"N0": 2e4, "K3": 1e-41}, 2, [(6, 30)]),
    "weak gas, three axes": Case(
        "K39", 5, (60, 100, 170), {"N0": 1e4, "K3": 1e-40}, 2, [(5, 14)] * 3
    ),
    "Thomas-Fermi, three axes": Case(
        "Rb87", 100, (60, 100, 170), {"N0": 3e5, "K3": 6e-42}, 10, [(11, 32), (9, 26), (8, 22)]
    ),
    "deep Thomas-Fermi": Case(
        "Na23", 55, ROUND, {"N0": 5e7, "K2": 5e-22, "K3": 2e-42}, 10, [(18, 150)]
    ),
    "pancake": Case("Cs133", 200, (20, 20, 400), {"N0": 3e4, "K3": 1e-39}, 3, [(10, 40), (5, 16)]),
    "thin cigar": Case(
        "Rb87", 100, (15, 600, 600), {"N0": 1e4, "K3": 6e-42}, 20, [(20, 70), (5, 16)]
    ),
    "attractive, 93% of critical": Case(
        "Li7", -27, ROUND, {"N0": 1420, "K2": 1e-20}, 30, [(6, 80)]
    ),
    "attractive cigar": Case("Li7", -3, CIGAR, {"N0": 9e3, "K3": 1e-39}, 3, [(5, 20), (5, 50)]),
    "fast loss": Case("Rb87", 100, ROUND, {"N0": 1e5, "K3": 2e-38}, 0.03, [(10, 80)], slow=False),
    "fast loss, cigar": Case(
        "Rb87", 100, CIGAR, {"N0": 5e4, "K2": 1e-18}, 0.1, [(7, 28), (15, 90)], slow=False
    ),
    "quench up": Case("K39", 20, ROUND, {"N0": 1e5, "K3": 1e-39}, 0.02, [(16, 160)], 200),
    "quench down": Case("K39", 100, ROUND, {"N0": 1e5, "K3": 1e-39}, 0.02, [(10, 120)], 20),
    "quench to zero": Case("K39", 100, ROUND, {"N0": 1e5, "K3": 1e-41}, 0.02, [(10, 160)], 0),
    "quench, cigar": Case(
        "Rb87", 100, CIGAR, {"N0": 3e4, "K3": 1e-39}, 0.04, [(7, 32), (13, 90)], 40
    ),
    "quench, three axes": Case(
        "K39", 30, (80, 100, 140), {"N0": 2e4, "K3": 1e-38}, 0.02, [(7, 24)] * 3, 60
    ),
    "quench to attraction": Case(
        "Rb85", 10, (15, 15, 15), {"N0": 3e3, "K3": 2e-38}, 0.1, [(8, 160)], -8
    ),
    "quench to collapse": Case(
        "Rb85", 7, (13, 13, 13), {"N0": 6e3, "K3": 2e-38}, 0.03, [(12, 600)], -30
    ),
    "collapse, false minimum": Case(
        "Rb85", 0, (13, 13, 13), {"N0": 4e3, "K3": 1e-38}, 0.014, [(6, 400)], -20
    ),
    "quench, free a": Case(
        "K39", 100, ROUND, {"N0": 1e5, "K3": 1e-39}, 0.02, [(10, 120)], 20, free_a=40
    ),
}


def measured(case: Case) -> bec.Curve:
    """The case's curve, with the condensate as the fit is told of it."""
    cloud, a = Cloud(case.species, case.trap, case.axes), case.a * BOHR
    if case.quench is None and case.slow:
        ts = case.end * np.linspace(0, 1, 20) ** 2
        atoms = cloud.adiabatic(ts, case.params, a)
    else:
        ts = np.linspace(0, case.end, 41)
        then = a if case.quench is None else case.quench * BOHR
        atoms = cloud.evolve(ts, case.params, a, lambda _: then)[0]
    told = case.free_a or case.quench
    condensate = bec.Condensate(case.species, a, case.trap, None if told is None else told * BOHR)
    return bec.Curve(ts, atoms, condensate=condensate)


def main(words: list[str]) -> None:
    jax.config.update("jax_enable_x64", True)
    for name, case in CASES.items():
        if words and not any(word in name for word in words):
            continue
        curve = measured(case)
        truth = case.params | ({"a": case.quench * BOHR} if case.free_a else {})
        start = time.perf_counter()
        result = bec.fit(curve, list(truth))
        seconds = time.perf_counter() - start
        misses = ", ".join(f"{key} {result.params[key] / truth[key] - 1:+.2%}" for key in truth)
        left = curve.atoms[-1] / curve.atoms[0]
        print(f"{name}: {misses} in {seconds:.0f} s, with {left:.0%} of the atoms left")
        print(
            *(f"    {line}" for line in (result.notes[0], *result.warnings)), sep="\n", flush=True
        )


if __name__ == "__main__":
    main(sys.argv[1:])
