"""The time that `jaxdnls fit --by` takes for twenty `gpe` groups, against that for one.

    python -m experiments.scan_speed [--wide]

Each command starts with an empty compile cache. The groups differ in their scattering length,
trap, atom number, loss, hold times and number of shots. The target is a ratio of at most 5.
The scattering length runs from 80 to 137 Bohr radii, or with --wide from 40 to 401.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

GROUPS = 20
FLAGS = (
    *("--by", "field", "--species", "Rb87", "--scattering-length", "column:a"),
    *("--trap", "column:fr,column:fr,47", "--free", "N0,K3", "--set", "K1=0.02", "--json"),
)


def log(wide: bool) -> str:
    """Three-body decays of the Thomas–Fermi shape, with 3% of noise."""
    rng, lines = np.random.default_rng(0), ["field,a (a0),fr (Hz),t (s),N"]
    for field in range(GROUPS):
        a, radial = 40 + 19 * field if wide else 80 + 3 * field, 230 + field
        start, rate, shots = rng.uniform(2e5, 4e5), rng.uniform(0.4, 1.2), rng.integers(10, 16)
        for t in np.linspace(0, rng.uniform(3, 5), shots):
            atoms = start * (1 + 0.8 * rate * t) ** -1.25 * rng.normal(1, 0.03)
            lines.append(f"{field},{a},{radial},{t:.3f},{atoms:.0f}")
    return "\n".join(lines)


def seconds(path: Path, *flags: str) -> tuple[float, float]:
    """The wall-clock time and the processor time of one command."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "jaxdnls", "fit", str(path), *FLAGS, *flags]
        start, used = time.perf_counter(), os.times().children_user
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        output = subprocess.run(command, env=env, check=True, stdout=subprocess.PIPE).stdout
        times = time.perf_counter() - start, os.times().children_user - used
    groups = json.loads(output)["groups"]
    print(f"{len(groups):2} groups: {times[0]:.1f} s, or {times[1]:.1f} s of processor time")
    return times


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scan.csv"
        path.write_text(log("--wide" in sys.argv))
        one, twenty = seconds(path, "--where", f"field == {GROUPS // 2}"), seconds(path)
    print(f"Ratio: {twenty[0] / one[0]:.1f}, or {twenty[1] / one[1]:.1f} in processor time")


if __name__ == "__main__":
    main()
