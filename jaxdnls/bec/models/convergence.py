"""How much a run owes to the grid, the box, the step and the compression."""

from collections.abc import Iterable

import numpy as np

from jaxdnls.analysis.linear import Floats
from jaxdnls.bec import progress
from jaxdnls.bec.models.compiling import is_new, threads
from jaxdnls.bec.models.plan import ACCURACY, Plan, Run
from jaxdnls.bec.parameters import BEFORE, TRAP, Values, amount
from jaxdnls.messages import option

MOST_REFINEMENTS = 6


def errors_of(plan: Plan, values: Values, ts: Floats, run: Run) -> dict[str, Floats]:
    """For each knob, the error that it leaves in the atoms of `run`. NaN where its probe fails."""
    # Idle derivatives let a quick plan use the program of `run` again, which pays for one fit.
    idle: list[Values] = []
    if run.slopes and plan.is_quick and plan.knobs(run) and is_new(plan.simulation):
        idle = [{}] * run.slopes["atoms"].shape[1]

    def error(knob: str) -> Floats:
        probe, factor = plan.probe(knob, values)
        return factor * (probe.run(values, ts, idle).atoms - run.atoms)

    with threads(2) as submit:  # one run cannot keep two cores busy
        errors = {knob: submit(error, knob) for knob in plan.knobs(run)}
        return {knob: future.result() for knob, future in errors.items()}


def improved(plan: Plan, excess: dict[str, float], run: Run) -> Plan | None:
    """The plan, refined in the knobs of `excess`, or None if that is too costly.

    `excess` is each one's error over what is allowed. A large one is refined twice, if affordable.
    """
    knobs = [knob for knob in excess if knob in plan.knobs(run)]
    for knob in knobs:
        if (finer := plan.refined(knob, run)) is None:
            return None
        plan = finer
    for knob in knobs:
        if 6 < excess[knob] < np.inf:
            plan = plan.refined(knob, run) or plan
    return plan


def unsettled(knobs: Iterable[str]) -> str:
    """The warning for numerics that still matter."""
    return (
        f"The numerics have not settled: the result still depends on the {' and '.join(knobs)}. "
        f"Heed the numerical error, keep to earlier times, or raise {option('max_work')}."
    )


def no_answer(plan: Plan) -> ValueError:
    """The error for a run that is not ok where it was planned."""
    values = ", ".join(
        f"{k} = {amount(k, v)}" for k, v in plan.around.items() if v and k not in (BEFORE, TRAP)
    )
    return ValueError(
        f"The {plan.kind} model cannot be evaluated at {values}: its atom numbers or their "
        "derivatives are not finite there, or not positive for a fit on log N. Check the units."
    )


def converged(plan: Plan, ts: Floats) -> tuple[Plan, Run, float, list[str]]:
    """The plan, refined until no knob moves N by 0.3%; its run; its relative error; warnings."""
    values = plan.around
    progress.stage("predicting")
    if reason := plan.exists_at(values):
        raise ValueError(reason)
    while not (run := plan.run(values, ts)).ok:
        if (finer := plan.sharpened(run)) is None:
            raise no_answer(plan)
        plan = finer
    for attempt in range(MOST_REFINEMENTS + 1):
        progress.stage("checking the numerics")
        size = np.maximum(run.atoms - values["offset"], 1e-100)
        errors = {
            knob: float(np.nan_to_num(np.abs(error / size).max(), nan=np.inf, posinf=np.inf))
            for knob, error in errors_of(plan, values, ts, run).items()
        }
        coarse = {knob: error / ACCURACY for knob, error in errors.items() if error > ACCURACY}
        finer = improved(plan, coarse, run) if coarse and attempt < MOST_REFINEMENTS else None
        if finer is None:
            break
        progress.stage(f"predicting with a better {' and '.join(coarse)}")
        if not (again := finer.run(values, ts)).ok:
            break
        plan, run = finer, again
    return plan, run, sum(errors.values(), 0.0), [unsettled(coarse)] if coarse else []
