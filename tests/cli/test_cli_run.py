import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxdnls as dn
from jaxdnls.cli import main
from jaxdnls.files.case.reading import read_case

DATA = Path(__file__).parents[1] / "data"
SHIPPED = Path(dn.__file__).with_name("cases")
CASE = """
[grid]
axes = [{ kind = "Fourier", lower = -12, upper = 12, cells = 64 }]

[equation]
beta = 0
potential = { kind = "Harmonic", gammas = [1] }
damping = { kind = "Linear", delta = 0.005 }

[initial]
kind = "gaussian"
center = [1]
wavenumbers = [0.5]
norm = 2

[time]
end = 0.3
dt = 1e-4

[output]
every = 0.1
snapshots = ["density"]
"""


@pytest.fixture
def run(capsys):
    """Runs CASE, with some of its text replaced. Returns the exit status and all that is said."""

    def run(*flags, text=CASE, name="case.toml", edits=None):
        for old, new in (edits or {}).items():
            assert old in text
            text = text.replace(old, new)
        Path("case.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return main(["run", name, *flags]), "".join(capsys.readouterr())

    return run


def bits(path):
    return [leaf.tobytes() for leaf in jax.tree.leaves(dn.load(path))]


def test_a_coherent_state_swings_and_its_result_is_kept_and_can_be_repeated(run):
    status, said = run()
    assert status == 0
    assert "3000/3000" in said
    with xr.open_dataset("case.h5") as data:
        t, x = data.t, data.x
        assert t.values.tolist() == [0, 0.1, 0.2, 0.3]
        exact = 2 * np.exp(-0.01 * t - (x - np.cos(t) - 0.5 * np.sin(t)) ** 2) / np.pi**0.5
        assert_allclose(data.saved_density, exact, atol=1e-9)
        assert data.case == CASE
    first = Path("case.h5").read_bytes()
    for edits in {}, {"norm = 2": "norm = 3"}:
        status, said = run(edits=edits)
        assert (status, "--overwrite" in said) == (2, True)
    assert run("--overwrite", name="case.h5")[0] == run("--output=case.toml", "--overwrite")[0] == 2
    assert Path("case.h5").read_bytes() == first
    assert run("--output", "again.h5", name="case.h5", text="")[0] == 0
    assert bits("again.h5") == bits("case.h5")
    assert run("--overwrite", edits={"norm = 2": "norm = 3"})[0] == 0
    assert_allclose(dn.load("case.h5").norm[0], 3)
    assert sorted(os.listdir()) == ["again.h5", "case.h5", "case.toml"]


def test_a_run_starts_from_files_which_its_result_keeps(run):
    run("--output", "first.h5")
    np.save("trap.npy", np.linspace(-12, 12, 65)[:-1] ** 2 / 2)
    edits = {
        '"Harmonic", gammas = [1]': '"file", file = "trap.npy"',
        '"gaussian"\ncenter = [1]\nwavenumbers = [0.5]\nnorm = 2': '"file"\nfile = "first.h5"',
        "end = 0.3": "start = 0.3\nend = 0.5",
        "every = 0.1": 'times = [0.4]\nfile = "second.h5"',
    }
    assert run(edits=edits)[0] == 0
    second = dn.load("second.h5")
    t = np.array([0.3, 0.4, 0.5])
    assert_allclose(second.widths[:, 0] ** 2, 0.5 + (np.cos(t) + 0.5 * np.sin(t)) ** 2, rtol=1e-8)
    np.save("trap.npy", np.zeros(65))
    assert "has shape (65,), but the grid has shape (64,)" in run(edits=edits)[1]
    os.remove("first.h5")
    assert run("--output", "third.h5", name="second.h5")[0] == 0
    assert bits("third.h5") == bits("second.h5")


@pytest.mark.parametrize(
    ("name", "size", "edits", "tolerance"),
    [
        (
            "example1",
            "512 × 512 points, 6,250 steps",
            {"end = 1.25": "end = 0.05", "16, cells = 1024": "3, cells = 192"},
            1e-7,
        ),
        (
            "example2",
            "512 × 256 points, 5,600 steps",
            {
                "2.8": "0.2",
                "24, cells = 1024": "7.5, cells = 320",
                "6, cells = 512": "3, cells = 256",
            },
            1e-5,
        ),
    ],
)
def test_the_shipped_cases_begin_as_the_reference_curves_do(run, name, size, edits, tolerance):
    """So early, a smaller box with the same spacing gives the same numbers."""
    assert size in run("--check", name=name)[1]
    assert run(text=(SHIPPED / f"{name}.toml").read_text("utf-8"), edits=edits)[0] == 0
    s = dn.load("case.h5")
    rows = np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1, usecols=range(2, 8))
    got = np.column_stack([s.ts, s.norm, s.energy, s.central_density, s.widths])
    assert_allclose(got, rows[: len(got)], rtol=tolerance)


