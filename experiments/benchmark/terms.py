"""What mixtures, dipoles, rotation and stretched axes cost."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

import jaxdnls as dn
from experiments.benchmark.baselines import BETA, DT, Cells, L
from experiments.benchmark.harness import STEPS, Table, label, nanoseconds, problem, race, solver

GRIDS = [(256, 256), (64, 64, 64)]


def mixture(rounds: int) -> Table:
    """Nanoseconds for each cell and step, for one and two components on Fourier axes."""
    yield "cells", "one", "two", "PyGPE, two", "two : one", "PyGPE : two", "difference"
    for cells in GRIDS:
        equation, grid, psi0 = problem("Fourier", cells, None)
        # PyGPE 2.0.4 has |ψ| for |ψ|² between components, so that β is 0. The work is the same.
        both, pair = dn.Mixture(BETA * np.eye(2), equation.potential), jnp.stack([psi0, psi0 / 2])
        runs = {
            ("undamped", cells): solver("Fourier", cells, delta=None),
            ("two", cells): functools.partial(dn.solve, both, grid, pair, [0, STEPS * DT], dt=DT),
            ("PyGPE, two", cells): _pygpe(grid, np.asarray(pair, complex)),
        }
        times, results = race(runs, rounds)
        one, two, theirs = (nanoseconds(spent, cells) for spent in times.values())
        difference = np.abs(results["two", cells].psi - results["PyGPE, two", cells]).max()
        yield label(cells), one, two, theirs, two / one, theirs / two, f"{difference:.0e}"


def _pygpe(ours: dn.Grid, psi0: np.ndarray) -> Callable[[], np.ndarray]:
    """PyGPE's run, with the ends that make it give our numbers, as for one component."""
    import pygpe.spinhalf as gpe

    grid = gpe.Grid(ours.shape, tuple(axis.spacing for axis in ours.axes))
    trap = np.asarray(sum(x**2 for x in ours.coords) / 2, float)
    half_kinetic = np.exp(-0.25j * DT * grid.wave_number)
    parameters = {"dt": DT, "trap": trap, "g_plus": -BETA, "g_minus": -BETA, "g_pm": 0.0}

    def half_local(psi: np.ndarray) -> np.ndarray:
        return psi * np.exp(-0.5j * DT * (trap - BETA * np.abs(psi) ** 2))

    def run() -> np.ndarray:
        state = gpe.SpinHalfWavefunction(grid)
        modes = [half_kinetic * np.fft.fftn(half_local(psi)) for psi in psi0]
        state.fourier_plus_component, state.fourier_minus_component = modes
        for _ in range(STEPS - 1):
            gpe.step_wavefunction(state, parameters)
        modes = [state.fourier_plus_component, state.fourier_minus_component]
        return np.stack([half_local(np.fft.ifftn(half_kinetic * c)) for c in modes])

    return run


def terms(rounds: int) -> Table:
    """Nanoseconds for each point and step without damping, and against the first of each group."""
    square, cube = (dn.Grid(*(dn.Fourier(-L, L, m) for m in cells)) for cells in GRIDS)
    cylinder = dn.Grid(dn.Radial(L, 101), dn.Even(L, 800))
    stretched = dn.Grid(*(dn.Stretched(axis, 10) for axis in cylinder.axes))
    dipoles, rim = {"terms": dn.terms.Dipolar(1.0)}, {"damping": dn.damping.Absorber(2, 10)}
    groups = {
        ("undamped", GRIDS[0]): [
            ("`Fourier`", square, {}),
            ("rotating", square, {"rotation": 0.5}),
        ],
        ("undamped", GRIDS[1]): [("`Fourier`", cube, {}), ("dipolar", cube, dipoles)],
        ("cylinder", ()): [
            ("cylinder", cylinder, {}),
            ("dipolar", cylinder, dipoles),
            ("stretched", stretched, {}),
            ("stretched, with an `Absorber`", stretched, rim),
        ],
    }
    yield "case", "points", "ns", "against the plain step"
    for plain, cases in groups.items():
        keys = [plain, *((name, grid) for name, grid, _ in cases[1:])]
        times, _ = race(
            {key: _run(*case[1:]) for key, case in zip(keys, cases, strict=True)}, rounds
        )
        for key, (name, grid, _) in zip(keys, cases, strict=True):
            shape: Cells = grid.shape
            yield name, label(shape), nanoseconds(times[key], shape), times[key] / times[plain]


def _run(grid: dn.Grid, options: dict) -> Callable[[], dn.Solution]:
    equation = dn.NLS(BETA, potential=dn.Harmonic(*[1] * len(grid.axes)), **options)
    psi0 = jnp.pi ** (-len(grid.axes) / 4) * jnp.exp(-sum(x**2 for x in grid.coords) / 2) + 0j
    return functools.partial(dn.solve, equation, grid, psi0, [0, STEPS * DT], dt=DT)
