"""The peak memory of `jaxdnls run` on a CPU, against its estimate. It needs Linux and 5 GB.

Run as `python -m experiments.case_memory`.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax

from jaxdnls.files.case.reading import read_case

CASE = """
grid.axes = [{axes}]
initial = {{ kind = "{initial}", norm = {norm} }}
time = {{ end = 2e-4, {stepping} }}
output = {{ every = 1e-4, snapshots = ["density", "psi"] }}

[equation]
beta = {beta}
potential = {{ kind = "Harmonic", gammas = {gammas} }}
damping = {{ kind = "CubicQuintic", delta1 = 0.1, delta2 = 0.1 }}
{more}
"""
PLAIN = {
    "initial": "gaussian",
    "norm": "1",
    "stepping": "dt = 1e-4",
    "beta": "{ times = [0, 1], values = [0, 1] }",
    "more": "",
}
SINE = '{{ kind = "Sine", lower = -8, upper = 8, cells = {} }}'
FOURIER = '{{ kind = "Fourier", lower = -8, upper = 8, cells = {} }}'
EVEN = '{{ kind = "Even", half_width = 8, cells = {} }}'
CASES = {
    "Sine 192³": ([SINE.format(192)] * 3, {}),
    "Sine 2²⁰": ([SINE.format(2**20)], {}),
    "Even 256³, ground state": ([EVEN.format(256)] * 3, {"initial": "ground_state"}),
    "Even 320³, tolerance": (
        [EVEN.format(320)] * 3,
        {"stepping": "tolerance = 0.1, max_steps = 1"},
    ),
    "Even 256³, two components": (
        [EVEN.format(256)] * 3,
        {"beta": "[[1, 2], [2, 1]]", "norm": "[1, 1]"},
    ),
    "Fourier 2048², rotating": ([FOURIER.format(2048)] * 2, {"more": "rotation = 0.5"}),
    "Fourier 128³, dipolar": (
        [FOURIER.format(128)] * 3,
        {"more": 'terms = [{ kind = "Dipolar", strength = 1, direction = [1, 0, 1] }]'},
    ),
}


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| Case | Estimate | Peak |\n|---|---|---|")
    for name, (axes, changes) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "case.toml")
            text = CASE.format(axes=", ".join(axes), gammas=[1] * len(axes), **PLAIN | changes)
            path.write_text(text)
            command = [sys.executable, "-m", "jaxdnls", "run", path.name, "--quiet"]
            with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
                _, status, usage = os.wait4(process.pid, 0)
            peak = (
                "failed"
                if os.waitstatus_to_exitcode(status) not in (0, 1)
                else f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB"
            )
            print(f"| {name} | {read_case(str(path)).memory / 1e9:.2f} GB | {peak} |", flush=True)


if __name__ == "__main__":
    main()
