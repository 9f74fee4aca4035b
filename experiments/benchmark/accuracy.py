"""Time to an accurate answer, and what single precision loses."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxdnls as dn
from experiments.benchmark.baselines import DT
from experiments.benchmark.harness import Table, label, problem, race

GRID = dn.Grid(dn.Fourier(-8, 8, 128), dn.Fourier(-8, 8, 128))
RAMP, DELTA = dn.Schedule([0, 0.5], [-5, 5]), 0.01


def accuracy(rounds: int) -> Table:
    """A ramp of β from −5 to 5 with quintic damping, on Fourier 128². The error is ψ's, in l²."""
    equation = dn.NLS(RAMP, potential=dn.Harmonic(1, 1), damping=dn.damping.Quintic(DELTA))
    psi0 = problem("Fourier", GRID.shape)[2]

    def split(**how: float) -> jax.Array:
        return dn.solve(equation, GRID, psi0, [0, 0.5], **how).psi

    runs: dict[tuple[str, str], Callable] = {}
    for order, counts in (2, (32, 2048)), (4, (16, 256)):
        for steps in counts:
            run = functools.partial(split, order=order, steps=steps)
            runs[f"order={order}", f"{steps} steps"] = run
    for tolerance in 1e-4, 1e-7, 1e-10:
        runs["tolerance=", f"tolerance {tolerance:g}"] = functools.partial(
            split, tolerance=tolerance
        )
    for tolerance in 1e-4, 1e-7, 1e-10:
        runs["diffrax Tsit5", f"tolerance {tolerance:g}"] = functools.partial(
            _runge_kutta, psi0, tolerance
        )
    exact = _runge_kutta(psi0, 1000 * float(jnp.finfo(psi0.dtype).eps))
    times, answers = race(runs, rounds)
    yield ("method", "setting", "error", "seconds")
    for key, psi in answers.items():
        error = float(jnp.linalg.norm(psi - exact) / jnp.linalg.norm(exact))
        yield (*key, f"{error:.1e}", times[key])


@jax.jit
def _runge_kutta(psi0: jax.Array, tolerance: float) -> jax.Array:
    """The same semi-discrete equation, written out afresh, by an adaptive method of fifth order."""
    import diffrax

    x, y = GRID.coords
    k2 = (2 * np.pi * np.fft.fftfreq(128, 16 / 128)) ** 2

    def slope(t: jax.Array, parts: jax.Array, _: None) -> jax.Array:
        psi, attraction = parts[0] + 1j * parts[1], RAMP(t) * (parts[0] ** 2 + parts[1] ** 2)
        kinetic = jnp.fft.ifft2((k2[:, None] + k2) / 2 * jnp.fft.fft2(psi))
        change = (
            -1j * (kinetic + ((x**2 + y**2) / 2 - attraction) * psi) - DELTA * attraction**2 * psi
        )
        return jnp.stack([change.real, change.imag])

    control = diffrax.PIDController(rtol=tolerance, atol=tolerance / 100)
    term, first = diffrax.ODETerm(slope), jnp.stack([psi0.real, psi0.imag])
    solution = diffrax.diffeqsolve(
        term, diffrax.Tsit5(), 0.0, 0.5, None, first, stepsize_controller=control, max_steps=10**5
    )
    return solution.ys[-1, 0] + 1j * solution.ys[-1, 1]


def drift(rounds: int) -> Table:
    """The relative change of the norm over 10,000 undamped steps, with β = −8."""
    yield ("axes", "points", "float32", "float64" if jax.config.jax_enable_x64 else "float32")
    for axes in [
        [dn.Sine(-8, 8, 256)],
        [dn.Sine(-8, 8, 64)] * 2,
        [dn.Sine(-8, 8, 512), dn.Sine(-8, 8, 16)],
        [dn.Even(8, 128)] * 2,
        [dn.Fourier(-8, 8, 64)] * 2,
        [dn.Radial(8, 32), dn.Even(8, 64)],
    ]:
        grid = dn.Grid(*axes)
        equation = dn.NLS(-8.0, potential=dn.Harmonic(*[1] * len(axes)))
        psi0 = math.prod(jnp.exp(-(x**2) / 2) for x in grid.coords)
        norms = [
            dn.solve(equation, grid, p, [0, 1e4 * DT], dt=DT).norm
            for p in (psi0.astype("f4"), psi0)
        ]
        names = ", ".join(type(axis).__name__ for axis in axes)
        yield (names, label(grid.shape), *(f"{n[1] / n[0] - 1:+.1e}" for n in norms))
