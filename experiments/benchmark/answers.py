"""The time to an answer: the paper's Example 1 against XMDS2, and a collapse in 3D."""

import functools
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import h5py
import jax.numpy as jnp
import numpy as np

import jaxdnls as dn
from experiments.benchmark.harness import Table, label, race

TOLERANCES = 1e-2, 5e-3, 3e-3, 2e-3, 1.5e-3, 1e-3, 7e-4, 5e-4, 3e-4, 1e-4

# 16,000 atoms of ⁸⁵Rb in a trap of 17.5 × 17.5 × 6.8 Hz jump from 7 a₀ to −30 a₀. The atoms that
# three-body loss has not taken, every 2 ms, are from an independent solver in NumPy.
ATOMS, TWO_MS, TRAP = 16000, 0.219911, (1, 6.8 / 17.5)
K3, CURVE = 147.955, [15688, 13437, 8941, 7078, 6097, 5615, 5526, 5506, 5490, 5482]
WEAK_CURVE = [15967, 13647, 10700]  # for a tenth of that K3; the last is good to 1.5%
RIM = 2.5, 15.0


def example1(rounds: int) -> Table:
    """Example 1 to t = 0.4, at the loosest tolerance whose error is no larger than XMDS2's."""
    if not shutil.which("xmds2"):
        print(
            "XMDS2 is not installed. Debian has it as xmds2, with g++, libfftw3-dev, libhdf5-dev."
        )
        return
    axes = dn.Fourier(-6, 6, 256), dn.Even(6, 256)
    # Walls change the answer by 5e-4, so each kind of axis has its own exact one.
    exact = {axis.size: _example1(axis, tolerance=1e-7).psi for axis in axes}

    def error(psi: np.ndarray) -> float:
        return float(np.linalg.norm(psi - exact[len(psi)]) / np.linalg.norm(exact[len(psi)]))

    with tempfile.TemporaryDirectory() as folder:
        runs: dict[tuple[str, ...], Callable] = {}
        runs["XMDS2", "ARK45, tolerance 1e-5"] = xmds = _built(Path(folder))
        xmds()  # which plans its FFTs, and keeps the plans
        with h5py.File(Path(folder) / "example1.h5") as file:
            errors = [error(file["1/re"][:] + 1j * file["1/im"][:])]
        for axis in axes:
            for tolerance in TOLERANCES:
                run = functools.partial(_example1, axis, tolerance=tolerance)
                if error(run().psi) <= errors[0]:
                    break
            runs[f"`{type(axis).__name__}` axes", f"`tolerance={tolerance:g}`"] = run
        times, results = race(runs, 2 * rounds)

    theirs, *ours = results.values()
    # XMDS2's own figure leaves out the start of its process.
    spent = [min(_reported), *list(times.values())[1:]]
    steps = [re.search(r"Attempted (\d+) steps", theirs)[1], *(int(run.steps) for run in ours)]
    errors += [error(run.psi) for run in ours]
    yield "code", "setting", "steps", "error of ψ", "seconds", "speed-up"
    for name, count, wrong, seconds in zip(runs, steps, errors, spent, strict=True):
        yield *name, count, f"{wrong:.1e}", seconds, spent[0] / seconds


def _example1(axis: dn.Fourier | dn.Even, tolerance: float) -> dn.Solution:
    grid, equation = dn.Grid(axis, axis), dn.NLS(8.0, damping=dn.damping.Quintic(0.001))
    x, y = np.meshgrid(axis.points, axis.points, indexing="ij", sparse=True)
    psi0 = 2**0.25 / np.sqrt(0.2 * np.pi) * np.exp(-(x**2) / 0.4) * np.exp(-2 * y**2 / 0.4)
    return dn.solve(equation, grid, psi0, [0, 0.4], tolerance=tolerance)


_reported: list[float] = []


def _built(folder: Path) -> Callable[[], str]:
    """XMDS2's program, as a function that runs it and gives its log."""
    call = functools.partial(subprocess.run, cwd=folder, check=True, capture_output=True, text=True)
    shutil.copy(Path(__file__).with_name("example1.xmds"), folder)
    call(["xmds2", "example1.xmds"])

    def run() -> str:
        log = call([folder / "example1"]).stdout
        _reported.append(float(re.search(r"Time elapsed for simulation is: ([\d.]+)", log)[1]))
        return log

    return run


def collapse(rounds: int) -> Table:
    """The collapse of ⁸⁵Rb for 20 ms, with K3 = 2e-26 cm⁶/s."""
    uniform = dn.Grid(dn.Radial(9, 160), dn.Even(15, 512))
    stretched = _cylinder(48, 192, 5, 3)
    runs = {
        ("uniform", uniform, "`dt=5e-4`"): _collapse(uniform, K3, CURVE, dt=5e-4),
        ("stretched", stretched, "`tolerance=0.03`"): _collapse(
            stretched, K3, CURVE, tolerance=0.03
        ),
    }
    times, results = race(runs, rounds)
    yield (
        "axes",
        "points",
        "setting",
        "steps",
        "status",
        "largest error in atoms",
        "seconds",
        "speed-up",
    )
    for (name, grid, setting), run in results.items():
        error, spent = np.abs(_atoms(run) / CURVE - 1).max(), times[name, grid, setting]
        slowest = next(iter(times.values()))
        yield (
            name,
            label(grid.shape),
            setting,
            int(run.steps),
            f"`{dn.Status(int(run.status)).name}`",
            f"{error:.2%}",
            spent,
            slowest / spent,
        )


def implosions(rounds: int) -> Table:
    """The same for 6 ms with a tenth of that K3, where the cloud implodes again and again."""
    yield "points", "ratios", "steps", "atoms at 2 ms", "4 ms", "6 ms", "seconds"
    yield "reference", "", "", *WEAK_CURVE[:2], f"{WEAK_CURVE[2]} ± 160", ""
    for sizes in (64, 384, 16, 8), (96, 512, 16, 8):
        grid = _cylinder(*sizes)
        times, results = race({grid: _collapse(grid, K3 / 10, WEAK_CURVE, tolerance=0.01)}, 2)
        atoms = np.rint(_atoms(results[grid])).astype(int)
        ratios = f"{sizes[2]}, {sizes[3]}"
        yield label(grid.shape), ratios, int(results[grid].steps), *atoms, times[grid]


def _cylinder(radial: int, axial: int, *ratios: float) -> dn.Grid:
    return dn.Grid(*map(dn.Stretched, (dn.Radial(9, radial), dn.Even(15, axial)), ratios))


def _collapse(grid: dn.Grid, k3: float, curve: list[int], **how: float) -> Callable:
    trap = dn.Harmonic(*TRAP)
    psi0 = dn.ground_state(dn.NLS(-28.557, potential=trap), grid).psi
    law = dn.damping.Loss(k3=k3) + dn.damping.Absorber(*RIM)
    ts = TWO_MS * np.arange(len(curve) + 1)
    return functools.partial(dn.solve, dn.NLS(122.386, 1, trap, law), grid, psi0, ts, **how)


def _atoms(run: dn.Solution) -> np.ndarray:
    return ATOMS * np.asarray(jnp.add(run.norm, run.absorbed))[1:]
