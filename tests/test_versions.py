"""One short use of each dependency. `.ci/versions` runs this at both ends of their ranges."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import openpyxl
import optax
import pytest
from numpy.testing import assert_allclose

import jaxdnls as dn
from jaxdnls.cli import main

pytestmark = pytest.mark.versions

GRID = dn.Grid(dn.Radial(6, 24), dn.Even(6, 48))
TRAP = dn.Harmonic(1.0, 1.0)
TS = np.linspace(0, 2, 6)


def gaussian(r, z):
    return np.pi**-0.75 * jnp.exp(-(r**2 + z**2) / 2)


def run(delta, **options):
    equation = dn.NLS(0.0, potential=TRAP, damping=dn.damping.Linear(delta))
    return dn.solve(equation, GRID, gaussian, [0, 0.5], dt=0.005, **options)


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))


def test_a_sweep_over_devices_is_stored_and_drawn():
    deltas = np.linspace(0, 1, 16)
    dn.sweep_to_file("sweep.h5", run, deltas, batch_size=4)
    runs = dn.load("sweep.h5")
    assert_allclose(runs.norm[:, -1], np.exp(-deltas), rtol=1e-9)
    assert_allclose(runs.central_density[:, -1], np.exp(-deltas) * np.pi**-1.5, rtol=1e-4)
    dn.plot.contours(jax.tree.map(lambda leaf: leaf[3], runs), log=True).savefig("run.png")


def test_a_gradient_on_a_divided_grid():
    slope = jax.grad(lambda delta: run(delta, devices=jax.devices()).norm[-1])(0.3)
    assert slope == pytest.approx(-np.exp(-0.3), rel=1e-9)


def test_the_gradient_of_a_ground_state():
    def energy(gamma):
        return dn.ground_state(dn.NLS(0.0, potential=dn.Harmonic(gamma, 1.0)), GRID).energy

    assert_allclose(jax.value_and_grad(energy)(1.0), [1.5, 1], rtol=1e-7)


def test_a_batch_of_gradients_of_a_mixture_with_a_tolerance():
    def left(coupling):
        mixture = dn.Mixture(np.zeros((2, 2)), coupling=[[0, coupling], [coupling, 0]])
        ring = dn.Grid(dn.Fourier(0, 1, 4))
        return dn.solve(mixture, ring, [1, 0], [0, 1], tolerance=1e-6, max_steps=500).norm[-1, 0]

    couplings = np.array([0.3, 1.0])
    assert_allclose(jax.vmap(jax.grad(left))(couplings), -np.sin(2 * couplings), rtol=1e-5)


def test_an_unfinished_run_of_the_first_release_is_finished():
    shutil.copytree(Path(__file__).parent / "data" / "release1", "stored")
    assert main(["run", "stored/case.h5", "--output", "stored/stopped_case.h5"]) == 0
    assert_allclose(
        dn.load("stored/stopped_case.h5").psi, dn.load("stored/case.h5").psi, atol=1e-12
    )


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05), optax.lbfgs()])
def test_a_fit(optimizer):
    options = {} if optimizer is None else {"optimizer": optimizer}
    fit = dn.fit(lambda p, t: jnp.exp(-p["k"] * t), {"k": 1.0}, TS, np.exp(-0.7 * TS), **options)
    assert fit.params["k"] == pytest.approx(0.7, rel=1e-4)


def test_the_command_reads_a_workbook_and_old_text_with_units(capsys):
    rows = [["t (µs)", "N"], *np.column_stack([TS * 1e6, 1e5 * np.exp(-0.7 * TS)]).tolist()]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("a.xlsx")
    Path("b$^$.csv").write_text("# Zählung\n" + "".join(f"{t};{n}\n" for t, n in rows), "cp1252")
    flags = ["--free", "N0,K1", "--set", "K2=0 um^3/ms", "--json", "--plot", "fit.svg"]
    assert main(["fit", "a.xlsx", "b$^$.csv", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"]["K1"]["value"] == pytest.approx(0.7)
