"""Mixtures and stretched axes need format 2. Other results are still written in format 1.

tests/data/format2.h5 was written by `store`, and is never written again.
"""

import json
from pathlib import Path

import h5py
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal, assert_array_max_ulp

import jaxdnls as dn

DATA = Path(__file__).parents[2] / "data"
GRID = dn.Grid(dn.Stretched(dn.Even(6, 32), 2))
RATES = np.array([0.2, 0.6])


def member(p):
    def save(t, psi):
        return {"each": abs(psi) ** 2, "total": jnp.sum(abs(psi) ** 2, 0)}

    mixture = dn.Mixture(np.eye(2), damping=dn.damping.MixtureLoss(k1=p["scale"] * RATES))
    psi0 = jnp.exp(-(GRID.coords[0] ** 2) / 2) / np.pi**0.25
    return dn.solve(mixture, GRID, [psi0, 2j * psi0], [0, 0.1, 0.2], steps=4, save=save)


def store(path):
    dn.sweep_to_file(path, member, dn.Product(scale=[1.0, 2.0]))


@pytest.mark.parametrize("is_new", [False, True], ids=["fixture", "new"])
def test_a_sweep_of_mixtures_opens_with_named_components(is_new, tmp_path):
    path = tmp_path / "sweep.h5" if is_new else DATA / "format2.h5"
    if is_new:
        store(path)
    runs = dn.load(path)
    exact = [1, 4] * np.exp(-np.multiply.outer(np.outer([1, 2], [0, 0.1, 0.2]), RATES))
    assert runs.grid == GRID
    assert_allclose(runs.norm, exact, rtol=1e-7)
    assert_allclose(GRID.integrate(abs(runs.psi) ** 2), exact[:, -1], rtol=1e-7)

    one = jax.tree.map(lambda leaf: leaf[1], runs)
    dn.save(tmp_path / "one.h5", one)
    jax.tree.map(assert_array_equal, dn.load(tmp_path / "one.h5"), one)
    for name, leading in (path, ("scale",)), (tmp_path / "one.h5", ()):
        with xr.open_dataset(name) as data:
            assert data.format_version == 2
            assert_array_max_ulp(data.x, GRID.axes[0].points, 2)  # sinh varies with the processor
            assert data.psi.dims == (*leading, "component", "x")
            assert data.energy.dims == (*leading, "t")
            assert data.norm.dims == data.absorbed.dims == (*leading, "t", "component")
            assert data.widths.dims == (*leading, "t", "component", "axis")
            assert data.saved_each.dims == (*leading, "t", "component", "x")
            assert data.saved_total.dims == (*leading, "t", "x")


def test_a_plain_run_is_described_as_the_first_release_expects(tmp_path):
    def fields(path):
        with h5py.File(path) as file:
            found = json.loads(file.attrs["contents"])["result"]["fields"]
            return file.attrs["format_version"], [*found], [*found["health"]["fields"]]

    grid = dn.Grid(dn.Even(6, 32))
    dn.save(tmp_path / "run.h5", dn.solve(dn.NLS(1.0), grid, np.ones(16), [0, 0.1], steps=1))
    assert fields(tmp_path / "run.h5") == fields(DATA / "release1" / "solution.h5")
    assert_array_equal(dn.load(tmp_path / "run.h5").absorbed, [0, 0])
