"""Cheap estimates of a cloud's size and motion, from which grids are chosen.

The state is a Gaussian, ψ ∝ exp(−Σ xᵢ² / 2σᵢ²), of norm 1 in oscillator units, with the
interaction g = 4πNa. Its widths obey

    σᵢ'' + γᵢ² σᵢ = 1 / σᵢ³ + v / σᵢ,      v = g / ((2π)^{3/2} σ₁σ₂σ₃).
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from jaxdnls.arrays import Floats

_GAUSSIAN = (2 * np.pi) ** 1.5


def widths(gammas: Sequence[float], v: float) -> Floats:
    """The stationary σ at the mean-field energy v."""
    root = np.hypot(v, 2 * np.array(gammas))
    return np.sqrt(2 / (root - v) if v < 0 else (root + v) / 2 / np.square(gammas))


def _interaction(gammas: Sequence[float], v: float) -> float:
    return float(_GAUSSIAN * v * np.prod(widths(gammas, v)))


@functools.lru_cache(maxsize=64)
def _critical_energy(gammas: tuple[float, ...]) -> float:
    found = minimize_scalar(
        lambda log: _interaction(gammas, -np.exp(log)), bounds=(np.log(min(gammas)) - 2, 2)
    )
    return -np.exp(found.x)


def critical_interaction(gammas: Sequence[float]) -> float:
    """The g < 0 at which the Gaussian collapses. A true state collapses at 0.85 to 0.94 of it."""
    return _interaction(gammas, _critical_energy(tuple(gammas)))


def mean_field(gammas: Sequence[float], g: float) -> float:
    """The stationary v. Where a true state is gone, that of the most attractive one."""
    g = max(g, 0.9 * critical_interaction(gammas))
    return brentq(
        lambda v: _interaction(gammas, v) - g, _critical_energy(tuple(gammas)), 1 + abs(g)
    )


class Breathing(NamedTuple):
    """σᵢ / σᵢ(0) and its rate of change, with a column for each of `times`."""

    times: Floats
    stretch: Floats
    rate: Floats
    collapses: bool


def breathing(gammas: Sequence[float], before: float, after: float, end: float) -> Breathing:
    """The motion after g jumps at t = 0: to `end`, for ten trap periods, or until it collapses."""
    if after == before:
        return Breathing(np.array([0, end]), np.ones((3, 2)), np.zeros((3, 2)), False)
    from scipy.integrate import solve_ivp

    first = widths(gammas, mean_field(gammas, before))
    focus = np.minimum(first, 1 / (first * gammas))

    def motion(t: float, y: Floats) -> Floats:
        sigma, speed = y[:3], y[3:]
        v = after / (_GAUSSIAN * np.prod(sigma))
        return np.concatenate([speed, sigma**-3 + v / sigma - np.square(gammas) * sigma])

    def collapse(t: float, y: Floats) -> float:
        """Zero once attraction beats pressure threefold, or focuses far more than no force."""
        pressure = 3 + after / (_GAUSSIAN * np.prod(y[:3])) * np.min(y[:3]) ** 2
        return min(pressure, np.min(y[:3] / focus) - 0.4) if after < 0 else 1.0

    collapse.terminal = True  # type: ignore[attr-defined]
    start = np.concatenate([first, np.zeros(3)])
    moves = collapse(0.0, start) > 0
    end = min(end, 20 * np.pi / min(gammas)) if moves else 1e-9
    run = solve_ivp(motion, (0, end), start, events=collapse, rtol=1e-6)
    stretch, rate = np.split(run.y / np.tile(first, 2)[:, None], 2)
    return Breathing(run.t, stretch, rate, not moves or run.status == 1)


def mean_moments(gammas: Sequence[float], before: float, after: float, end: float) -> Floats:
    """∫ρ² and ∫ρ³, averaged over the breathing."""
    motion = breathing(gammas, before, after, end)
    volume = np.prod(widths(gammas, mean_field(gammas, before))) * np.prod(motion.stretch, axis=0)
    moments = [1 / (_GAUSSIAN * volume), 1 / ((np.pi * 3**0.5) ** 3 * volume**2)]
    return np.trapezoid(moments, motion.times) / motion.times[-1]