def test_a_ground_state_is_that_of_the_first_time(run):
    edits = {
        '"gaussian"\ncenter = [1]\nwavenumbers = [0.5]\nnorm = 2': '"ground_state"',
        "gammas = [1]": "gammas = [{ times = [-0.1, 0], values = [0.8, 1] }]",
        "end = 0.3": "start = -0.1\nend = 0",
    }
    assert run(edits=edits)[0] == 0
    assert_allclose(dn.load("case.h5").energy[0], 0.4)


def test_a_grid_on_several_devices_in_single_precision(run):
    edits = {
        "axes = [{": 'precision = "single"\naxes = [{kind="Sine", lower=-6, upper=6, cells=32}, {',
        **{f"= [{value}]": f"= [{value}, {value}]" for value in (1, 0.5)},
        "dt = 1e-4": "dt = 0.005",
    }
    assert run("--devices", "4", edits=edits)[0] == 0
    solution = dn.load("case.h5")
    assert (solution.psi.dtype, solution.psi.shape) == (np.complex64, (31, 64))
    assert solution.saved["density"].shape == (4, 31, 64)
    centre = np.cos(solution.ts) + 0.5 * np.sin(solution.ts)
    assert_allclose(solution.widths.T**2, [0.5 + centre**2] * 2, rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ('"power", q = 1.5, delta = 2', dn.damping.Power(2.0, 1.5)),
        ('"Cubic", delta = 2', dn.damping.Cubic(2.0)),
        ('"Quintic", delta = 2', dn.damping.Quintic(2.0)),
        ('"CubicQuintic", delta2 = 2, delta1 = 1', dn.damping.CubicQuintic(1.0, 2.0)),
        ('"FedQuintic", delta2 = 2, delta1 = 1', dn.damping.FedQuintic(1.0, 2.0)),
        ('"FedCubic", delta2 = 2, delta1 = 1', dn.damping.FedCubic(1.0, 2.0)),
        ('"Loss", k3 = 3, k1 = 1', dn.damping.Loss(k1=1.0, k3=3.0)),
    ],
)
def test_a_case_means_the_equation_that_python_would_build(run, text, law):
    edits = {
        '"Linear", delta = 0.005': text,
        "beta = 0": "beta = 3\nsigma = 2\ndispersion = { real = 1, imag = -0.1 }",
        "gammas = [1]": "gammas = [{ times = [0, 1], values = [2, 3] }]",
    }
    assert run("--check", edits=edits)[0] == 0
    expected = dn.NLS(3.0, 2, dn.Harmonic(dn.Schedule([0, 1], [2, 3])), law, 1 - 0.1j)
    assert eqx.tree_equal(read_case("case.toml").run.equation, expected)


@pytest.mark.parametrize("stepping", ["dt = 0.01\norder = 4", "tolerance = 1e-10"])
def test_two_coupled_components_swap_their_atoms(run, stepping):
    edits = {
        "beta = 0": "beta = [[0, 0], [0, 0]]\ncoupling = [[0, 2], [2, 0]]",
        "norm = 2": "norm = [2, 0]",
        "dt = 1e-4": stepping,
    }
    status, said = run(edits=edits)
    assert (status, "2 × 64 points" in said) == (0, True)
    s = dn.load("case.h5")
    assert_allclose(
        s.norm.T,
        2 * np.exp(-0.01 * s.ts) * np.cos(2 * s.ts - np.c_[[0, np.pi / 2]]) ** 2,
        atol=1e-9,
    )
    assert_allclose(s.grid.integrate(s.saved["density"]), s.norm, atol=1e-12)


def test_a_jump_between_the_times_is_warned_of(run):
    jump = "beta = { times = [0.15, 0.15], values = [0, 1] }"
    assert "Warning: A Schedule jumps at" in run("--check", edits={"beta = 0": jump})[1]


