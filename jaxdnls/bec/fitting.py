"""Fit loss coefficients to decay curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxdnls.analysis.descent import Descent
from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import noise, numerics, parameters, simulation
from jaxdnls.bec.estimates import check_units
from jaxdnls.bec.experiment import Curve
from jaxdnls.bec.groups import BEFORE, DURING, N0
from jaxdnls.bec.precision import in_double_precision
from jaxdnls.bec.problem import Problem
from jaxdnls.bec.progress import Progress
from jaxdnls.bec.result import DecayFit
from jaxdnls.bec.simulation import MAX_WORK, Simulation, span_of
from jaxdnls.bec.start import first_guess
from jaxdnls.bec.summary import other_error_model, summarise
from jaxdnls.bec.uncertainty import profile_intervals, sources_of, systematic_shifts
from jaxdnls.messages import option


@in_double_precision
def fit(
    curves: Curve | Sequence[Curve],
    free: Sequence[str] | None = None,
    fixed: Mapping[str, float] | None = None,
    *,
    model: str = "gpe",
    error_model: str | None = None,
    floor: float | None = None,
    profile: bool = False,
    number_uncertainty: float = 0.0,
    trap_uncertainty: float = 0.0,
    scattering_length_uncertainty: Any = 0.0,
    quench_uncertainty: Any = 0.0,
    max_work: float = MAX_WORK,
    progress: bool = False,
) -> DecayFit:
    """Fit dn/dt = −K1 n − K2 n² − K3 n³ to one curve, or to several with an N0 each.

    Args:
        curves: the measurements.
        free: some of "N0" (the number at t = 0), "K1", "K2", "K3" and "a" (the scattering length
            during the hold). By default, N0 and every K that is not fixed and can be modelled.
        fixed: values in SI (1/s, m³/s, m⁶/s). A K that is neither free nor fixed is 0.
        model: "gpe", "adiabatic" or "thomas-fermi".
        error_model: "log", "linear", "given" or "floor". By default "given" if the curves have
            errors, and "log" if not.
        floor: the detection noise in atoms, for the "floor" error model. By default estimated.
        profile: also find profile-likelihood intervals.
        number_uncertainty: the relative uncertainty of the atom-number calibration.
        trap_uncertainty: that of the trap frequencies, taken to err together.
        scattering_length_uncertainty: in m; one value, or one for each curve.
        quench_uncertainty: the same, for the scattering length after the quench.
        max_work: the most grid points × steps that one run of the "gpe" model may take.
        progress: show what is going on, on standard error.

    Raises ValueError for bad input, for a cloud that has no ground state, and for a collapse
    that no grid within `max_work` resolves.
    """
    curves = _checked_curves(curves)
    for curve in curves:
        simulation.check_model(model, curve.condensate, max_work)
    error_model = noise.choose_model(curves, error_model, floor)
    chosen, warnings = parameters.choose(curves, free, fixed or {})
    warnings[:0] = [f"{c.name}: {w}" if c.name else w for c in curves for w in c.warnings]
    if error_model == "log" and (lost := sum(np.sum(curve.atoms <= 0) for curve in curves)):
        curves = tuple(map(noise.positive_shots, curves))
        warnings.append(
            f"Left out {lost} shot(s) with zero or negative atom numbers, which have no logarithm. "
            f"That biases the tail upwards; {option('error_model', 'floor')} (relative scatter "
            "plus a "
            "detection floor) keeps them."
        )
    _check_counts(curves, len(chosen.names), error_model)
    stated = number_uncertainty, trap_uncertainty, scattering_length_uncertainty, quench_uncertainty
    sources = sources_of(curves, chosen.names, *stated)

    with Progress(progress) as bar:
        bar.stage("finding a start")
        values, units = first_guess(curves, chosen)
        problem = Problem(curves, chosen, noise.noise_of(curves, error_model, floor), (), units)
        for curve, point in zip(curves, chosen.points(values), strict=True):
            warnings += check_units(curve.condensate, span_of(curve.ts), point, chosen.fixed)
        problem, end, sensitivity = _best_fit(problem, values / units, model, max_work, bar)
        problem, end, shifts = numerics.refine(problem, end, bar)
        systematics, intervals = {}, None
        if end.failure:
            _check_stable(problem, end.x)
        else:
            bar.stage("systematics")
            systematics = systematic_shifts(problem, end, sources)
            if profile:
                bar.stage("profile likelihood")
                intervals = profile_intervals(problem, end)
    return summarise(model, problem, end, shifts, systematics, intervals, sensitivity, warnings)


def _best_fit(
    problem: Problem, x: Floats, model: str, max_work: float, bar: Progress
) -> tuple[Problem, Descent, list[str]]:
    """Fit a rate equation where nothing is quenched, and from there the full equation if asked."""
    spans = [span_of(curve.ts) for curve in problem.curves]
    if problem.parameters.one_body:
        simulations = tuple(map(simulation.exponential, spans))
        problem, end = replace(problem, simulations=simulations).solve(x)
        return problem, end, other_error_model(problem, end)

    condensates = [parameters.require_condensate(curve.condensate) for curve in problem.curves]

    def rate_models(x: Floats) -> list[Simulation | None]:
        return [
            simulation.rate_model(model, condensate, span, point)
            if condensate.quench is None
            else None
            for condensate, span, point in zip(condensates, spans, problem.points(x), strict=True)
        ]

    guides, sensitivity = rate_models(x), []
    if all(guides):
        for attempt in range(4):
            start = x
            problem, end = replace(problem, simulations=tuple(filter(None, guides))).solve(x)
            x, end = end.x, _unless_runaway(problem, end)
            if end.failure or attempt == 3 or not _outgrown(problem, start, x):
                break
            guides = rate_models(x)
        sensitivity = other_error_model(problem, end)
        if model != "gpe" or end.failure:
            return problem, end, sensitivity

    bar.stage("fitting the Gross–Pitaevskii evolution")
    simulations = tuple(
        simulation.gpe_model(condensate, span, point, guide, max_work, bar)
        for condensate, span, point, guide in zip(
            condensates, spans, problem.points(x), guides, strict=True
        )
    )
    # Finding the grid for a collapse is cheaper without derivatives.
    simulations = tuple(
        run.resolving(point)[0] if point[DURING] < min(point[BEFORE], 0) else run
        for run, point in zip(simulations, problem.points(x), strict=True)
    )
    return *replace(problem, simulations=simulations).solve(x), sensitivity


def _unless_runaway(problem: Problem, end: Descent) -> Descent:
    """Loss that rises with the density forgets N0, which a late first shot then cannot bound."""
    errors = np.sqrt(np.diag(problem.covariance(end))) if np.isfinite(end.chi2) else 0 * end.x
    for name, x, error in zip(problem.parameters.names, end.x, errors, strict=True):
        if parameters.kind_of(name) == "N0" and x > 10 and error > x:
            why = f"nothing bounds {name}, the number at t = 0; count the time from the first shot"
            return replace(end, failure=why)
    return end


def _outgrown(problem: Problem, start: Floats, x: Floats) -> bool:
    """Whether a cloud at x has left the range that the grid chosen at `start` was meant for."""
    before, after = (
        points[:, N0] * points[:, BEFORE] for points in map(problem.points, (start, x))
    )
    return bool(np.any((np.abs(after) > 1.3 * np.abs(before)) | (after * before < 0)))


def _check_stable(problem: Problem, x: Floats) -> None:
    """A fit that stops just short of the critical number wanted to go beyond it."""
    for run, point in zip(problem.simulations, problem.points(x), strict=True):
        simulation.check_stable(run.condensate, point, margin=0.98)


def _checked_curves(curves: Any) -> tuple[Curve, ...]:
    curves = tuple(curves) if isinstance(curves, list | tuple) else (curves,)
    if not curves or not all(isinstance(curve, Curve) for curve in curves):
        raise TypeError(
            "fit takes a Curve(ts, atoms, sigma, condensate=...), or a list of them. "
            "For a file, that is read_decay(path).curve(condensate)."
        )
    for curve in curves:
        if curve.atoms.max() <= 0:
            raise ValueError(f"{curve.name or 'A curve'} has no positive atom number to fit.")
    return tuple(curves)


def _check_counts(curves: Sequence[Curve], free: int, error_model: str) -> None:
    points = sum(len(curve.ts) for curve in curves)
    times = sum(len(np.unique(curve.ts)) for curve in curves)
    remedy = "Free fewer parameters, or add data."
    if error_model == "log":
        remedy += " A fit on log N counts only positive atom numbers."
    if times < free:
        what = "points" if times == points else "points at distinct times"
        raise ValueError(f"There are more free parameters ({free}) than {what} ({times}). {remedy}")
    if points == free and error_model != "given":
        raise ValueError(
            f"{free} free parameters and {points} points leave no scatter to take the errors "
            f"from. {remedy}"
        )
