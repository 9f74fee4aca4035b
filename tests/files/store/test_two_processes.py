"""Two real processes with two devices each, which talk over 127.0.0.1 and to nothing else."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxdnls as dn

PLANE = dn.Grid(dn.Sine(-8, 8, 40), dn.Fourier(-8, 8, 42))
TS = [0.0, 0.1, 0.2]
DELTAS = np.linspace(0, 1, 11)


def gaussian(*coords):
    return jnp.exp(-sum(x**2 for x in coords) / 2)


def problem():
    return dn.NLS(0.0, damping=dn.damping.Linear(0.5)), PLANE, gaussian, TS


def final_norm(delta):
    grid, equation = dn.Grid(PLANE.axes[1]), dn.NLS(1.0, damping=dn.damping.Linear(delta))
    return grid.integrate(jnp.abs(dn.step(equation, grid, gaussian(*grid.coords), 0.5)) ** 2)


def work(address, index, folder):
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_disable_most_optimizations", True)  # compiles sooner
    jax.distributed.initialize(
        address, 2, index, cluster_detection_method="deactivate", coordinator_bind_address=address
    )
    assert (jax.device_count(), jax.local_device_count()) == (4, 2)
    from jaxdnls.files.store import journal

    journal._SOONEST = 0
    norms = dn.sweep(final_norm, DELTAS, batch_size=2)
    slope = jax.grad(lambda s: dn.sweep(lambda x: jnp.sin(s * x), DELTAS, batch_size=2).sum())(2.0)
    solution = dn.solve(*problem()[:3], TS[:2], steps=2, devices=jax.devices())
    assert [shard.data.shape for shard in solution.state.addressable_shards] == [(10, 42)] * 2
    np.savez(folder / f"{index}.npz", norms=norms, slope=slope, norm=solution.norm)

    dn.save(folder / "saved.h5", solution)
    dn.sweep_to_file(folder / "sweep.h5", jnp.square, DELTAS, batch_size=1)
    with pytest.raises(OSError, match=r"exists|Process 0"):
        dn.sweep_to_file(folder / "sweep.h5", jnp.negative, DELTAS)

    def long_run():
        options = {"steps": 2, "devices": jax.devices(), "save": lambda t, psi: psi}
        dn.solve_to_file(folder / "run.h5", *problem(), **options)

    def advance_and_stop(*arguments):
        advance(*arguments)
        raise InterruptedError

    advance, journal.Journal.advance = journal.Journal.advance, advance_and_stop
    with pytest.raises(InterruptedError):
        long_run()
    journal.Journal.advance = advance
    long_run()


def test_sweeps_sharded_runs_and_their_files_across_two_processes(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    env = {k: v for k, v in os.environ.items() if "proxy" not in k.lower() and k != "XLA_FLAGS"}
    processes = [
        subprocess.Popen(
            [sys.executable, __file__, address, str(index), str(tmp_path)],
            env=env | {"JAX_PLATFORMS": "cpu"},
        )
        for index in (0, 1)
    ]
    try:
        assert [process.wait(300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
            process.wait()

    for index in 0, 1:
        with np.load(tmp_path / f"{index}.npz") as seen:
            assert_allclose(seen["norms"], np.sqrt(np.pi) * np.exp(-DELTAS), rtol=1e-12)
            assert_allclose(seen["slope"], np.sum(DELTAS * np.cos(2 * DELTAS)), rtol=1e-13)
            assert_allclose(seen["norm"], np.pi * np.exp([0, -0.1]), rtol=1e-12)
    assert_array_equal(dn.load(tmp_path / "sweep.h5"), DELTAS**2)
    # A free Gaussian spreads in a closed form.
    t = np.reshape(TS, (3, 1, 1))
    r2 = sum(np.asarray(x) ** 2 for x in PLANE.coords)
    exact = np.exp(-r2 / (2 + 2j * t) - t / 2) / (1 + 1j * t)
    assert_allclose(dn.load(tmp_path / "saved.h5").psi, exact[1], rtol=0, atol=1e-11)
    assert_allclose(dn.load(tmp_path / "run.h5").saved, exact, rtol=0, atol=1e-11)


if __name__ == "__main__":
    work(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))