def test_a_run_that_cannot_be_trusted_says_so(run):
    status, said = run(edits={"delta = 0.005": "delta = -1e4"})
    assert (status, "NON_FINITE" in said) == (1, True)
    status, said = run("--overwrite", edits={"beta = 0": "beta = 30"})
    assert (status, "BLOWN_UP" in said) == (0, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta", "betta", 'unknown key "betta" in equation. Did you mean "beta"?'),
        ("[equation]", "[equasion]", 'unknown key "equasion". Did you mean "equation"?'),
        ("cells", "cels", 'unknown key "cels" in grid.axes[0]. Did you mean "cells"?'),
        ('kind = "Linear"', 'kidn = "Linear"', '"kidn" in equation.damping. Write "kind".'),
        ('"Linear"', '"Quintik"', 'Did you mean "Quintic"?'),
        ('"density"', '"densty"', 'Did you mean "density"?'),
        ("beta = 0", "beta = 0\ndt = 1", "It is a key of time."),
        ("beta = 0", "", "equation.beta is missing"),
        ("beta = 0", "beta = \"__import__('os').mkdir('x')\"", "nothing is evaluated"),
        ("beta = 0", "beta = 2 * 4", 'line 6, column 10), in "beta = 2 * 4"'),
        ("beta = 0", "beta = true", "equation.beta must be a number, not true"),
        ("beta = 0", "beta = nan", "equation.beta must be finite"),
        ("beta = 0", "beta = {times = [1, 0], values = [0, 1]}", "equation.beta: A Schedule's"),
        ("cells = 64", "cells = 64.5", "grid.axes[0]: Fourier's cells must be a whole number"),
        ("cells = 64", "cells = 1_000_000_000_000", "needs about 624 TB of memory"),
        (
            '"Fourier", lower = -12, upper = 12, cells = 64',
            '"Radial", radius = 1, cells = 1e7',
            "PB",
        ),
        ('"Fourier", lower = -12, upper', '"Even", half_width', "holds only symmetric states"),
        ("gammas = [1]", "gammas = [1, 2]", "Give 1, one for each axis"),
        ("center = [1]", "center = [99]", "misses every point"),
        ("[0.5]", "[9]", "beyond 8.37758"),
        ("dt = 1e-4", "dt = 0", "time.dt must be finite and positive"),
        ("dt = 1e-4", "dt = 1e-14", "would take 3e+13 steps"),
        ("end = 0.3", "end = -1", "must come after time.start"),
        ("every = 0.1", "times = [0.1, 0.4]", "must rise from time.start = 0 to time.end = 0.3"),
        ("every = 0.1", "every = 1e-9", "more than 1,000,000 times"),
        pytest.param("beta = 0", "a." * 40_000 + "a = 1", "nested too deeply", id="dots"),
        pytest.param("[time]", "[" + '"a" . ' * 40_000 + "a]", "nested too deeply", id="quoted"),
        pytest.param("beta = 0", "beta = " + "[{a=" * 9999, "nested too deeply", id="brackets"),
        pytest.param("beta = 0", "terms = [" + "{kind='LHY'}," * 500, "limit of 500", id="kinds"),
        ("[time]\nend = 0.3\ndt = 1e-4", "", "the table [time] is missing"),
    ],
)
def test_a_bad_case_gets_one_message_and_leaves_nothing(run, old, new, message):
    status, said = run(edits={old: new})
    assert (status, said.count("\n")) == (2, 1)
    assert said.startswith("jaxdnls: case.toml: ")
    assert message in said
    assert os.listdir() == ["case.toml"]


def test_dots_and_brackets_in_text_and_lists_are_no_nesting(run):
    times = ", ".join(f"0.{n:02}" for n in range(30))
    edits = {"every = 0.1": f"times = [{times}]  # it's {'[.' * 40}\nfile = '{'a.[' * 40}'"}
    assert "31 times" in run("--check", edits=edits)[1]


def test_a_check_builds_no_matrix_and_knows_the_size_of_the_file(run, monkeypatch):
    assert run(edits={"cells = 64": "cells = 4096", "1e-4": "0.1"})[0] == 0
    said = run("--check", edits={"cells = 64": "cells = 4096"})[1]
    assert float(said.split()[-4]) == pytest.approx(Path("case.h5").stat().st_size / 1e3, rel=0.1)
    for kind in dn.Radial, dn.Stretched:
        monkeypatch.setattr(kind, "basis", None)
    disc = '"Stretched", ratio = 5, axis = { kind = "Radial", radius = 8, cells = 2000 }'
    edits = {'"Fourier", lower = -12, upper = 12, cells = 64': disc, "[0.5]": "[0]"}
    assert "1999 points" in run("--check", edits=edits | {"center = [1]": ""})[1]
    assert read_case("case.toml").run.grid == dn.Grid(dn.Stretched(dn.Radial(8, 2000), 5))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_case_saved_on_windows_is_the_same_case(run, encoding):
    text = ("# 5 µm" + CASE).replace("\n", "\r\n").replace("beta = ", "beta\xa0= ")
    assert run("--check", text=text.encode(encoding)) == run("--check")
    assert "64 points, 3,000 steps, 4 times" in run("--check")[1]


def test_a_full_disk_and_a_real_kill_leave_a_run_that_resumes_to_the_same_bits(run):
    edits = {"beta = 0": "beta = 1", "end = 0.3": "end = 15"}
    assert run("--output", "unbroken.h5", edits=edits)[0] == 0
    command = [sys.executable, "-m", "jaxdnls", "run", "case.toml"]
    checkpoint = Path("case.h5.unfinished/checkpoint.npz")

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
        status, said = run(edits=edits)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, said.count("\n")) == (2, 1)
    assert "case.h5 cannot be written (File too large)" in said

    def holds_a_state():
        return checkpoint.exists() and b"psi.npy" in checkpoint.read_bytes()

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not holds_a_state():
            time.sleep(0.01)
        time.sleep(0.1)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert not Path("case.h5").exists()

    status, said = run(edits=edits | {"norm = 2": "norm = 2.5"})
    assert status == 2
    assert "initial.norm (was 2.0, is 2.5)" in said
    status, said = run(edits=edits | {"norm = 2": "norm = 2.0  # the same number"})
    assert (status, "Resuming case.h5" in said) == (0, True)
    assert bits("case.h5") == bits("unbroken.h5")
