"""From a finished fit to its result: SI values, notes and warnings."""

from dataclasses import replace

import numpy as np

from jaxdnls.analysis import linear
from jaxdnls.analysis.descent import Descent
from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import diagnostics, numerics, report
from jaxdnls.bec.groups import Failed
from jaxdnls.bec.noise import noise_of
from jaxdnls.bec.problem import Problem
from jaxdnls.bec.result import DecayFit
from jaxdnls.bec.uncertainty import upper_limits
from jaxdnls.messages import option


def other_error_model(problem: Problem, end: Descent) -> list[str]:
    """A note, if the other usual error model moves a parameter by more than its error bar."""
    name = "linear" if problem.noise.name == "log" else "log"
    if end.failure or not problem.noise.scaled or problem.noise.atoms.min() <= 0:
        return []
    other, moved = replace(problem, noise=noise_of(problem.curves, name)).solve(end.x)
    errors = np.sqrt(np.diag(problem.covariance(end)))
    distances = np.abs(moved.x - end.x) / np.maximum(
        errors, numerics.ACCURACY * problem.whole_decay(end)
    )
    if moved.failure or distances.max() <= 1:
        return []
    values, spreads = np.array([moved.x, np.sqrt(np.diag(other.covariance(moved)))]) * other.units
    changed = ", ".join(
        f"{parameter} = {report.measurement(parameter, values[i], spreads[i])}"
        for i, parameter in enumerate(problem.parameters.names)
        if distances[i] > 1
    )
    return [
        "The error model moves the answer by more than its error bar: with "
        f"{option('error_model', name)}, the rate equation gives {changed}. "
        "Use the one that matches how your shots scatter."
    ]


def summarise(
    model: str,
    problem: Problem,
    end: Descent,
    shifts: dict[str, Floats],
    systematics: dict[str, Floats],
    intervals: Floats | None,
    sensitivity: list[str],
    warnings: list[str],
) -> DecayFit:
    """The result. `shifts`, `systematics` and `intervals` are in x.

    `sensitivity` is what `other_error_model` said.
    """
    if not np.isfinite(end.residuals).all():
        raise Failed
    names, units, noise = problem.parameters.names, problem.units, problem.noise
    covariance = problem.covariance(end)
    errors = np.sqrt(np.diag(covariance))
    variance = noise.variance(end.chi2, problem.freedom)

    def named(x: Floats) -> dict[str, float]:
        return dict(zip(names, (x * units).tolist(), strict=True))

    limits: dict[str, float] = {}
    if end.failure:
        warnings = [*warnings, f"The fit did not converge: {end.failure}. Do not use its values."]
    else:
        total = np.hypot(errors, sum(shifts.values()))
        limits = {
            name: limit
            for i, (name, limit) in enumerate(named(upper_limits(problem, end, total)).items())
            if diagnostics.is_null(name, end.x[i], total[i]) and np.isfinite(limit)
        }
        warnings = [*warnings, *_doubts(model, problem, end, errors, limits, shifts)]
    # Noise alone often makes two error models differ by an error bar. Structure makes it serious.
    if sensitivity and diagnostics.has_structure(problem, end):
        warnings, sensitivity = [*warnings, *sensitivity], []
    ends = [] if intervals is None else (intervals * units[:, None]).tolist()
    return DecayFit(
        params=named(end.x),
        errors=named(errors),
        covariance=linear.rescaled(covariance, units),
        fixed=problem.parameters.fixed,
        converged=not end.failure,
        model=model,
        error_model=noise.name,
        chi2=float(problem.freedom) if noise.scaled else end.chi2,
        freedom=problem.freedom,
        curves=problem.curves,
        residuals=tuple(problem.by_curve(-end.residuals / (np.sqrt(variance) or 1.0))),
        numerical_errors={knob: named(shift) for knob, shift in shifts.items()},
        systematics={source: named(shift) for source, shift in systematics.items()},
        intervals={name: (low, high) for name, (low, high) in zip(names, ends, strict=False)},
        upper_limits=limits,
        notes=(
            *_methods(problem),
            f"Error model: {noise.name}, {noise.describe(variance)}.",
            *sensitivity,
        ),
        warnings=tuple(dict.fromkeys(warnings)),
        _bands=tuple(_band(problem, end, i) for i in range(len(problem.curves))),
    )


def _band(problem: Problem, end: Descent, index: int) -> Floats:
    """Rows of closely spaced times, of log N at them, and of its standard error."""
    measured = problem.curves[index].ts
    first, last = min(measured[0], 0), max(measured[-1], 0)
    ts = np.union1d(first + (last - first) * np.linspace(0, 1, 2001) ** 2, measured)
    rows = problem.trajectory(index, end.x)(ts)
    # This stays finite when the data determine the curve but not each parameter.
    spread = np.linalg.norm(rows[:, 1:] @ linear.whitening(end.jacobian, 1e-9)[0], axis=1)
    return np.array(
        [ts, rows[:, 0], spread * problem.noise.variance(end.chi2, problem.freedom) ** 0.5]
    )


def _methods(problem: Problem) -> list[str]:
    notes = []
    for i, (curve, run) in enumerate(zip(problem.curves, problem.simulations, strict=True)):
        label = f"Curve {i + 1} {curve.name}".strip() if len(problem.curves) > 1 else "Method"
        notes.append(report.method(label, run))
    return notes


def _doubts(
    model: str,
    problem: Problem,
    end: Descent,
    errors: Floats,
    limits: dict[str, float],
    shifts: dict[str, Floats],
) -> list[str]:
    doubts = list(diagnostics.undetermined(problem, end, errors))
    doubts += [
        f"{name} is consistent with zero. Its upper limit is {report.amount(name, limit, 2)} (95%)."
        for name, limit in limits.items()
    ]
    doubts += diagnostics.misfit(problem, end)
    if coarse := numerics.too_coarse(problem, end, shifts):
        doubts.append(numerics.unsettled(coarse))
    logs = problem.by_curve(problem.model(end.x)[0])
    for i, point in enumerate(problem.points(end.x)):
        run, ts = problem.simulations[i], problem.curves[i].ts
        doubts += diagnostics.physics(model, run, point, ts, logs[i])
    return doubts
