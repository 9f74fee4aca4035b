"""`jaxdnls fit` and `jaxdnls demo`: one fit of all the files."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from jaxdnls import bec, plot
from jaxdnls.bec.experiment import Cloud, hold_of
from jaxdnls.cli import decay_files, values
from jaxdnls.cli.arguments import DEMO_CREDIT
from jaxdnls.cli.clouds import clouds_of
from jaxdnls.cli.per_file import of_file
from jaxdnls.messages import flag
from jaxdnls.plot.column_figure import check_target


def fit_command(arguments: Namespace) -> int:
    """Fit the files, and print the report."""
    clouds = clouds_of(arguments)
    keywords = fit_keywords(arguments, clouds)
    check_target(arguments.plot)
    curves, notes = decay_files.read_curves(arguments, clouds)
    notes = [DEMO_CREDIT] * (arguments.command == "demo") + notes

    result = bec.fit(curves, **keywords)
    result = replace(result, notes=(*notes, *result.notes))
    print(json.dumps(result.to_dict(), allow_nan=False) if arguments.json else result)
    if arguments.plot is not None:
        plot.decay(result, arguments.plot)
    return 0 if result.converged else 1


def fit_keywords(arguments: Namespace, clouds: Sequence[Cloud | None]) -> dict[str, Any]:
    """The keywords of `bec.fit`, for files with these clouds."""
    stated: dict[str, Any] = {
        "free": arguments.free and ",".join(arguments.free),
        "fixed": values.fixed_values(arguments.set),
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
