"""Write jaxdnls/data/simulated_scan.csv, the log that the manual and a notebook read.

    python -m experiments.example_scan

SciPy integrates the rate equations of a thermal cloud, so no model of the package enters.
"""

from pathlib import Path

import numpy as np
from scipy import constants
from scipy.integrate import solve_ivp

MASS = 38.9637 * constants.atomic_mass
BOHR = constants.value("Bohr radius")
OMEGA = 2 * np.pi * (120 * 120 * 90) ** (1 / 3)
N0, T0, K1 = 2e5, 1.5e-6, 0.02
HEADER = """\
# Simulated, not measured: thermal 39K in a trap of 120, 120 and 90 Hz, with 3% of noise.
# N0 = 2e5, T0 = 1.5 uK, K1 = 0.02/s, L3 = 210 hbar a^4 / m. A reference shot skips the field ramp.
shot,field (G),a (a0),ramp,hold (ms),N,T (uK),x0 (px)
"""


def cloud_after(hold: float, a: float) -> tuple[float, float]:
    """The atom number and the temperature after a hold at the scattering length a."""
    l3 = 210 * constants.hbar * a**4 / MASS

    def rates(_: float, logs: np.ndarray) -> list[float]:
        atoms, temperature = np.exp(logs)
        peak = atoms * (MASS * OMEGA**2 / (2 * np.pi * constants.k * temperature)) ** 1.5
        rate = l3 * peak**2 / 3**1.5
        return [-K1 - rate, rate / 3]

    return tuple(np.exp(solve_ivp(rates, (0, hold), np.log([N0, T0]), rtol=1e-9).y[:, -1]))


def main() -> None:
    rng = np.random.default_rng(0)
    fields = [399.6, 400.0, 400.3, 400.6, 400.9, 401.1, 401.3, 401.45]
    holds = [10, 200, 500, 1000, 2000, 3500, 5000, 8000, 12000, 20000]
    plan = [(field, 1, hold) for field in fields for hold in holds]
    plan += [(field, 0, 2000) for field in fields] * 2
    lines = []
    for shot, i in enumerate(rng.permutation(len(plan)), 1):
        field, ramp, hold = plan[i]
        a = round(-29 * (1 + 52 / (field - 402.4)))
        cloud = np.array(cloud_after(hold / 1000, ramp * a * BOHR)) * rng.normal(1, 0.03, 2)
        cells = f"{cloud[0]:.0f},{cloud[1] * 1e6:.3f},{rng.normal(80, 1):.1f}"
        lines.append(f"{shot},{field},{a},{ramp},{hold},{cells}\n")
    target = Path(__file__).parents[1] / "jaxdnls/data/simulated_scan.csv"
    target.write_text(HEADER + "".join(lines))


if __name__ == "__main__":
    main()
