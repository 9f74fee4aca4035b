"""What is known of the parameters beyond their covariance: profiles, systematics and limits."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from jaxdnls.analysis import linear
from jaxdnls.analysis.descent import Descent
from jaxdnls.analysis.linear import Floats
from jaxdnls.analysis.profile import profile_limit
from jaxdnls.bec.experiment import Curve, numbers
from jaxdnls.bec.groups import BEFORE, DURING, N0, POINT, TRAP
from jaxdnls.bec.problem import Problem
from jaxdnls.checks import fixed_number
from jaxdnls.messages import option

NUMBER = "atom number"


def profile_intervals(problem: Problem, end: Descent) -> Floats:
    """For each entry of x, the ends of the range in which the profiled χ² rises by less than 1."""
    covariance = problem.covariance(end)
    variance = problem.noise.variance(end.chi2, problem.freedom)
    lower = problem.lower

    def rise(i: int, sign: int, distance: float) -> float:
        # The other parameters start where the covariance expects them to follow.
        follow = covariance[i] / covariance[i, i]
        x = np.maximum(end.x + sign * distance * follow, np.where(lower > 0, end.x / 10, lower))
        x[i] = end.x[i] + sign * distance
        held = problem.descend(x, held=i)
        return np.nan if held.failure else (held.chi2 - end.chi2) / variance

    intervals = np.array([lower, np.full_like(lower, np.inf)]).T
    for i, error in enumerate(np.sqrt(np.diag(covariance))):
        for side, sign in enumerate((-1, 1) if np.isfinite(error) else ()):
            furthest = abs(intervals[i, side] - end.x[i]) * (0.999 if lower[i] > 0 else 1)
            distance = profile_limit(functools.partial(rise, i, sign), error, furthest)
            intervals[i, side] = end.x[i] + sign * distance
    return intervals


def sources_of(
    curves: Sequence[Curve],
    free: Sequence[str],
    atoms: float,
    trap: float,
    scattering_length: Any,
    quench: Any,
) -> dict[str, Floats]:
    """For each stated uncertainty, the change of each curve's point by one standard deviation."""
    quenched = np.array([bool(c.condensate and c.condensate.quench is not None) for c in curves])
    before = _per_curve("scattering length", scattering_length, len(curves))
    during = _per_curve("quench", quench, len(curves))
    if during.any() and not quenched.any():
        raise ValueError(f"The quench has an uncertainty, but there is no {option('quench')}.")
    if "a" in free and np.where(quenched, during, before).any():
        raise ValueError("a is free, so the fit finds its uncertainty. Do not state one as well.")
    names = NUMBER, "trap", "scattering length", "quench"
    sources = {name: np.zeros((len(curves), len(POINT))) for name in names}
    sources[NUMBER][:, N0] = _fraction("atom number", atoms)
    sources["trap"][:, TRAP] = _fraction("trap", trap)
    sources["scattering length"][:, BEFORE] = before
    sources["scattering length"][:, DURING] = before * ~quenched
    sources["quench"][:, DURING] = during * quenched
    return {name: change for name, change in sources.items() if change.any()}


def _fraction(name: str, value: float) -> float:
    if not 0 <= fixed_number(f"The uncertainty of the {name}", value) < 1:
        raise ValueError(
            f"The uncertainty of the {name} is a fraction below 1, such as 0.1 or 10%."
        )
    return value


def _per_curve(name: str, value: Any, count: int) -> Floats:
    lengths = numbers(f"The uncertainty of the {name}", value, "m")
    if lengths.size not in (1, count) or np.any((lengths < 0) | (lengths > 1e-4)):
        raise ValueError(
            f"The uncertainty of the {name} is a positive length in m, or one for each curve."
        )
    return np.broadcast_to(lengths, count)


def systematic_shifts(
    problem: Problem, end: Descent, sources: dict[str, Floats]
) -> dict[str, Floats]:
    """How far x moves if each source is truly one standard deviation higher than stated."""
    points, small = problem.points(end.x), 1e-3
    slopes = {}
    if NUMBER in sources:
        # More atoms in the data are fewer in the model. A fixed N0 was counted the same way.
        fixed = "N0" in problem.parameters.fixed
        slopes[NUMBER] = np.full_like(end.residuals, -sources[NUMBER][0, N0])
        sources = sources | {NUMBER: sources[NUMBER] * points * fixed}
    moving = [name for name, change in sources.items() if change.any()]
    if moving:
        rows = [
            simulation(points[i], np.array([sources[name][i] for name in moving]))(curve.ts)
            for i, (simulation, curve) in enumerate(
                zip(problem.simulations, problem.curves, strict=True)
            )
        ]
        for name, column in zip(moving, np.concatenate(rows)[:, 1:].T, strict=True):
            slopes[name] = slopes.get(name, 0.0) + column
    return {name: problem.shift(end, small * slopes[name]) / small for name in sources}


def upper_limits(problem: Problem, end: Descent, errors: Floats) -> Floats:
    """95% upper limits on x, from its Gaussian likelihood and a flat prior on x ≥ 0."""
    # Each likelihood is centred where its parameter would be if it alone could go negative.
    bounds = np.where(np.eye(len(end.x)), -np.inf, problem.lower - end.x)
    centre = end.x + np.diag([linear.bounded_step(end.jacobian, end.residuals, b) for b in bounds])
    if problem.noise.scaled:  # the scatter is uncertain too
        errors = errors * special.stdtrit(problem.freedom, 0.975) / special.ndtri(0.975)
    with np.errstate(all="ignore"):
        limit = centre - errors * special.ndtri_exp(
            np.log(0.05) + special.log_ndtr(centre / errors)
        )
    return np.where(
        np.isfinite(limit), np.maximum(limit, end.x), np.where(errors > 0, np.inf, end.x)
    )
