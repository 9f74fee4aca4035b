"""How much a result owes to the grid, the box, the step and the compression."""

import contextlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np

from jaxdnls.analysis.descent import Descent
from jaxdnls.analysis.linear import Floats
from jaxdnls.bec.groups import Failed
from jaxdnls.bec.mesh import BOX, COMPRESSION, GRID, STEP
from jaxdnls.bec.problem import Problem
from jaxdnls.bec.progress import Progress
from jaxdnls.bec.simulation import Simulation
from jaxdnls.messages import option

ACCURACY = 0.003
MOST_REFINEMENTS = 6
_HOPELESS = 10  # times the error allowed, beyond which a result is not worth a mere warning

# The step and the compression err at second order, so halving either shows 3/4 of its error.
_UNSEEN = {GRID: 1.0, BOX: 1.0, STEP: 4 / 3, COMPRESSION: 4 / 3}


def errors_of(simulation: Simulation, point: Floats, ts: Floats, base: Floats) -> dict[str, Floats]:
    """For each knob, the error that refining it reveals in `base`, which is log N at `ts`.

    It is NaN where the refined run fails.
    """
    x64 = jax.enable_x64.value

    def error(knob: str) -> Floats:
        with jax.enable_x64(x64), contextlib.suppress(Failed):
            finer = simulation.refined(knob, point, trial=True)
            if finer is not None:
                return _UNSEEN[knob] * (finer(point)(ts)[:, 0] - base)
        return np.full_like(base, np.nan)

    # One run cannot keep two cores busy. Interleaving lets one thread compile as the other runs.
    knobs = sorted(simulation.knobs, key=(GRID, STEP, COMPRESSION, BOX).index)
    pool = ThreadPoolExecutor(2)
    try:
        errors = dict(zip(knobs, pool.map(error, knobs), strict=True))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return {knob: errors[knob] for knob in simulation.knobs}


def improved(simulation: Simulation, excess: dict[str, float], point: Floats) -> Simulation | None:
    """The simulation, refined in the knobs of `excess`, or None if that is too costly.

    `excess` is each one's error over what is allowed. A large one is refined twice, if affordable.
    """
    knobs = [knob for knob in excess if knob in simulation.knobs]
    for knob in knobs:
        finer = simulation.refined(knob, point)
        if finer is None:
            return None
        simulation = finer
    for knob in knobs:
        if excess[knob] > 6:
            simulation = simulation.refined(knob, point) or simulation
    return simulation


def shifts_of(problem: Problem, end: Descent) -> dict[str, Floats]:
    """For each knob, how far refining it would move x."""
    errors = [
        errors_of(simulation, point, curve.ts, problem.trajectory(i, end.x)(curve.ts)[:, 0])
        for i, (simulation, point, curve) in enumerate(
            zip(problem.simulations, problem.points(end.x), problem.curves, strict=True)
        )
    ]
    shifts = {}
    for knob in dict.fromkeys(knob for error in errors for knob in error):
        parts = [e.get(knob, 0 * c.ts) for e, c in zip(errors, problem.curves, strict=True)]
        change = np.concatenate(parts)
        known = np.isfinite(change).all()
        shifts[knob] = np.abs(problem.shift(end, change)) if known else np.full_like(end.x, np.inf)
    return shifts


def too_coarse(problem: Problem, end: Descent, shifts: dict[str, Floats]) -> dict[str, float]:
    """The knobs that move a parameter by over both 0.3% and a fifth of its error, and how much.

    A parameter that is zero within its errors has no size to take 0.3% of. It is measured
    against the size at which it would explain the whole decay.
    """
    errors = np.sqrt(np.diag(problem.covariance(end)))
    vanishes = np.abs(end.x) < 3 * np.hypot(errors, sum(shifts.values()))
    size = np.where(vanishes, problem.whole_decay(end), np.abs(end.x))
    allowed = np.maximum(ACCURACY * size, errors / 5)
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = {knob: float(np.fmax.reduce(shift / allowed)) for knob, shift in shifts.items()}
    return {knob: ratio for knob, ratio in excess.items() if ratio > 1}


def unsettled(knobs: Iterable[str]) -> str:
    """The warning for numerics that still matter."""
    return (
        f"The numerics have not settled: the result still depends on the {' and '.join(knobs)}. "
        f"Heed the numerical error, keep to earlier times, or raise {option('max_work')}."
    )


def refine(
    problem: Problem, end: Descent, progress: Progress
) -> tuple[Problem, Descent, dict[str, Floats]]:
    """Refine and fit again until the numerics no longer matter, or cost too much."""
    for attempt in range(MOST_REFINEMENTS + 1):
        if end.failure:
            break
        progress.stage("checking the numerics")
        shifts = shifts_of(problem, end)
        knobs = too_coarse(problem, end, shifts)
        pairs = zip(problem.simulations, problem.points(end.x), strict=True)
        more = knobs and attempt < MOST_REFINEMENTS
        finer = tuple(filter(None, (improved(old, knobs, point) for old, point in pairs if more)))
        if len(finer) < len(problem.simulations):
            if max(knobs.values(), default=0) > _HOPELESS:
                why = f"no affordable {' and '.join(knobs)} resolves the cloud"
                end = replace(end, failure=f"{why}; see {option('max_work')}")
            return problem, end, shifts
        progress.stage(f"fitting with a better {' and '.join(knobs)}")
        problem, end = replace(problem, simulations=finer).solve(end.x)
    return problem, end, {}
