"""What each command does."""

import json
import math
import sys
from argparse import Namespace
from dataclasses import replace
from typing import Any

from jaxdnls import bec, plot
from jaxdnls.bec import species
from jaxdnls.cli import reading, values
from jaxdnls.cli.arguments import DEMO_CREDIT
from jaxdnls.cli.per_file import of_file
from jaxdnls.messages import flag
from jaxdnls.plot.decays import check_target


def fit(arguments: Namespace) -> int:
    """Fit the files, and print the report."""
    count = len(arguments.files)
    condensates = [_condensate(arguments, i, count) for i in range(count)]
    fixed = values.settings(arguments.set)
    uncertainties = _uncertainties(arguments, condensates)
    if arguments.plot is not None:
        check_target(arguments.plot)
    curves, notes, warnings = reading.read_curves(arguments, condensates)
    notes = [DEMO_CREDIT] * (arguments.command == "demo") + notes

    result = bec.fit(
        curves,
        arguments.free and ",".join(arguments.free),
        fixed,
        model=arguments.model,
        error_model=arguments.error_model,
        floor=arguments.floor,
        profile=arguments.profile,
        max_work=arguments.max_work,
        progress=sys.stderr.isatty(),
        **uncertainties,
    )
    result = replace(result, notes=(*notes, *result.notes), warnings=(*warnings, *result.warnings))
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
        _condensate(arguments, 0, 1),
        model=arguments.model,
        max_work=arguments.max_work,
        progress=sys.stderr.isatty(),
    )
    if arguments.json:
        error = result.numerical_error
        curve = {
            "model": result.model,
            "time_s": result.ts.tolist(),
            "atoms": result.atoms.tolist(),
            "numerical_error": error if math.isfinite(error) else None,
            "notes": result.notes,
            "warnings": result.warnings,
        }
        print(json.dumps(curve, allow_nan=False))
    else:
        rows = (f"{t:.10g},{atoms:.8g}" for t, atoms in zip(result.ts, result.atoms, strict=True))
        print("time_s,atoms", *rows, sep="\n")
        remarks = [*result.notes, f"Numerical error: {result.numerical_error:.1e} of N at most."]
        print(*remarks, *(f"Warning: {w}" for w in result.warnings), sep="\n", file=sys.stderr)
    if arguments.plot is not None:
        plot.decay(result, arguments.plot)
    return 0


def _condensate(arguments: Namespace, index: int, count: int) -> bec.Condensate | None:
    """One file's condensate. A part of one will do where one-body loss is all that is asked for."""
    names = ("species", "scattering_length", "trap", "quench")
    name, a, trap, quench = (of_file(arguments, name, index, count) for name in names)
    parts = {
        "species": None if name is None else species.canonical(name),
        "scattering_length": None if a is None else values.length("--scattering-length", a),
        "trap": None if trap is None else values.frequencies(trap),
        "quench": None if quench is None else values.length("--quench", quench),
    }
    missing = [flag(name) for name in names[:3] if parts[name] is None]
    if not missing:
        return bec.Condensate(**parts)  # type: ignore[arg-type]
    asked = ",".join([*(getattr(arguments, "free", []) or []), *arguments.set])
    unsaid = getattr(arguments, "free", []) is None and any((name, a, trap, quench))
    if unsaid or (len(missing) < 3 and ("K2" in asked or "K3" in asked)):
        raise ValueError(
            f"K2 and K3 depend on the density: give {' and '.join(missing)} too. "
            "Only N0 and K1 can do without."
        )
    return None


def _uncertainties(
    arguments: Namespace, condensates: list[bec.Condensate | None]
) -> dict[str, Any]:
    """The keywords of `bec.fit` for the systematics."""
    stated: dict[str, Any] = {}
    for name in "number_uncertainty", "trap_uncertainty":
        stated[name] = values.fraction(flag(name), of_file(arguments, name, 0, 1) or "0")
    for field in "scattering_length", "quench":
        name = f"{field}_uncertainty"
        stated[name] = []
        for i, condensate in enumerate(condensates):
            text = of_file(arguments, name, i, len(condensates)) or "0"
            if text.strip().endswith("%"):
                size = abs(getattr(condensate, field, None) or 0.0)
                if not size:
                    raise ValueError(
                        f"{flag(name)}: a percentage needs a {flag(field)} that is not 0."
                    )
                stated[name].append(size * values.fraction(flag(name), text))
            else:
                stated[name].append(values.length(flag(name), text))
    return stated
