"""The decay curve for stated coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import diagnostics, numerics, parameters, report, simulation
from jaxdnls.bec.estimates import check_units
from jaxdnls.bec.experiment import Condensate, numbers
from jaxdnls.bec.groups import point_of
from jaxdnls.bec.precision import in_double_precision
from jaxdnls.bec.progress import Progress
from jaxdnls.messages import option


@dataclass(frozen=True, eq=False)
class Prediction:
    """The atom numbers at `ts`, and the largest relative error that the numerics leave in them."""

    ts: Floats
    atoms: Floats
    model: str
    numerical_error: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


@in_double_precision
def predict(
    ts: Any,
    params: Mapping[str, float],
    condensate: Condensate | None = None,
    *,
    model: str = "gpe",
    max_work: float = simulation.MAX_WORK,
    progress: bool = False,
) -> Prediction:
    """The atom number at the times `ts`, in s.

    `params` holds N0 and any of K1, K2 and K3, in SI. The numerics are refined until none of
    their settings moves N by more than 0.3%. The other arguments are those of `fit`.
    """
    ts, values = numbers("ts", ts, "s"), parameters.checked_values(params)
    simulation.check_model(model, condensate, max_work)
    if "N0" not in values:
        raise ValueError(
            f"A prediction needs the atom number at t = 0. Give N0 in {option('params')}."
        )
    point, span = point_of(condensate, values), simulation.span_of(ts)
    warnings = check_units(condensate, span, point, values)

    with Progress(progress) as bar:
        bar.stage("predicting")
        if parameters.is_one_body((), values):
            run = simulation.exponential(span)
        else:
            condensate = parameters.require_condensate(condensate)
            simulation.check_stable(condensate, point)
            guide = None
            if condensate.quench is None:
                run = guide = simulation.rate_model(model, condensate, span, point)
            if model == "gpe":
                run = simulation.gpe_model(condensate, span, point, guide, max_work, bar)
        for attempt in range(numerics.MOST_REFINEMENTS + 1):
            run, trajectory = run.resolving(point)
            logs = trajectory(ts)[:, 0]
            errors = {
                knob: np.nan_to_num(np.abs(error).max(), nan=np.inf, posinf=np.inf)
                for knob, error in numerics.errors_of(run, point, ts, logs).items()
            }
            coarse = {k: e / numerics.ACCURACY for k, e in errors.items() if e > numerics.ACCURACY}
            more = coarse and attempt < numerics.MOST_REFINEMENTS
            finer = numerics.improved(run, coarse, point) if more else None
            if finer is None:
                break
            run = finer

    warnings += [numerics.unsettled(coarse)] if coarse else []
    warnings += diagnostics.physics(model, run, point, ts, logs)
    error = float(sum(errors.values()))
    notes = (report.method("Method", run),)
    return Prediction(ts, np.exp(logs), model, error, notes, tuple(warnings))
