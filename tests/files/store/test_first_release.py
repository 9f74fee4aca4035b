"""What the first release stored opens whole, and what it left unfinished is finished."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import stored_jobs as jobs
from numpy.testing import assert_allclose, assert_array_equal

import jaxdnls as dn
from jaxdnls.files.store import journal

STORED = Path(__file__).parents[2] / "data" / "release1"
FIELDS = ["ts", "norm", "energy", "central_density", "peak_density", "widths", "saved", "psi"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "1")
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


@pytest.mark.parametrize(
    ("name", "deltas"),
    [
        *((name, 0.5) for name in ("solution", "run", "quench", "case")),
        ("batch", jobs.DELTAS[:2, None]),
        ("sweep", jobs.DELTAS[:, None]),
    ],
)
def test_a_solution_opens_prints_and_is_saved_again(name, deltas, tmp_path):
    solution = dn.load(STORED / f"{name}.h5")
    assert solution.grid == jobs.GRID
    assert_allclose(solution.norm, np.exp(-2 * deltas * solution.ts), rtol=1e-12)
    assert_allclose(jobs.GRID.integrate(abs(solution.psi) ** 2), solution.norm[..., -1])
    assert np.all(solution.health.core < 2)
    assert "OK" in repr(solution)
    dn.save(tmp_path / "again.h5", solution)
    jax.tree.map(assert_array_equal, dn.load(tmp_path / "again.h5"), solution)


def test_ground_states_open():
    states = dn.load(STORED / "ground_states.h5")
    assert_allclose(states.energy, np.outer([0.8, 1], [1, 2, 3]) / 2, rtol=1e-9)
    assert states.converged.all()
    assert "energy 0.5" in repr(jax.tree.map(lambda leaf: leaf[1, 0], states))


@pytest.mark.parametrize("job", [jobs.run, jobs.quench, jobs.sweep, jobs.case])
def test_unfinished_work_is_finished_from_its_checkpoint(job, folder, monkeypatch):
    done, advance = [], journal.Journal.advance
    monkeypatch.setattr(journal.Journal, "advance", lambda *a: done.append(a[1]) or advance(*a))
    job(folder / f"stopped_{job.__name__}.h5")
    assert done[0] == 3 + (jax.device_count() if job is jobs.sweep else 1)
    got, unbroken = (dn.load(folder / f"{prefix}{job.__name__}.h5") for prefix in ("stopped_", ""))
    for name in *FIELDS, "status":
        pair = getattr(got, name), getattr(unbroken, name)
        jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-12), *pair)
    assert_allclose(got.health.core, unbroken.health.core)


@pytest.mark.parametrize("job", [jobs.run, jobs.quench, jobs.sweep])
def test_a_finished_call_does_nothing(job, folder):
    path = folder / f"{job.__name__}.h5"
    job(path)
    assert path.read_bytes() == (STORED / path.name).read_bytes()


@pytest.mark.parametrize(
    ("job", "changes"),
    [
        (jobs.run, {"equation": jobs.constant(0.5001)}),
        (jobs.run, {"psi0": np.roll(jobs.PSI0, 1)}),
        (jobs.run, {"dt": 0.02}),
        (jobs.run, {"save": lambda t, psi: {"density": abs(psi)}}),
        (jobs.run, {"save": lambda t, psi: jobs.snapshot(t, psi) | {"t": t}}),
        (jobs.quench, {"equation": jobs.quenched(-3.01)}),
        (jobs.sweep, {"deltas": np.append(jobs.DELTAS[:-1], 0.9)}),
        (jobs.sweep, {"fn": lambda delta: jobs.member(1.001 * delta)}),
    ],
)
def test_a_changed_problem_is_still_refused(job, changes, folder):
    with pytest.raises(ValueError, match="cannot be resumed"):
        job(folder / f"stopped_{job.__name__}.h5", **changes)
    with pytest.raises(FileExistsError, match="holds something else"):
        job(folder / f"{job.__name__}.h5", **changes)
