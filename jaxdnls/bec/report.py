"""A fit as text for a lab book, and as data for a program."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from jaxdnls.analysis.report import correlations, plus_minus
from jaxdnls.bec.experiment import Condensate
from jaxdnls.bec.parameters import UNITS, kind_of
from jaxdnls.bec.simulation import Simulation

if TYPE_CHECKING:
    from jaxdnls.bec.result import DecayFit


def amount(name: str, value: float, digits: int = 3) -> str:
    """An SI value of a parameter, in the report's unit."""
    unit, size = UNITS[kind_of(name)]
    return f"{value / size:.{digits}g} {unit}"


def measurement(name: str, value: float, error: float) -> str:
    """Such as `1.29e-27 ± 0.24e-27 cm^6/s`."""
    unit, size = UNITS[kind_of(name)]
    return f"{plus_minus(value / size, error / size)} {unit}"


def method(label: str, run: Simulation) -> str:
    """The note that says what was simulated, and how."""
    cloud = f"{_described(run.condensate)}; " if run.condensate else ""
    return f"{label}: {cloud}{run.method}."


def _described(condensate: Condensate) -> str:
    lengths = (condensate.scattering_length, condensate.quench)
    a = " → ".join(amount("a", length, 5) for length in lengths if length is not None)
    species = condensate.species if isinstance(condensate.species, str) else f"{condensate.mass} kg"
    return f"{species}, a = {a}, trap {', '.join(f'{f:g}' for f in condensate.trap)} Hz"


def _numerical(fit: "DecayFit", name: str) -> float:
    """Numerical errors are biases, which may all point one way, so they add linearly."""
    return sum(errors[name] for errors in fit.numerical_errors.values())


def _systematic(fit: "DecayFit", name: str) -> float:
    return math.hypot(*(shifts[name] for shifts in fit.systematics.values()))


def as_text(fit: "DecayFit") -> str:
    """The report."""
    verdict = "converged" if fit.converged else "NOT CONVERGED"
    width = max(map(len, [*fit.params, *fit.fixed]))
    values = [
        f"{name:<{width}}  {measurement(name, value, fit.errors[name])}"
        for name, value in fit.params.items()
    ]
    values += [f"{name:<{width}}  {amount(name, v, 6)} (set)" for name, v in fit.fixed.items()]
    blocks = [
        [f"Fit of the {fit.model} model to {fit.points} points: {verdict}"],
        values,
        _wrapped([_quality(fit), *correlations(list(fit.params), fit.covariance)]),
        _budget(fit),
        _intervals(fit),
        _wrapped(fit.notes),
        _wrapped(f"Warning: {warning}" for warning in fit.warnings),
    ]
    return "\n\n".join("\n".join(lines) for lines in map(list, blocks) if lines)


def _wrapped(paragraphs: Iterable[str]) -> list[str]:
    options: dict[str, Any] = {"break_on_hyphens": False, "break_long_words": False}
    return [textwrap.fill(text, 100, subsequent_indent="  ", **options) for text in paragraphs]


def _quality(fit: "DecayFit") -> str:
    if not fit.freedom:
        return "There are no degrees of freedom left to test the fit."
    line = f"Reduced χ²: {fit.chi2 / fit.freedom:.3g}"
    if fit.error_model != "given":
        return f"{line} with {fit.freedom} degrees of freedom, as the errors come from the scatter"
    return f"{line} (χ² = {fit.chi2:.3g} with {fit.freedom} degrees of freedom)"


def _budget(fit: "DecayFit") -> Iterator[str]:
    """A table of each source's share of each parameter's error."""
    if not fit.numerical_errors and not fit.systematics:
        return
    sources = {"statistical": fit.errors} | {
        f"numerical: {knob}": errors for knob, errors in fit.numerical_errors.items()
    }
    sources |= {f"systematic: {source}": shifts for source, shifts in fit.systematics.items()}
    sources["total"] = {
        name: math.hypot(error, _numerical(fit, name), _systematic(fit, name))
        for name, error in fit.errors.items()
    }
    width = max(map(len, sources)) + 2
    yield "Errors".ljust(width + 2) + "".join(f"{name:>11}" for name in fit.params)
    for source, errors in sources.items():
        cells = (abs(errors[name]) / UNITS[kind_of(name)][1] for name in fit.params)
        yield f"  {source:<{width}}" + "".join(f"{cell:>11.1e}" for cell in cells)


def _intervals(fit: "DecayFit") -> Iterator[str]:
    if fit.intervals:
        yield "Profile-likelihood intervals (68%)"
    for name, ends in fit.intervals.items():
        low, high = ("not found" if math.isnan(end) else amount(name, end, 4) for end in ends)
        yield f"  {name} from {low} to {high}"


def as_dict(fit: "DecayFit") -> dict[str, Any]:
    """The result for JSON, in which None stands for a number that is not finite."""
    names = list(fit.params)
    return {
        "model": fit.model,
        "points": fit.points,
        "converged": fit.converged,
        "warnings": list(fit.warnings),
        "parameters": {name: _parameter(fit, name) for name in names},
        "fixed": {
            name: {"value": _plain(name, value), "unit": UNITS[name][0]}
            for name, value in fit.fixed.items()
        },
        "correlations": {
            name: dict(zip(names, map(_finite, row), strict=True))
            for name, row in zip(names, fit.correlation, strict=True)
        },
        "error_model": fit.error_model,
        "chi2": _finite(fit.chi2),
        "degrees_of_freedom": fit.freedom,
        "reduced_chi2": _finite(fit.chi2 / fit.freedom) if fit.freedom else None,
        "notes": list(fit.notes),
    }


def _parameter(fit: "DecayFit", name: str) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "value": _plain(name, fit.params[name]),
        "error": _plain(name, fit.errors[name]),
        "unit": UNITS[kind_of(name)][0],
    }
    if fit.converged:
        entry["numerical_error"] = _plain(name, _numerical(fit, name))
    if fit.systematics:
        entry["systematic_error"] = _plain(name, _systematic(fit, name))
        entry["systematics"] = {s: _plain(name, v[name]) for s, v in fit.systematics.items()}
    if name in fit.intervals:
        entry["interval"] = [_plain(name, end) for end in fit.intervals[name]]
    if name in fit.upper_limits:
        entry["upper_limit"] = _plain(name, fit.upper_limits[name])
    return entry


def _plain(name: str, value: float) -> float | None:
    return _finite(value / UNITS[kind_of(name)][1])


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
