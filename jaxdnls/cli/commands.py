"""What each command does."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxdnls import bec, plot
from jaxdnls.bec.experiment import Cloud, hold_of
from jaxdnls.cli import reading, values
from jaxdnls.cli.arguments import DEMO_CREDIT
from jaxdnls.cli.clouds import clouds_of
from jaxdnls.cli.per_file import of_file
from jaxdnls.messages import flag
from jaxdnls.plot.decays import check_target


def fit(arguments: Namespace) -> int:
    """Fit the files, and print the report."""
    clouds = clouds_of(arguments)
    keywords = fit_keywords(arguments, clouds)
    if arguments.plot is not None:
        check_target(arguments.plot)
    curves, notes = reading.read_curves(arguments, clouds)
    notes = [DEMO_CREDIT] * (arguments.command == "demo") + notes

    result = bec.fit(curves, **keywords)
    result = replace(result, notes=(*notes, *result.notes))
    print(json.dumps(result.to_dict(), allow_nan=False) if arguments.json else result)
    if arguments.plot is not None:
        plot.decay(result, arguments.plot)
    return 0 if result.converged else 1


def predict(arguments: Namespace) -> int:
    """Print the predicted curve, as a file that `fit` reads."""
    if arguments.plot is not None:
        check_target(arguments.plot)
    result = bec.predict(
        values.times(arguments.times),
        values.settings(arguments.set),
        clouds_of(arguments)[0],
        model=arguments.model,
        max_work=arguments.max_work,
        progress=sys.stderr.isatty(),
    )
    columns = {"time_s": result.ts, "atoms": result.atoms}
    if result.temperature is not None:
        columns["temperature_K"] = result.temperature
    if arguments.json:
        error = result.numerical_error
        curve = {
            "model": result.model,
            **{name: column.tolist() for name, column in columns.items()},
            **({} if result.widths is None else {"widths_m": result.widths.tolist()}),
            "numerical_error": error if math.isfinite(error) else None,
            "notes": result.notes,
            "warnings": result.warnings,
        }
        print(json.dumps(curve, allow_nan=False))
    else:
        print(",".join(columns))
        for t, *others in zip(*columns.values(), strict=True):
            print(f"{t:.10g}", *(f"{value:.8g}" for value in others), sep=",")
        remarks = [*result.notes, f"Numerical error: {result.numerical_error:.1e} of N at most."]
        print(*remarks, *(f"Warning: {w}" for w in result.warnings), sep="\n", file=sys.stderr)
    if arguments.plot is not None:
        plot.decay(result, arguments.plot)
    return 0


def fit_keywords(arguments: Namespace, clouds: Sequence[Cloud | None]) -> dict[str, Any]:
    """The keywords of `bec.fit`, for files with these clouds."""
    stated: dict[str, Any] = {
        "free": arguments.free and ",".join(arguments.free),
        "fixed": values.settings(arguments.set),
        "optimizer": values.optimizer(arguments.optimizer),
        "progress": sys.stderr.isatty(),
    }
    for name in "model", "error_model", "floor", "profile", "max_work":
        stated[name] = getattr(arguments, name)
    for name in "number_uncertainty", "trap_uncertainty", "temperature_uncertainty":
        stated[name] = values.fraction(flag(name), of_file(arguments, name, 0, 1) or "0")
    for field in "scattering_length", "quench":
        name = f"{field}_uncertainty"
        texts = [of_file(arguments, name, i, len(clouds)) or "0" for i in range(len(clouds))]
        stated[name] = [_uncertainty(field, *pair) for pair in zip(texts, clouds, strict=True)]
    return stated


def _uncertainty(field: str, text: str, cloud: Cloud | None) -> float:
    """A length, or a percentage of the cloud's `field`."""
    name, size = flag(f"{field}_uncertainty"), 0.0
    if not text.strip().endswith("%"):
        return values.length(name, text)
    if isinstance(cloud, bec.Condensate) and getattr(cloud, field) is not None:
        size = abs(hold_of(cloud)[1][-1] if field == "quench" else cloud.scattering_length)
    if not size:
        raise ValueError(f"{name}: a percentage needs a {flag(field)} that is not 0.")
    return size * values.fraction(name, text)
