"""The jobs behind tests/data/release1, which the first release wrote by running this file.

Those files are never written again. Every later release must open them, and finish the unfinished.
"""

import contextlib
import sys
from pathlib import Path
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import jaxdnls as dn
from jaxdnls.cli import main

GRID = dn.Grid(dn.Fourier(-8, 8, 32))
PSI0 = np.pi**-0.25 * np.exp(-(GRID.axes[0].points ** 2) / 2)
TRAP = dn.Harmonic(1.0)
TS = [0.0, 0.08, 0.16, 0.24, 0.32]
DELTAS = np.linspace(0.1, 0.8, 8)
CASE = """
[grid]
axes = [{ kind = "Fourier", lower = -8, upper = 8, cells = 32 }]
[equation]
beta = { times = [0, 0.2], values = [0, 1] }
potential = { kind = "file", file = "trap.npy" }
damping = { kind = "Linear", delta = 0.5 }
[initial]
kind = "gaussian"
[time]
end = 0.32
dt = 0.01
[output]
every = 0.08
snapshots = ["density"]
"""


def snapshot(t, psi):
    return {"density": jnp.abs(psi) ** 2}


def constant(delta=0.5):
    return dn.NLS(-1.0, potential=TRAP, damping=dn.damping.Linear(delta))


def quenched(beta=-3.0):
    jump = dn.Schedule([0.08, 0.08], [-1.0, beta])
    return dn.NLS(jump, potential=TRAP, damping=dn.damping.Linear(0.5))


def member(delta, steps=8):
    return dn.solve(constant(delta), GRID, PSI0, [0.0, 0.08], steps=steps)


def run(path, equation=None, psi0=PSI0, dt=0.01, save=snapshot):
    dn.solve_to_file(path, equation or constant(), GRID, psi0, TS, dt=dt, save=save)


def quench(path, equation=None):
    run(path, equation or quenched())


def sweep(path, fn=member, deltas=DELTAS):
    dn.sweep_to_file(path, fn, deltas, batch_size=1)


def case(path):
    source = Path(path).with_name("case.toml")
    source.write_text(CASE)
    np.save(source.with_name("trap.npy"), np.arange(-16, 16) ** 2 / 8)
    return main(["run", str(source), "--output", str(path), "--quiet"])


def write(folder):
    from jaxdnls.files.store.journal import Journal

    def advance(journal, done, state, advance=Journal.advance):
        advance(journal, done, state)
        if done == 3:
            raise KeyboardInterrupt

    for job in run, quench, sweep, case:
        job(folder / f"{job.__name__}.h5")
        with patch.object(Journal, "advance", advance), contextlib.suppress(KeyboardInterrupt):
            job(folder / f"stopped_{job.__name__}.h5")
    dn.save(folder / "solution.h5", member(0.5))
    dn.save(folder / "batch.h5", jax.vmap(member)(DELTAS[:2]))
    dn.sweep_to_file(
        folder / "ground_states.h5",
        lambda p: dn.ground_state(dn.NLS(0.0, potential=dn.Harmonic(p["gamma"])), GRID, p["norm"]),
        dn.Product(gamma=[0.8, 1.0], norm=[1.0, 2.0, 3.0]),
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    write(Path(sys.argv[1]))
